"""Checks devices, and works out where in them each sensor lies."""

from collections.abc import Mapping

from msgspec.structs import replace

from forewarn.config.schema import Config, Sensor
from forewarn.config.tables import BadKey, fields
from forewarn_bridge.buses import by_bus
from forewarn_bridge.modbus.decoding import BIT_TABLES, from_manual, width
from forewarn_bridge.settings import Device

MAX_DEVICES = 500
_LINE = ("baud", "parity", "data_bits", "stop_bits")
_MODBUS = (
    "unit", "timeout", "max_registers", "max_gap", "one_per_request", "connect_delay",
    "request_delay", "echo",
)  # fmt: skip


def check_devices(devices: Mapping[str, Device]) -> None:
    if len(devices) > MAX_DEVICES:
        raise BadKey("devices", f"more than {MAX_DEVICES}; share them among agents")
    for name, device in devices.items():
        _check_device(device, f"devices.{name}")
    for bus, (first, *others) in by_bus(devices, devices).items():
        for name in others:
            if devices[name].type == "serial-lines":
                raise BadKey(f"devices.{name}.port", f"{first} already uses {bus}")
            for key in ("type", *_LINE, "echo"):
                if getattr(devices[name], key) != getattr(devices[first], key):
                    raise BadKey(
                        f"devices.{name}.{key}", f"must match {first}'s: both are on {bus}"
                    )


def _check_device(device: Device, key: str) -> None:
    lines = device.type == "serial-lines"
    if device.serial and not (isinstance(device.port, str) and device.port.startswith("/")):
        raise BadKey(f"{key}.port", 'must be the path of a serial port, such as "/dev/ttyUSB0"')
    if not device.serial and not (isinstance(device.port, int) and 1 <= device.port <= 65535):
        raise BadKey(f"{key}.port", "expected a whole number from 1 to 65535")
    if not device.serial and not device.host:
        raise BadKey(f"{key}.host", "is missing; add it")
    if lines and not device.format:
        raise BadKey(
            f"{key}.format", "is missing; choose from delimited, key-value, json, forewarn"
        )
    foreign = (
        *(("host",) if device.serial else _LINE),
        *(_MODBUS if lines else ("format", "separator")),
    )
    _refuse_keys(device, (*foreign, *(["echo"] * (device.type == "modbus-tcp"))), key, device.type)
    if not 0.1 <= device.interval <= 3600:
        raise BadKey(f"{key}.interval", "must be from 100ms to 1h")
    if not 0 < device.timeout <= 60:
        raise BadKey(f"{key}.timeout", "must be above 0 and at most 60s")
    for pause in ("connect_delay", "request_delay"):
        if getattr(device, pause) > 60:
            raise BadKey(f"{key}.{pause}", "must be at most 60s")
    if device.serial and not lines and not 1 <= device.unit <= 255:
        raise BadKey(f"{key}.unit", "0 is the broadcast address, which nothing answers")


def _refuse_keys(table: Device | Sensor, names: tuple[str, ...], key: str, kind: str) -> None:
    for name in names:
        if getattr(table, name) != fields(type(table))[name].default:
            raise BadKey(f"{key}.{name}", f"does not apply to {kind}; leave it out")


def with_sources_resolved(config: Config) -> Config:
    """Every Modbus sensor then has a table and an address, and every other a field."""
    machines = {}
    for name, machine in config.machines.items():
        sensors = {
            each: _resolved(
                each, sensor, config.devices[sensor.device], f"machines.{name}.sensors.{each}"
            )
            for each, sensor in machine.sensors.items()
            if sensor.device
        }
        machines[name] = replace(machine, sensors=machine.sensors | sensors)
    return replace(config, machines=machines)


def _resolved(name: str, sensor: Sensor, device: Device, key: str) -> Sensor:
    if sensor.scale == 0:
        raise BadKey(f"{key}.scale", "0 would make every reading the same; leave it out for 1")
    if sensor.valid and sensor.valid[0] > sensor.valid[1]:
        raise BadKey(f"{key}.valid", "write the least value first")
    if device.type == "serial-lines":
        _refuse_keys(
            sensor, ("table", "address", "register", "type", "order", "bit"), key, device.type
        )
        if device.format == "delimited" and not str(sensor.field).isdigit():
            raise BadKey(f"{key}.field", "give the number of its column, counted from 1")
        return replace(sensor, field=sensor.field or name)

    _refuse_keys(sensor, ("field",), key, device.type)
    if sensor.register is not None:
        sensor = _with_wire_address(sensor, key)
    if sensor.address is None:
        raise BadKey(f"{key}.address", "is missing; add it, or register as in the manual")
    if sensor.address + width(sensor) > 65536:
        raise BadKey(f"{key}.address", f"a {sensor.type} here runs past address 65535")
    if width(sensor) > device.max_registers:
        raise BadKey(f"{key}.type", f"takes more registers than {sensor.device}'s max_registers")
    if sensor.bit is not None:
        if sensor.table in BIT_TABLES or "float" in sensor.type:
            raise BadKey(f"{key}.bit", "is for an integer in a holding or input register")
        if sensor.bit >= 16 * width(sensor):
            raise BadKey(f"{key}.bit", f"a {sensor.type} has bits 0 to {16 * width(sensor) - 1}")
    return sensor


def _with_wire_address(sensor: Sensor, key: str) -> Sensor:
    if sensor.address is not None:
        raise BadKey(key, "give address or register, not both")
    try:
        table, address = from_manual(sensor.register or 0)
    except ValueError as error:
        raise BadKey(f"{key}.register", str(error)) from error
    if sensor.table not in ("holding", table):
        raise BadKey(f"{key}.table", f"register {sensor.register} is in {table}; leave table out")
    return replace(sensor, table=table, address=address)
