"""Basic maps: the CSV files that release 1.0 reads, whose sensors must stay as they are.

Every row of a basic map is a sensor, with the name and the keys that its cells spell out. The other
stages may correct such a row with what the map states for sure, but never with a guess.
"""

import csv
import io
import math
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from forewarn.config.devices import resolve_sensor
from forewarn.config.register_maps.addresses import table_from_title
from forewarn.config.register_maps.cells import by_alias, normalise, parse_number
from forewarn.config.register_maps.files import SEPARATORS
from forewarn.config.register_maps.headings import ADDRESS_MEANINGS
from forewarn.config.register_maps.layout import heading_key
from forewarn.config.register_maps.other_keys import NUMERIC_KEYS, parse_numeric_key
from forewarn.config.register_maps.records import Doubt, Row, SensorTable
from forewarn.config.schema import RegisterMapSettings, Sensor
from forewarn.config.tables import convert_table
from forewarn.errors import InputError
from forewarn_bridge.driver import SettingError
from forewarn_bridge.settings import Device

# These lists are release 1.0's. Other spellings belong in `headings` and `type_cells`.
_MEANING_BY_HEADING = by_alias(
    name="tag tagname sensor signal signalname parameter variable point pointname",
    address="addr modbusaddress startaddress",
    wire_address="pduaddress",
    register="reg registerno registernumber modbusregister registeraddress",
    table="registertype function functioncode fc",
    type="datatype format",
    order="byteorder wordorder",
    scale="factor scaling scalefactor multiplier",
    divisor="divider",
    unit="units engineeringunit engineeringunits uom",
    device="", offset="", bit="", invalid="", role="", gain="", valid_min="", valid_max="",
)  # fmt: skip
_SPELLINGS = {
    "type": by_alias(
        int16="s16 i16 int short sint16 signed16", uint16="u16 uint word ushort unsigned16",
        int32="s32 i32 dint long sint32", uint32="u32 udint dword ulong",
        int64="s64 i64 lint", uint64="u64 ulint", float16="f16 half",
        float32="f32 float real single", float64="f64 double lreal", bool="boolean bit",
    ),
    "table": by_alias(
        holding="3 03 fc3 fc03 hr 4x holdingregister", input="4 04 fc4 fc04 ir 3x inputregister",
        coil="1 01 fc1 fc01 0x coils", discrete="2 02 fc2 fc02 di 1x discreteinput",
    ),
    "order": by_alias(ABCD="big bigendian", DCBA="little littleendian", CDAB="", BADC=""),
}  # fmt: skip
_BLANKS = ("", "-", "\N{EN DASH}", "\N{EM DASH}", "n/a")
_KEYS_BY_SUBJECT = {
    "address": ("address", "register", "table"),
    "type": ("type", "register_bits"),
    "order": ("order",),
    "bit": ("bit",),
    "scale": ("scale", "offset", "exponent_address", "unit"),
    "invalid": ("invalid",),
}
"""The keys that are corrected together, or not at all."""
_SETTING_BY_SUBJECT = {"scale": "factor", "address": "numbering"}
_ANY_DEVICE = Device(type="modbus-tcp")


class BasicMapReader:
    """Reads a basic map cell by cell, and corrects its rows with what the other stages found."""

    def __init__(
        self,
        settings: RegisterMapSettings,
        defaults: SensorTable,
        overrides: Mapping[str, SensorTable],
        is_live: bool,
    ) -> None:
        self._defaults, self._overrides, self._is_live = defaults, overrides, is_live
        columns = settings.columns
        self._ignored = {heading_key(each) for each in columns if columns[each] == "ignore"}
        self._settled = {
            key for key, each in _SETTING_BY_SUBJECT.items() if getattr(settings, each)
        }
        """The subjects on which the user has said how to read the map."""
        if set(columns.values()) - {"ignore"}:
            self._settled = set(_KEYS_BY_SUBJECT)

    def read(self, text: str, judged_rows: Sequence[Row]) -> list[Row] | None:
        """Returns None if the map is not basic.

        `judged_rows` are the same lines as the other stages have read them, guesses included.
        """
        if not (rows := self._read_cells(text)):
            return None
        judged_by_place = {row.place: row for row in judged_rows}
        for row in rows:
            if judged := judged_by_place.pop(row.place, None):
                row.numbers, row.left_out = judged.numbers, judged.left_out
                row.doubts = [*judged.doubts, *judged.faults]
                for subject, keys in _KEYS_BY_SUBJECT.items():
                    if not any(fault.key in keys for fault in judged.faults):
                        self._correct(row, judged, subject)
        for row in judged_by_place.values():
            row.left_out = row.left_out or "under other headings"
        return [*rows, *judged_by_place.values()]

    def _read_cells(self, text: str) -> list[Row] | None:
        rows: dict[str, Row] = {}
        try:
            splits = (_split_rows(text, each, self._ignored) for each in SEPARATORS)
            for number, cells in next(filter(None, splits), {}).items():
                name, keys = cells["name"], _parse_keys(cells)
                if name in rows or not self._sensor(name, keys):
                    return None
                rows[name] = Row(f"line {number}", [], title=name, keys=keys, is_basic=True)
        except (csv.Error, KeyError, ValueError):
            return None
        return list(rows.values())

    def _sensor(self, name: str, keys: SensorTable) -> Sensor | None:
        """Returns the sensor that the keys and the config give, or None if it is invalid."""
        table = self._defaults | keys | self._overrides.get(name, {})
        try:
            sensor = convert_table(Sensor, table, name, Path())
            return resolve_sensor(name, sensor, _ANY_DEVICE) if self._is_live else sensor
        except (InputError, SettingError):
            return None

    def _correct(self, row: Row, judged: Row, subject: str) -> None:
        """Takes the judged row's keys on one subject if they are sure, and else warns of them."""
        keys = _KEYS_BY_SUBJECT[subject]
        corrected = {key: value for key, value in row.keys.items() if key not in keys}
        corrected |= {key: value for key, value in judged.keys.items() if key in keys}
        old = self._sensor(row.title, row.keys)
        new = old if corrected == row.keys else self._sensor(row.title, corrected)
        compared = [key for key in keys if key not in ("register", "unit")]
        if old and new:
            changed = [key for key in compared if getattr(old, key) != getattr(new, key)]
            changes = {key: getattr(new, key) for key in changed}
            if not changes or subject in self._settled or self._is_sure(row, judged, keys, changes):
                row.keys = corrected
                if "table" in changes and changes["table"] == judged.section_table:
                    row.doubts.append(table_from_title(judged.section))
                old = new
            else:
                row.doubts = [each for each in row.doubts if each.key not in keys]
                row.doubts.append(_offer(subject, *next(iter(changes.items()))))
        else:
            row.doubts.append(_offer(subject, subject, None))
        if old and old.address is not None:
            row.location = old.table, old.address

    def _is_sure(
        self, row: Row, judged: Row, keys: Collection[str], changes: Mapping[str, Any]
    ) -> bool:
        """Returns whether the changes are no guess, and overrule neither a cell nor the config."""
        if any(doubt.key in keys and not doubt.is_notice for doubt in judged.doubts):
            return False
        # With these the user may have made up for a column that was passed over.
        config = {key: each for key, each in self._defaults.items() if key not in row.keys}
        config |= self._overrides.get(row.title, {})
        if "scale" in keys:
            if "scale" in config or "offset" in config or "float" in config.get("type", ""):
                return False
            if "scale" in changes and "scale" in row.keys:  # only a factor can be shown to divide
                return math.isclose(row.keys["scale"] * changes["scale"], 1)
        # A heading such as "Address (hex)" corrects its own cells, and an Offset may be an address.
        return (config | row.keys).keys().isdisjoint(changes.keys() - {"address", "offset"})


def _offer(subject: str, key: str, value: object) -> Doubt:
    """Returns the warning of a correction that is not made."""
    setting = "" if key == "table" else _SETTING_BY_SUBJECT.get(subject, "")
    suggestion = f"another {key}" if key == "address" or value is None else f"{key} = {value!r}"
    text = (
        f"the map is ambiguous: other cells suggest {suggestion}, which is not applied; "
        f"set the sensor's {key}" + (f", or {setting} in register_map" if setting else "")
    )
    return Doubt("scale" if subject == "scale" else key, text, setting)


def _split_rows(text: str, separator: str, ignored: Collection[str]) -> dict[int, dict[str, str]]:
    """Returns each row's cells by their meaning, under the row's line number."""
    rows, meanings = {}, list[str | None]()
    for line in (reader := csv.reader(io.StringIO(text), delimiter=separator)):
        found = [_meaning_of(cell, ignored) for cell in line]
        if "name" in found and any(each in found for each in ADDRESS_MEANINGS):
            if any(found.count(each) > 1 for each in set(found) if each):
                raise ValueError("two columns have one meaning")
            meanings = found
            continue
        pairs = zip(meanings, (" ".join(cell.split()) for cell in line), strict=False)
        cells = {each: cell for each, cell in pairs if each and cell.lower() not in _BLANKS}
        if any(each in cells for each in ADDRESS_MEANINGS):
            rows[reader.line_num] = cells
        elif len(cells) > 1:
            raise ValueError("the address is missing")
    return rows


def _meaning_of(heading: str, ignored: Collection[str]) -> str | None:
    if not heading or (ignored and heading_key(heading) in ignored):
        return None
    return _MEANING_BY_HEADING.get(normalise(re.sub(r"\([^()]*\)", "", heading)))


def _parse_keys(cells: Mapping[str, str]) -> SensorTable:
    if "gain" in cells:
        raise ValueError("a gain may multiply or divide")
    keys: SensorTable = {key: cells[key] for key in ("device", "unit", "role") if key in cells}
    keys |= {key: each[normalise(cells[key])] for key, each in _SPELLINGS.items() if key in cells}
    keys |= {key: parse_number(cells[key]) for key in ("scale", "bit") if key in cells}
    for key in NUMERIC_KEYS:
        keys |= parse_numeric_key(key, cells)
    if keys.get("type") == "bool":
        del keys["type"]
    if "divisor" in cells:
        keys["scale"] = keys.get("scale", 1) / (parse_number(cells["divisor"]) or 1)
    meaning = next(each for each in ADDRESS_MEANINGS if each in cells)
    text = re.sub(r"[.,]0+$| ", "", cells[meaning])
    if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", cells[meaning]) or (
        meaning == "address" and re.fullmatch(r"[34]0\d{3,4}", text)
    ):
        raise ValueError("the address is ambiguous")
    return keys | ({"register": text} if meaning == "register" else {"address": parse_number(text)})
