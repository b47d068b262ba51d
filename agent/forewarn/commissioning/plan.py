"""What the agent would ask of each bus, and whether the bus can keep up."""

from collections.abc import Iterator

from forewarn.config.schema import Config
from forewarn.core.payloads import Payload
from forewarn.daemon.wiring import Wiring
from forewarn_bridge.buses import by_bus
from forewarn_bridge.modbus.planning import plan

TURNAROUND = 0.01
"""Seconds allowed for a device to begin its reply."""


def request_plan(config: Config) -> Iterator[Payload]:
    """A record for each request, and a warning for each bus that cannot hold its rate."""
    terminals = Wiring(config).terminals
    for bus, names in by_bus(config.devices, terminals).items():
        load = 0.0
        for name in names:
            device, own = config.devices[name], terminals[name]
            if device.type == "serial-lines":
                yield {
                    "record": "lines",
                    "bus": bus,
                    "device": name,
                    "sensors": [t.name for t in own],
                }
                continue
            for request in plan(device, [terminal.sensor for terminal in own]):
                seconds = request.wire_time(device) + device.request_delay
                load += (seconds + TURNAROUND * device.serial) / device.interval
                yield {
                    "record": "request",
                    "bus": bus,
                    "device": name,
                    "unit": device.unit,
                    "table": request.table,
                    "address": request.start,
                    "count": request.count,
                    "wire_ms": round(1000 * seconds, 1),
                    "sensors": [own[span.position].name for span in request.spans],
                }
        if load > 0.9:
            first = config.devices[names[0]]
            speed = f" at {first.baud} baud" if first.serial else ""
            yield {
                "record": "warning",
                "message": f"{bus} cannot hold {1 / first.interval:g} Hz{speed}: its requests take "
                f"{load:.0%} of the time; raise the baud rate or the interval, or read less",
            }
    for name in config.devices.keys() - terminals.keys():
        yield {"record": "warning", "message": f"no sensor uses the device {name}"}
