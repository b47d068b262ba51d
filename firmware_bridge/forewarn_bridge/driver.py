"""The interface between the agent and a type of device. `registry` lists the drivers."""

import contextlib
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, NamedTuple, TypeVar

from msgspec.structs import replace

from forewarn_bridge.readings import Bus, Reading, without_rounding_error
from forewarn_bridge.settings import Device, Seconds, SensorSource

AnySource = TypeVar("AnySource", bound=SensorSource)
SERIAL_KEYS = ("baud", "parity", "data_bits", "stop_bits")
STALE_AFTER_INTERVALS = 3
"""The default `stale_after` of a device that sends seldom. One lost message raises no alarm."""
REPEAT_AFTER_INTERVALS = 1.05
"""If no line or message comes for this many of a device's intervals, a reading is made without one.
The extra 5% keeps a slightly late one from being counted twice."""


class SettingError(Exception):
    """An error in one config key of a device or a sensor. An empty `key` means the whole table."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(problem)
        self.key = key


class PolledDevice(NamedTuple):
    """A configured device, with the sensors that are read from it."""

    name: str
    settings: Device
    sources: Sequence[SensorSource]


class PlannedRead(NamedTuple):
    """One step in the polling of a device, as `forewarn check` lists it."""

    record: dict[str, object]
    """The fields of its `--json` record."""
    positions: Sequence[int]
    """The sensors that it reads, as positions in the device's sources."""
    bus_time_s: float


@dataclass
class ProbeResult:
    """The result of `forewarn probe` for one sensor."""

    raw: str | None = None
    value: float | None = None
    latency_ms: float | None = None
    problem: str | None = None
    warning: str | None = None
    """Why the value, though it was read, may not be what the user wants."""


class Driver(ABC):
    """The base class of device drivers, which check, read and probe one type of device."""

    serial: ClassVar[bool]
    """Whether the device is reached by the path in `port`, and not by `host` and a TCP port."""
    shares_bus: ClassVar[bool] = False
    """Whether several devices may use one port."""
    bus_keys: ClassVar[tuple[str, ...]] = ("echo",)
    """The keys in which devices on one port must agree, besides the type and the serial keys."""
    extra: ClassVar[tuple[str, str] | None] = None
    """The optional module that reading needs, and the extra that installs it."""
    device_keys: ClassVar[tuple[str, ...]] = ()
    """The keys of a device that this type takes, besides those that every type takes."""
    sensor_keys: ClassVar[tuple[str, ...]] = ()
    """The keys of a sensor that this type takes, besides those that every type takes."""

    @abstractmethod
    def build_bus(self, devices: Sequence[PolledDevice]) -> Bus:
        """Returns the bus that polls the devices on one port. It opens nothing yet."""

    @property
    def address_keys(self) -> tuple[str, ...]:
        """The keys that say where a device of this type is."""
        return ("port", *SERIAL_KEYS) if self.serial else ("host", "port")

    def default_port(self, device: Device) -> int:
        """Returns the TCP port of a device that names none, or 0 if it must name one."""
        return 0

    def bus_name(self, device: Device) -> str:
        """Returns the serial port's path, or the host and port."""
        return str(device.port) if self.serial else f"{device.host}:{device.tcp_port}"

    def check_address(self, device: Device) -> None:
        """Raises `SettingError` unless the `address_keys` say where the device is."""
        if self.serial:
            if not (isinstance(device.port, str) and device.port.startswith("/")):
                raise SettingError(
                    "port", 'must be the path of a serial port, such as "/dev/ttyUSB0"'
                )
        elif isinstance(device.port, str) or not 1 <= device.tcp_port <= 65535:
            raise SettingError("port", "expected a whole number from 1 to 65535")
        elif not device.host:
            raise SettingError("host", "is missing; add it")

    def check_device(self, device: Device) -> None:  # noqa: B027 (overriding it is optional)
        """Raises `SettingError` if the device's keys do not suit this type."""

    def resolve_device(self, device: Device, data_dir: Path) -> Device:
        """Returns the device with its type's defaults filled in. `data_dir` is the agent's."""
        return device

    def check_files(self, device: Device) -> None:  # noqa: B027 (overriding it is optional)
        """Raises `SettingError` if a certificate or a key that the device names is unusable."""

    def resolve_source(self, name: str, source: AnySource, device: Device) -> AnySource:
        """Returns the source of the sensor `name` with defaults filled in, or raises
        `SettingError`."""
        return source

    def plan(self, device: PolledDevice) -> Iterator[PlannedRead]:
        """Yields the steps of one poll, without contacting the device."""
        yield from ()

    def warnings(self, device: PolledDevice) -> Iterator[str]:
        """Yields a sentence for each setting that is valid, but is probably a mistake."""
        yield from ()

    def probe(self, device: PolledDevice) -> list[ProbeResult]:
        """Reads each of the device's sensors once."""
        return probe_by_polling(self.build_bus([device]), device)


def with_default_stale_after(device: Device) -> Device:
    """Lengthens a default `stale_after` that would end between one message and the next."""
    if device.interval >= device.stale_after == Device(type=device.type).stale_after:
        return replace(device, stale_after=Seconds(STALE_AFTER_INTERVALS * device.interval))
    return device


def probe_by_polling(bus: Bus, device: PolledDevice) -> list[ProbeResult]:
    """Polls until every sensor has a value or `stale_after` has passed, and closes the bus."""
    deadline = time.monotonic() + device.settings.stale_after
    reading = Reading.failed(device.name, len(device.sources), "it sends nothing")
    with contextlib.closing(bus):
        while time.monotonic() < deadline:
            reading = [reading, *bus.poll(time.monotonic())][-1]
            if not reading.failure and not reading.problems:
                break
            time.sleep(bus.interval)
    return [
        ProbeResult(
            value=without_rounding_error(value) if math.isfinite(value) else None,
            problem=reading.failure or reading.problems.get(position),
        )
        for position, value in enumerate(reading.values)
    ]
