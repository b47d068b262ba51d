"""The checks of the keys of devices and their sensors, which use each device's driver."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager

from msgspec.structs import replace

from forewarn.config.schema import Config, Sensor
from forewarn.config.tables import ConfigKeyError, fields_by_name
from forewarn_bridge.buses import group_by_bus
from forewarn_bridge.driver import SettingError
from forewarn_bridge.settings import Device, SensorSource

MAX_DEVICES = 500
_COMMON_DEVICE_KEYS = ("type", "port", "interval", "stale_after")
_COMMON_SENSOR_KEYS = ("device", "scale", "offset", "invalid", "valid")
_SERIAL_KEYS = ("baud", "parity", "data_bits", "stop_bits")


def check_devices(devices: Mapping[str, Device]) -> None:
    """Raises `ConfigKeyError` if a device is invalid, or conflicts with another on its bus."""
    if len(devices) > MAX_DEVICES:
        raise ConfigKeyError("devices", f"more than {MAX_DEVICES}; share them among agents")
    for name, device in devices.items():
        with _prefix_error_keys(f"devices.{name}"):
            check_device(device)
    for bus, (first, *others) in group_by_bus(devices, devices).items():
        for name in others:
            if not devices[name].driver.shares_bus:
                raise ConfigKeyError(f"devices.{name}.port", f"{first} already uses {bus}")
            for key in ("type", *_SERIAL_KEYS, "echo"):
                if getattr(devices[name], key) != getattr(devices[first], key):
                    raise ConfigKeyError(
                        f"devices.{name}.{key}", f"must match {first}'s: both are on {bus}"
                    )


def resolve_sensor_sources(config: Config) -> Config:
    """Returns the config with each sensor's address or field checked and filled in."""
    machines = {}
    for machine_name, machine in config.machines.items():
        sensors = dict(machine.sensors)
        for name, sensor in machine.sensors.items():
            if sensor.device:
                with _prefix_error_keys(f"machines.{machine_name}.sensors.{name}"):
                    sensors[name] = resolve_sensor(name, sensor, config.devices[sensor.device])
        machines[machine_name] = replace(machine, sensors=sensors)
    return replace(config, machines=machines)


@contextmanager
def _prefix_error_keys(table: str) -> Iterator[None]:
    """Turns a `SettingError` into an error that gives the key's whole path in the config."""
    try:
        yield
    except SettingError as error:
        raise ConfigKeyError(f"{table}.{error.key}" if error.key else table, str(error)) from error


def check_device(device: Device) -> None:
    """Raises `SettingError` if the keys of one device do not suit its type."""
    driver = device.driver
    if driver.serial and not (isinstance(device.port, str) and device.port.startswith("/")):
        raise SettingError("port", 'must be the path of a serial port, such as "/dev/ttyUSB0"')
    if not driver.serial and not (isinstance(device.port, int) and 1 <= device.port <= 65535):
        raise SettingError("port", "expected a whole number from 1 to 65535")
    if not driver.serial and not device.host:
        raise SettingError("host", "is missing; add it")
    connection_keys = _SERIAL_KEYS if driver.serial else ("host",)
    allowed = (*_COMMON_DEVICE_KEYS, *connection_keys, *driver.device_keys)
    _refuse_other_keys(device, Device, allowed, device.type)
    if not 0.1 <= device.interval <= 3600:
        raise SettingError("interval", "must be from 100ms to 1h")
    driver.check_device(device)


def resolve_sensor(name: str, sensor: Sensor, device: Device) -> Sensor:
    """Returns the sensor with its address or field filled in, or raises `SettingError`."""
    driver = device.driver
    if sensor.scale == 0:
        raise SettingError("scale", "0 would make every reading the same; leave it out for 1")
    if sensor.valid and sensor.valid[0] > sensor.valid[1]:
        raise SettingError("valid", "write the least value first")
    allowed = (*_COMMON_SENSOR_KEYS, *driver.sensor_keys)
    _refuse_other_keys(sensor, SensorSource, allowed, device.type)
    return driver.resolve_source(name, sensor, device)


def _refuse_other_keys(
    table: object, schema: type[Device | SensorSource], allowed: Collection[str], device_type: str
) -> None:
    """Raises `SettingError` for a key of `schema` that is set, but is not among `allowed`."""
    for key, field in fields_by_name(schema).items():
        if key not in allowed and getattr(table, key) != field.default:
            raise SettingError(key, f"does not apply to {device_type}; leave it out")
