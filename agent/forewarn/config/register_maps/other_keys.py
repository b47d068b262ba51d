"""The keys of a row that need no judgement, and the marks of a row that is no sensor."""

import re
from collections.abc import Mapping

from forewarn.config.register_maps.cells import normalise, parse_number, words
from forewarn.config.register_maps.modbus_tables import WRITE_ONLY
from forewarn.config.register_maps.records import Doubt, Row, SensorTable, Table
from forewarn.config.register_maps.vendors import is_sma, is_sunspec

NUMERIC_KEYS = ("offset", "invalid", "valid")
_RESERVED = re.compile(
    r"(reserved?|reserviert|reservado|riservato|resvd|rsvd|unused|not used|spare|future use"
    r"|резерв|保留|预留)( ?\d+| for .*| registers?)?"
)
_LOW_WORD_FIRST = re.compile(
    r"(?i)(low|least.significant).{0,12}(word|register).{0,12}first|\blsw first|word.?swap|\bcdab\b"
    r"|little.endian"
)
_OTHER_ENCODING = re.compile(
    r"(?i)\bbcd\b|\bmod(ulo|ulus)?[ -]?10|sign(ed)?.{1,5}magnitude|sign bit"
)
_NO_READING = {
    "int16": -(2**15),
    "uint16": 2**16 - 1,
    "int32": -(2**31),
    "uint32": 2**32 - 1,
}
"""By type, what SunSpec and SMA devices send for a value that they do not have."""
_UNBOUNDED = "1e300"
"""The open end of `valid`, which must be finite."""


def read_other_keys(table: Table, has_default_order: bool) -> None:
    has_sentinels = is_sunspec(table) or is_sma(table)
    accesses = {row: normalise(table.cell(row, "access")) for row in table.rows}
    # Where no row says RW, a W marks those that can be written as well as read.
    has_both = not {"rw", "readwrite"}.isdisjoint(accesses.values())
    write_only = ("wo", "writeonly", *(("w", "write") if has_both else ()))
    order_is_noted = any(map(_LOW_WORD_FIRST.search, table.notes))
    for row in table.rows:
        if _RESERVED.fullmatch(words(row.title)):
            row.left_out = "reserved"
        elif accesses[row] in write_only:
            row.left_out = WRITE_ONLY
        if has_sentinels and row.keys.get("type") in _NO_READING:
            row.keys["invalid"] = [_NO_READING[row.keys["type"]]]
        _read_cells(table, row)
        _look_for_type_in_text(table, row)
        _doubt_little_word_order(table, row)
        if not has_default_order:
            _look_for_order_in_text(table, row, order_is_noted)


def _read_cells(table: Table, row: Row) -> None:
    if device := table.cell(row, "device"):
        row.keys["device"] = device
    if role := table.cell(row, "role"):
        row.keys["role"] = role.lower()
    cells = {
        each: table.cell(row, each) for each in ("offset", "invalid", "valid_min", "valid_max")
    }
    for key in NUMERIC_KEYS:
        with row.noting_fault(key):
            row.keys |= parse_numeric_key(key, cells)


def parse_numeric_key(key: str, cells: Mapping[str, str]) -> SensorTable:
    """Returns one of `NUMERIC_KEYS` with its value, if the cells give it. They are by meaning."""
    if key == "valid":
        low, high = cells.get("valid_min"), cells.get("valid_max")
        ends = (low or f"-{_UNBOUNDED}", high or _UNBOUNDED)
        return {key: [parse_number(end) for end in ends]} if low or high else {}
    if not (text := cells.get(key)):
        return {}
    if key == "invalid":
        return {key: [parse_number(each) for each in re.split(r"[\s;|]+|,\s+", text)]}
    return {key: parse_number(text)}


def _look_for_type_in_text(table: Table, row: Row) -> None:
    texts = (row[column] for column in table.columns_for("description", "remarks", "unit", ""))
    if "int" in row.keys.get("type", "int16") and any(map(_OTHER_ENCODING.search, texts)):
        text = (
            "a remark mentions BCD, modulo 10,000 or a sign bit, but the value is read as a plain "
            "integer; set the sensor's type"
        )
        row.doubts.append(Doubt("type", text))


def _doubt_little_word_order(table: Table, row: Row) -> None:
    """`Little` under `Word order` may reverse only the words, or else the bytes too."""
    headings = [words(column.heading) for column in table.columns_for("order")]
    is_for_words = any("word" in each and "byte" not in each for each in headings)
    is_little = "little" in table.cell(row, "order").lower() and row.keys.get("order") == "DCBA"
    if is_for_words and is_little:
        text = (
            "a little word order is ambiguous, and is taken to reverse every byte; set the "
            'sensor\'s order to "DCBA" to confirm it, or to "CDAB" if only the words are reversed'
        )
        row.doubts.append(Doubt("order", text))


def _look_for_order_in_text(table: Table, row: Row, is_noted: bool) -> None:
    if not row.is_wide or "order" in row.keys:
        return
    texts = (row[column] for column in table.columns_for("description", "remarks"))
    if is_noted or any(map(_LOW_WORD_FIRST.search, texts)):
        text = (
            "a title or a remark mentions a byte order, but values are read as ABCD; if the low "
            'word comes first, set order = "CDAB" in register_map (for init, --order CDAB)'
        )
        row.doubts.append(Doubt("order", text))
