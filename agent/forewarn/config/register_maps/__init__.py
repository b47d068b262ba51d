"""The reader of register maps, which turns a vendor's table of registers into sensors.

This module is all that a config without a map imports. `reader` runs the others in this order:

- `files` turns a CSV or xlsx file into lines of text cells.
- `layout` finds the headers and the rows. `columns` and `headings` say what each column means.
- `data_types`, `addresses`, `exponents`, `factors` and `other_keys` give each row its sensor keys.
  They parse single cells with the modules named `..._cells`. `numbering` says how the addresses
  are counted, and `vendors` whose conventions the map follows.
- `basic_maps` keeps guesses from changing the maps that release 1.0 reads.
- `naming` names the rows, and `picking` chooses among them. `messages` words the warnings.
"""

from pathlib import Path
from typing import Any

from forewarn.config.schema import RegisterMapSettings, Sensor
from forewarn.config.tables import ConfigKeyError, convert_table, fields_by_name
from forewarn.errors import suggest_name

_SOURCE_KEYS = {"address", "register", "formula", "node", "topic", "field"}
"""A sensor's table with one of these is complete, and so asks for no row of the map."""


def expand_register_maps(tables: dict[str, Any], folder: Path) -> list[str]:
    """Adds the sensors of each machine's register map to the TOML tables, in place.

    If the config also has a table for one of those sensors, its keys override the map's row.
    Returns a warning for each thing in a map that may have been misread.
    """
    machines, warnings = tables.get("machines"), []
    devices = list(tables["devices"]) if isinstance(tables.get("devices"), dict) else []
    for name, machine in machines.items() if isinstance(machines, dict) else ():
        if isinstance(machine, dict) and "register_map" in machine:
            warnings += _expand(machine, f"machines.{name}", devices, folder)
    return list(dict.fromkeys(warnings))


def _expand(machine: dict[str, Any], key: str, devices: list[str], folder: Path) -> list[str]:
    from forewarn.config.register_maps.reader import RegisterMap

    given, own = machine["register_map"], machine.get("sensors", {})
    given = given if isinstance(given, dict) else {"file": given}
    if not isinstance(given.get("file"), str) or not isinstance(own, dict):
        raise ConfigKeyError(f"{key}.register_map", 'write "map.csv", or { file = "map.csv" }')
    settings, defaults = _split_settings(given, f"{key}.register_map", folder)
    if len(devices) == 1:
        defaults.setdefault("device", *devices)
    overrides = {name: table for name, table in own.items() if isinstance(table, dict)}
    wanted = [name for name, table in overrides.items() if _SOURCE_KEYS.isdisjoint(table)]
    register_map = RegisterMap(settings, defaults, overrides, is_live=bool(devices))
    sensors, warnings = register_map.take(settings.rows, wanted)
    machine["register_map"] = given["file"]
    machine["sensors"] = {row.name: table for row, table in sensors}
    for name, table in own.items():
        machine["sensors"].setdefault(name, table)
    return warnings


def _split_settings(
    given: dict[str, Any], key: str, folder: Path
) -> tuple[RegisterMapSettings, dict[str, Any]]:
    """Returns the map's own settings, and the default keys for its sensors."""
    own_keys = fields_by_name(RegisterMapSettings)
    known = [*own_keys, *fields_by_name(Sensor)]
    if unknown := [name for name in given if name not in known]:
        raise ConfigKeyError(
            f"{key}.{unknown[0]}", f"unknown key; {suggest_name(unknown[0], known)}"
        )
    own = {name: value for name, value in given.items() if name in own_keys}
    defaults = {name: value for name, value in given.items() if name not in own_keys}
    convert_table(Sensor, defaults, key, folder)
    return convert_table(RegisterMapSettings, own, key, folder), defaults
