"""What the agent would ask of each bus, and whether the bus can keep up."""

from collections.abc import Iterator, Sequence

from forewarn.config.schema import Config
from forewarn.core.payloads import Payload
from forewarn.daemon.wiring import Terminal, Wiring
from forewarn_bridge.buses import by_bus
from forewarn_bridge.modbus.planning import plan
from forewarn_bridge.settings import Device

TURNAROUND = 0.01
"""Seconds allowed for a device to begin its reply."""
FULLEST = 0.9


def request_plan(config: Config) -> Iterator[Payload]:
    """A record for each request, and then a warning for whatever would not work as meant."""
    terminals = Wiring(config).terminals
    warnings: list[str] = []
    for bus, names in by_bus(config.devices, terminals).items():
        load = 0.0
        for name in names:
            device = config.devices[name]
            for record, seconds in _requests(device, terminals[name]):
                load += seconds / device.interval
                yield record | {"bus": bus, "device": name}
            warnings += _mismatches(config, name, terminals[name])
        if load > FULLEST:
            first = config.devices[names[0]]
            speed = f" at {first.baud} baud" if first.serial else ""
            warnings.append(
                f"{bus} cannot hold {1 / first.interval:g} Hz{speed}: its requests take "
                f"{load:.0%} of the time; raise the baud rate or the interval, or read less"
            )
    warnings += [f"no sensor uses the device {n}" for n in config.devices if n not in terminals]
    yield from ({"record": "warning", "message": message} for message in warnings)


def _requests(device: Device, terminals: Sequence[Terminal]) -> Iterator[tuple[Payload, float]]:
    """Each with the seconds for which it holds the bus."""
    if device.type == "serial-lines":
        yield {"record": "lines", "sensors": [terminal.name for terminal in terminals]}, 0
        return
    for request in plan(device, [terminal.sensor for terminal in terminals]):
        seconds = request.wire_time(device) + device.request_delay
        record = {
            "record": "request",
            "unit": device.unit,
            "table": request.table,
            "address": request.start,
            "count": request.count,
            "wire_ms": round(1000 * seconds, 1) or None,
            "sensors": [terminals[span.position].name for span in request.spans],
        }
        yield record, seconds + TURNAROUND * device.serial


def _mismatches(config: Config, name: str, terminals: Sequence[Terminal]) -> Iterator[str]:
    device = config.devices[name]
    if device.type == "serial-lines" and device.interval >= device.stale_after:
        yield f"{name} would count as lost between its lines; raise its stale_after"
    for machine in dict.fromkeys(terminal.machine for terminal in terminals):
        if device.interval > config.machines[machine].step:
            yield (
                f"{name} is read less often than {machine} makes frames, so some would be empty; "
                "lower the interval, or raise the step"
            )
