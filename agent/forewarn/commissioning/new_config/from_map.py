"""The sensors of a register map, as drafts."""

from collections.abc import Sequence
from pathlib import Path

from msgspec.structs import replace

from forewarn.commissioning.new_config.draft import SensorDraft
from forewarn.config.devices import resolve_sensor
from forewarn.config.names import printable
from forewarn.config.register_maps.picking import Picks
from forewarn.config.register_maps.reader import RegisterMap
from forewarn.config.register_maps.records import Row
from forewarn.config.schema import Sensor
from forewarn.config.tables import convert_table
from forewarn.errors import InputError
from forewarn_bridge.driver import SettingError
from forewarn_bridge.modbus.decoding import address_count
from forewarn_bridge.settings import Device


def sensors_from_map(
    register_map: RegisterMap, picks: Picks
) -> tuple[list[SensorDraft], list[str]]:
    """Returns a draft for each row that is taken, and the map's warnings."""
    sensors, warnings = register_map.take(picks)
    drafts = []
    for row, table in sensors:
        sensor = convert_table(Sensor, table, row.name, register_map.path.parent)
        _check_sensor(register_map.path, row.name, sensor)
        sensor = replace(sensor, register=_plain_register(sensor))
        if sensor.order == "CDAB" and sensor.register_bits == 16 and address_count(sensor) == 1:
            sensor = replace(sensor, order="ABCD")  # one word has no order, so the key is clutter
        drafts.append(SensorDraft(row.name, sensor, _note_on(row)))
    return drafts, warnings


def _note_on(row: Row) -> str:
    notes = [f"{row.title!r} in the map"] if row.title not in (row.name, "") else []
    doubted = (doubt.key for doubt in row.doubts if doubt.key in ("scale", "type", "order"))
    return "; ".join([*notes, *(f"check its {key}" for key in dict.fromkeys(doubted))])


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
