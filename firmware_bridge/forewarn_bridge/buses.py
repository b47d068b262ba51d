"""Groups devices by the connection they share."""

from collections.abc import Iterable, Mapping, Sequence

from forewarn_bridge.lines.bus import LinesBus
from forewarn_bridge.modbus.bus import ModbusBus
from forewarn_bridge.modbus.master import Master
from forewarn_bridge.modbus.unit import Unit
from forewarn_bridge.readings import Bus
from forewarn_bridge.settings import Device, Source


def by_bus(devices: Mapping[str, Device], names: Iterable[str]) -> dict[str, list[str]]:
    sharing: dict[str, list[str]] = {}
    for name in names:
        sharing.setdefault(devices[name].bus, []).append(name)
    return sharing


def build_buses(
    devices: Mapping[str, Device], sources: Mapping[str, Sequence[Source]]
) -> list[Bus]:
    """One bus for each connection that has sensors. Nothing is opened yet."""
    buses: list[Bus] = []
    for bus, names in by_bus(devices, sources).items():
        first = devices[names[0]]
        if first.type == "serial-lines":
            buses.append(LinesBus(names[0], first, sources[names[0]]))
        else:
            units = [Unit(name, devices[name], sources[name]) for name in names]
            buses.append(ModbusBus(bus, Master(first), units))
    return buses
