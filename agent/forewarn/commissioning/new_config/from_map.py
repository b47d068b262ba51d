"""The sensors of a register map, as drafts."""

from collections.abc import Sequence
from pathlib import Path

from msgspec.structs import replace

from forewarn.commissioning.names import printable, usable_name
from forewarn.commissioning.new_config.draft import SensorDraft
from forewarn.config.devices import resolve_sensor
from forewarn.config.register_maps import read_register_map
from forewarn.config.schema import Sensor
from forewarn.errors import InputError
from forewarn_bridge.driver import SettingError
from forewarn_bridge.modbus.decoding import address_count
from forewarn_bridge.settings import ByteOrder, Device


def sensors_from_map(path: Path, order: ByteOrder | None) -> list[SensorDraft]:
    """Returns a draft for each row. `order` is for the rows that give none."""
    sensors = read_register_map(path, {"order": order} if order else {})
    taken = {name for name in sensors if usable_name(name) == name}
    drafts = []
    for name, sensor in sensors.items():
        _check_sensor(path, name, sensor)
        sensor = replace(sensor, register=_plain_register(sensor))
        if sensor.order == "CDAB" and address_count(sensor) == 1:
            sensor = replace(sensor, order="ABCD")  # one word has no order, so the key is clutter
        if name in taken:
            drafts.append(SensorDraft(name, sensor))
        else:
            drafts.append(SensorDraft(usable_name(name, taken), sensor, f"{name!r} in the map"))
            taken.add(drafts[-1].name)
    return drafts


def _check_sensor(path: Path, name: str, sensor: Sensor) -> None:
    """Raises `InputError` now for what the loader would refuse only after all the questions."""
    try:
        resolve_sensor(name, sensor, Device(type="modbus-tcp"))
    except SettingError as error:
        raise InputError(f"{path}: {printable(name)}.{error.key}: {error}") from error


def devices_named_in(sensors: Sequence[SensorDraft]) -> list[str]:
    """Returns the names in the map's `device` column."""
    return list(dict.fromkeys(each.settings.device for each in sensors if each.settings.device))


def register_value(register: str) -> int | str:
    """Returns a manual's number as the config takes it. Only a coil's needs quotes, for its 0."""
    is_number = register.isascii() and register.isdigit() and not register.startswith("0")
    return int(register) if is_number else register


def _plain_register(sensor: Sensor) -> int | str | None:
    return None if sensor.register is None else register_value(str(sensor.register))
