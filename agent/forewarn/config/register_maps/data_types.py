"""The `type`, `order` and `register_bits` of each row, from its type and its size."""

import itertools
import re
from collections.abc import Mapping

from forewarn.config.register_maps.address_cells import Address
from forewarn.config.register_maps.cells import attempt, normalise, words
from forewarn.config.register_maps.records import Doubt, Row, Table
from forewarn.config.register_maps.type_cells import (
    DEFAULT_BITS,
    DataType,
    parse_order,
    parse_type,
)

NO_NUMBER = "text, a date or a list"
_SET_A_TYPE = 'set a type such as type = "float32" in register_map (for init, --data-type float32)'
_BITS_BY_WORD = {r"byte|字节": 8, r"\bbits?\b": 1, r"word|reg|int16|寄存器": 16}
_TYPE_BY_NIBE_CODE = {"1": "s8", "2": "s16", "3": "s32", "4": "u8", "5": "u16", "6": "u32"}
_SIGNED = ("yes", "y", "true", "1", "s", "signed", "x", "ja")
_UNSIGNED = ("no", "n", "false", "0", "u", "unsigned", "nein")


def read_types(table: Table, addresses: Mapping[Row, Address], default: str | None) -> None:
    """`default` is the config's type for the rows that have none."""
    types = {row: _read_type(table, row) for row in table.rows}
    gaps = _gaps(addresses)
    sizes = _sizes_in_bits(table, types, gaps)
    is_enron = _has_wide_registers(table, types, sizes, gaps)
    for row, data_type in types.items():
        count = addresses[row].span if row in addresses else None
        bits = sizes.get(row) or (16 * count if count else None)
        sign = _sign_of(table, row)
        if not table.cell(row, "type") and not default:
            data_type = _type_from_size(row, bits)
        if sign in (*_SIGNED, *_UNSIGNED) and (data_type or not default):
            data_type = data_type or DataType("int")
            if data_type.kind in ("int", "uint"):
                data_type = data_type._replace(kind="int" if sign in _SIGNED else "uint")
        if data_type:
            _set_type(row, data_type, bits, is_enron)
        elif default and not table.cell(row, "type"):
            row.keys["type"] = default
        if text := table.cell(row, "order"):
            with row.noting_fault("order"):
                row.keys["order"] = parse_order(text)
    _refuse_packed_bytes(types, addresses)
    if not default and not any(types.values()) and not sizes:
        _doubt_even_steps(table, gaps)


def _read_type(table: Table, row: Row) -> DataType | None:
    if text := table.cell(row, "type"):
        if words(table.columns_for("type")[0].heading) == "size of variable":
            text = _TYPE_BY_NIBE_CODE.get(text.removesuffix(".0"), text)
        with row.noting_fault("type"):
            return parse_type(text)
    return None


def _sign_of(table: Table, row: Row) -> str:
    for column in table.columns_for("size"):
        if "sign" in words(column.heading).split():  # as in 16 and 16 S under Bits/Sign
            return normalise(row[column]).lstrip("0123456789") or "unsigned"
    return normalise(table.cell(row, "signed"))


def _type_from_size(row: Row, bits: int | None) -> DataType | None:
    if bits is None or bits <= 16:
        return None
    if bits not in (32, 64):
        return DataType("text")
    text = (
        "values of several registers have no type, and are read as integers; "
        f"if they are not, {_SET_A_TYPE}"
    )
    row.doubts.append(Doubt("type", text))
    return DataType("int", bits)


def _set_type(row: Row, data_type: DataType, bits: int | None, is_enron: bool) -> None:
    if data_type.kind in ("text", "reserved"):
        row.left_out = NO_NUMBER if data_type.kind == "text" else "reserved"
    if data_type.kind not in DEFAULT_BITS:
        return
    from_size = bits if bits and data_type.fits(bits) and not is_enron else None
    width = max(data_type.bits or from_size or DEFAULT_BITS[data_type.kind], 16)
    row.keys["type"] = f"{data_type.kind}{width}"
    if data_type.order and (width > 16 or data_type.order != "CDAB"):
        row.keys["order"] = data_type.order
    if is_enron and width == 32:
        row.keys["register_bits"] = 32
    elif bits and max(bits, 16) != width:
        text = "the size differs from that of the type, which is followed; check the sensor's type"
        row.doubts.append(Doubt("type", text))


def _doubt_even_steps(table: Table, gaps: Mapping[Row, int]) -> None:
    """Many meters say only in their manual's text that each value is a float."""
    steps = list(gaps.values())
    if len(steps) > 1 and 2 * steps.count(2) >= len(steps) and not any(step % 2 for step in steps):
        text = (
            "the map has no types, so values are read as int16, but they lie two registers apart; "
            f"{_SET_A_TYPE}"
        )
        for row in table.rows:
            if "type" not in row.keys:
                row.doubts.append(Doubt("type", text))


def _gaps(addresses: Mapping[Row, Address]) -> dict[Row, int]:
    """Returns how far each row's address lies before the next row's."""
    pairs = itertools.pairwise(addresses.items())
    return {row: following.number - address.number for (row, address), (_, following) in pairs}


def _sizes_in_bits(
    table: Table, types: Mapping[Row, DataType | None], gaps: Mapping[Row, int]
) -> dict[Row, int]:
    """Returns the size column in bits. It may count registers, bytes or bits."""
    if not (columns := table.columns_for("size")):
        return {}
    found = {row: re.match(r"(\d{1,3})(?:\.0)?(.*)", row[columns[0]]) for row in table.rows}
    sizes = {row: (int(match[1]), match[2]) for row, match in found.items() if match}

    def agreements(unit: int) -> int:
        return sum(
            size * unit == (getattr(types[row], "bits", None) or 16 * gaps.get(row, -1))
            or size * unit == DEFAULT_BITS.get(getattr(types[row], "kind", "")) == 32
            for row, (size, _) in sizes.items()
        )

    usual = (1, 16, 8) if {size for size, _ in sizes.values()} <= {16, 32, 64} else (16, 8, 1)
    unit = _unit_in(columns[0].heading) or max(usual, key=agreements)
    return {row: size * (_unit_in(word) or unit) for row, (size, word) in sizes.items()}


def _unit_in(text: str) -> int | None:
    spaced = words(text).replace("16 bit", "word")
    return next((bits for word, bits in _BITS_BY_WORD.items() if re.search(word, spaced)), None)


def _has_wide_registers(
    table: Table,
    types: Mapping[Row, DataType | None],
    sizes: Mapping[Row, int],
    gaps: Mapping[Row, int],
) -> bool:
    """Returns whether each address holds 32 bits, as in Enron Modbus.

    The 32-bit values must lie at consecutive addresses, and a title or their size must agree.
    """
    wide = [
        row
        for row, each in types.items()
        if each and (each.bits or DEFAULT_BITS.get(each.kind)) == 32
    ]
    is_said = any(re.search(r"(?i)enron|daniel", note) for note in table.notes)
    steps = [gaps[row] for row in wide if row in gaps]
    is_dense = 2 * steps.count(1) > len(steps)
    is_sized = all(attempt(int, table.cell(row, "size")) == 1 for row in wide) and bool(sizes)
    return is_dense and (is_said or is_sized)


def _refuse_packed_bytes(
    types: Mapping[Row, DataType | None], addresses: Mapping[Row, Address]
) -> None:
    """An 8-bit value is read as its whole register, which is wrong if it shares that register."""
    bytes_ = [row for row in addresses if getattr(types[row], "bits", None) == 8]
    for first, second in itertools.pairwise(bytes_):
        first_place, second_place = (
            (addresses[row].number, row.keys.get("table"), row.section_table)
            for row in (first, second)
        )
        if first_place == second_place and first.title != second.title:
            for row in (first, second):
                row.faults.append(Doubt("type", "two 8-bit values share this register"))
