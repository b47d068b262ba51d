"""Maps each of a device's values to a sensor of a machine."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from forewarn.config.schema import Config, Sensor
from forewarn.core.blocks import Samples
from forewarn_bridge.buses import build_buses
from forewarn_bridge.readings import Bus, Reading
from forewarn_models.arrays import Indices


@dataclass(frozen=True)
class SensorBinding:
    """The link from one value of a device to a sensor: its machine, name, column and settings."""

    machine: str
    name: str
    column: int
    sensor: Sensor


class DeviceBindings:
    """The sensor bindings of all devices, which turn a device's reading into machines' samples."""

    def __init__(self, config: Config) -> None:
        self._devices = config.devices
        self.by_device: dict[str, list[SensorBinding]] = {}
        for machine, settings in config.machines.items():
            for column, (name, sensor) in enumerate(settings.sensors.items()):
                if sensor.device:
                    binding = SensorBinding(machine, name, column, sensor)
                    self.by_device.setdefault(sensor.device, []).append(binding)
        self._routes = {device: list(_routes(each)) for device, each in self.by_device.items()}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, DeviceBindings) and (self._devices, self.by_device) == (
            other._devices,
            other.by_device,
        )

    def create_buses(self) -> list[Bus]:
        """Builds a `Bus` for each connection or serial port that has a sensor on it."""
        sources = {
            device: [binding.sensor for binding in bindings]
            for device, bindings in self.by_device.items()
        }
        return build_buses(self._devices, sources)

    def failed_readings(self, bus: str, reason: str) -> Iterator[Reading]:
        """Yields a reading without values for each device on the bus."""
        for device, bindings in self.by_device.items():
            if self._devices[device].bus == bus:
                yield Reading.failed(device, len(bindings), reason)

    def samples(self, time: float, reading: Reading) -> Iterator[Samples]:
        """Yields one sample for each machine that has sensors on the device that was read."""
        times, values = np.array([time]), np.array([reading.values], float)
        for machine, positions, columns in self._routes[reading.device]:
            yield Samples(machine, times, columns, values.take(positions, axis=1))


def _routes(bindings: list[SensorBinding]) -> Iterator[tuple[str, Indices, Indices]]:
    """Yields each machine, its values' positions in a reading, and their columns in a sample."""
    for machine in dict.fromkeys(binding.machine for binding in bindings):
        positions = [n for n, binding in enumerate(bindings) if binding.machine == machine]
        yield machine, np.array(positions), np.array([bindings[n].column for n in positions])
