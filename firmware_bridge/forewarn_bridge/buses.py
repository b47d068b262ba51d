"""Groups devices by the connection they share."""

from collections.abc import Mapping, Sequence

from forewarn_bridge.modbus.bus import ModbusBus, Unit
from forewarn_bridge.modbus.master import Master
from forewarn_bridge.readings import Bus
from forewarn_bridge.settings import AnyDevice, Source
from forewarn_bridge.wires import TcpWire


def build_buses(
    devices: Mapping[str, AnyDevice], sources: Mapping[str, Sequence[Source]]
) -> list[Bus]:
    """One bus for each connection that has sensors. Nothing is opened yet."""
    sharing: dict[str, list[str]] = {}
    for name in sources:
        sharing.setdefault(devices[name].bus, []).append(name)

    buses: list[Bus] = []
    for bus, names in sharing.items():
        first = devices[names[0]]
        units = [Unit(name, devices[name], sources[name]) for name in names]
        buses.append(ModbusBus(bus, Master(TcpWire(first.host, first.port)), units))
    return buses
