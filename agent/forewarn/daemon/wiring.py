"""Which of a device's values go to which sensor of which machine."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from forewarn.config.schema import Config, Sensor
from forewarn.core.records import Sample
from forewarn_bridge.buses import build_buses
from forewarn_bridge.readings import Bus, Reading
from forewarn_models.arrays import Indices


@dataclass(frozen=True)
class Terminal:
    machine: str
    name: str
    column: int
    sensor: Sensor


class Wiring:
    def __init__(self, config: Config) -> None:
        self._devices = config.devices
        self.terminals: dict[str, list[Terminal]] = {}
        for machine, settings in config.machines.items():
            for column, (name, sensor) in enumerate(settings.sensors.items()):
                terminal = Terminal(machine, name, column, sensor)
                self.terminals.setdefault(sensor.device, []).append(terminal)
        self._routes = {device: list(_routes(each)) for device, each in self.terminals.items()}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Wiring) and (self._devices, self.terminals) == (
            other._devices,
            other.terminals,
        )

    def buses(self) -> list[Bus]:
        sources = {
            device: [terminal.sensor for terminal in terminals]
            for device, terminals in self.terminals.items()
        }
        return build_buses(self._devices, sources)

    def samples(self, time: float, reading: Reading) -> Iterator[Sample]:
        values = np.array(reading.values, float)
        for machine, positions, columns in self._routes[reading.device]:
            yield Sample(machine, time, columns, values[positions])


def _routes(terminals: list[Terminal]) -> Iterator[tuple[str, Indices, Indices]]:
    for machine in dict.fromkeys(terminal.machine for terminal in terminals):
        own = [n for n, terminal in enumerate(terminals) if terminal.machine == machine]
        yield machine, np.array(own), np.array([terminals[n].column for n in own])
