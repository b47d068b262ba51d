"""The meaning of each column of a table, from its heading and from what its cells hold."""

import re
import typing
from collections.abc import Callable, Mapping, Sequence

from forewarn.config.register_maps.address_cells import parse_address
from forewarn.config.register_maps.cells import (
    attempt,
    is_power_of_ten,
    normalise,
    parse_number,
    quote,
    words,
)
from forewarn.config.register_maps.factor_cells import is_display_format, parse_factor
from forewarn.config.register_maps.headings import (
    ADDRESS_MEANINGS,
    FACTOR_MEANINGS,
    MEANING_BY_HEADING,
    NAME_MEANINGS,
)
from forewarn.config.register_maps.layout import heading_key, heading_of
from forewarn.config.register_maps.modbus_tables import parse_table
from forewarn.config.register_maps.records import UNDER_COLUMNS, Column, Doubt, Row, Table
from forewarn.config.register_maps.type_cells import parse_order, parse_type
from forewarn.config.schema import Role

SAMPLED_ROWS = 500
"""How many rows are examined to find what the columns hold."""
_ACCESS = re.compile(r"r|w|rw|ro|wo|rwc|wc|read|write|readonly|writeonly|readwrite")
_AFFECTS_VALUES = re.compile(
    r"scal|skal|fa[ck]tor|gain|mult|divi|conver|formul|transform|offset|swap|endian|sign(?!al)|mask"
    r"|negat|invert|expon|decimal|ratio\b|coeff|precision|resolution|order|\bbit|format|\btype\b"
    r"|slave|unit ?id|station"
)
_NO_EFFECT = ("0", "no", "none", "false")
_LOOSELY_NAMED = ("size", "access", "number", "role", "gain", "resolution", "decimals", "exponent")
"""The meanings whose headings are also used for other things, so that their cells must suit."""


def _parses(parse: Callable[[str], object]) -> Callable[[str], bool]:
    return lambda cell: attempt(parse, cell) is not None


def _is_address(cell: str) -> bool:
    return _parses(parse_address)(cell) or bool(re.fullmatch(r"(?i)\d[\da-f]{1,3}\b.*", cell))


def _is_resolution(cell: str) -> bool:
    """A Resolution of 12 or `16 bit` is that of a converter, and no factor."""
    factor = attempt(parse_factor, cell)
    return factor is not None and (factor.value < 1 or is_power_of_ten(factor.value))


_is_number = _parses(parse_number)
_FITS: dict[str, Callable[[str], bool]] = {
    **dict.fromkeys(ADDRESS_MEANINGS, _is_address),
    **dict.fromkeys(("gain", "multiplier", "divisor"), _parses(parse_factor)),
    "resolution": _is_resolution,
    **dict.fromkeys(("decimals", "exponent", "number"), _is_number),
    **dict.fromkeys(("name", "description"), lambda cell: not _is_number(cell)),
    "type": _parses(parse_type),
    "table": _parses(parse_table),
    "order": _parses(parse_order),
    "size": lambda cell: bool(re.fullmatch(r"(?i)\d{1,3}(\.0)? ?([a-z]{1,9}(\(s\))?)?", cell)),
    "access": lambda cell: bool(_ACCESS.fullmatch(normalise(cell))),
    "role": lambda cell: cell.lower() in typing.get_args(Role),
}
"""By meaning, whether a cell suits it. Any cell suits the other meanings."""
_ALTERNATIVES = {
    "type": ("table", "access"),
    "table": ("type", "access"),
    "size": ("type",),
    "register": ("name",),
    "address": ("name",),
    "": ("type", "table", "order", "access"),
}
"""Vendors use one heading for several things: a Type may be S16, Holding or R/W."""


def read_columns(table: Table, given: Mapping[str, str]) -> None:
    """Sets the table's columns. `given` has the user's meanings, by `heading_key`."""
    rows, ranked = _sample_rows(table), []
    for position, heading in enumerate(table.headings):
        column = Column(position, heading, *heading_of(heading, given))
        cells, is_given = _cells(rows, column), heading_key(heading) in given
        column = column if is_given else _check_with_cells(column, cells)
        ranked.append((not is_given, *_rank(column, cells), column))
    for *_, column in sorted(ranked):
        table.add(column)
    _find_address_among_numbers(table, given)
    _drop_second_columns(table)
    _find_names_among_texts(table, rows)


def warn_of_unused(table: Table) -> None:
    """Notes each column that is not used, but could change a value."""
    for column in table.columns_for(""):
        if _could_change_values(column, _cells(table.rows, column)):
            label = quote(column.heading) if column.heading else f"number {column.position + 1}"
            text = (
                f"the column {label} could change values, but is not used; give its meaning, or "
                f'"ignore", {UNDER_COLUMNS}'
            )
            table.doubt(Doubt("", text))
    for row in table.rows:
        if any(map(_is_number, row.cells[len(table.headings) :])):
            text = "a number lies beyond the last heading; look for a decimal comma without quotes"
            row.doubts.append(Doubt("scale", text))


def _sample_rows(table: Table) -> list[Row]:
    """Returns rows from the whole table, leaving out the lines that are only notes."""
    rows = [row for row in table.rows if re.search(r"\d", "".join(row.cells))]
    return rows[:: 1 + len(rows) // SAMPLED_ROWS]


def _cells(rows: Sequence[Row], column: Column) -> list[str]:
    return [cell for row in rows if (cell := row[column])]


def _mostly(fits: Callable[[str], bool], cells: Sequence[str]) -> bool:
    return bool(cells) and 2 * sum(map(fits, cells)) >= len(cells)


def _are_sizes(cells: Sequence[str]) -> bool:
    """Returns whether the cells are mostly the same few small numbers, as addresses are not."""
    sizes = [cell for cell in cells if cell in ("1", "2", "4")]
    return 2 * len(sizes) > len(cells) and len(sizes) > 2 * len(set(sizes))


def _check_with_cells(column: Column, cells: Sequence[str]) -> Column:
    """Returns the column with the meaning that its cells bear out."""
    meaning, heading = column.meaning, words(column.heading)
    if meaning in ("type", "") and any(map(is_display_format, cells)):
        return column._replace(meaning="display_format")
    if meaning == "resolution" and column.is_guess and all(map(str.isdigit, cells)):
        return column._replace(meaning="")  # a Precision of 1 may be a number of decimals
    if meaning in ADDRESS_MEANINGS and column.is_guess and _are_sizes(cells):
        return column._replace(meaning="size")
    if heading == "quantity" and _mostly(_FITS["size"], cells):
        return column._replace(meaning="size")
    if heading == "bits" and not _mostly(lambda cell: cell in ("1", "8", "16", "32", "64"), cells):
        return column._replace(meaning="bit" if "0" in cells else "")  # 12 may be a width
    if heading in ("dec", "decimal") and all(cell in ("0", "1", "2", "3", "4") for cell in cells):
        return column._replace(meaning="decimals")
    if meaning and (not cells or meaning not in _FITS or _mostly(_FITS[meaning], cells)):
        return column
    if heading == "function":
        return column._replace(meaning="description", is_guess=True)
    # Small numbers and single letters could be anything, so they suggest no other meaning.
    telling = ["?" if re.fullmatch(r"\d\d?|[^RW]", cell) else cell for cell in cells]
    for other in _ALTERNATIVES.get(meaning, ()):
        if _mostly(_FITS[other], telling):
            return column._replace(meaning=other, is_guess=True)
    is_kept = not column.is_guess and meaning not in _LOOSELY_NAMED
    is_reference = meaning == "gain" and any(cell.lower().endswith("sf") for cell in cells)
    is_typo = meaning == "role" and any(map(_FITS["role"], cells))
    return column if is_kept or is_reference or is_typo else column._replace(meaning="")


def _rank(column: Column, cells: Sequence[str]) -> tuple[bool, bool, bool]:
    """Returns a key that sorts the better of two columns with one meaning first."""
    is_usual = normalise(column.heading) == normalise(column.meaning)
    must_fit = column.meaning in ("type", "table", "order")
    is_unfit = must_fit and not _mostly(_FITS[column.meaning], cells)
    return is_unfit or not cells, column.is_guess, not is_usual


def _find_address_among_numbers(table: Table, given: Mapping[str, str]) -> None:
    """Takes a column called Offset, ID, Index or No. as the address, if that is what it holds."""
    addresses = table.columns_for(*ADDRESS_MEANINGS)
    for column in table.columns_for("offset", "number"):
        if heading_key(column.heading) in given:
            continue
        if column.is_guess and _counts_rows(table, column):
            continue
        if not addresses or (
            column.meaning == "offset"
            and addresses[0].meaning != "wire_address"
            and _counts_same_registers(table, addresses[0], column)
        ):
            meaning = "wire_address" if column.meaning == "offset" else "address"
            table.reinterpret(column, meaning)
            if column.is_guess:
                text = f"{quote(column.heading)} is taken to hold the addresses; check with probe"
                table.doubt(Doubt("address", text))
            addresses = addresses or [column]


def _counts_rows(table: Table, column: Column) -> bool:
    """Returns whether the column never skips a number, as a list of addresses would."""
    found = (attempt(parse_address, row[column]) for row in table.rows)
    numbers = {each.number for each in found if each}
    return not numbers or (min(numbers) > 0 and max(numbers) - min(numbers) < len(numbers))


def _find_names_among_texts(table: Table, rows: Sequence[Row]) -> None:
    """If no heading is that of the names, takes the column with the most different texts."""
    candidates = [each for each in table.columns_for("", "unit") if each.is_guess]
    counts = {each: len(set(filter(_FITS["name"], _cells(rows, each)))) for each in candidates}
    if any(counts.values()) and not table.columns_for(*NAME_MEANINGS):
        table.reinterpret(max(counts, key=counts.__getitem__), "description")


def _counts_same_registers(table: Table, address: Column, other: Column) -> bool:
    """Returns whether the other column counts the same registers from a different start."""
    pairs = [
        (attempt(parse_address, r[address]), attempt(parse_address, r[other])) for r in table.rows
    ]
    known = {(first.number, second.number) for first, second in pairs if first and second}
    differences = {(first - second) % 10_000 for first, second in known}
    is_telling = len({second for _, second in known}) > 2 or any(
        first - second in (30_001, 40_001) for first, second in known
    )
    has_others = any(row[other] and not _is_address(row[other]) for row in table.rows)
    return differences in ({0}, {1}, {9_999}) and is_telling and not has_others


def _drop_second_columns(table: Table) -> None:
    """Leaves one column for each meaning of which a row can have only one."""
    for meaning in ("table", "type", "order", "size", "offset", "bit"):
        for column in table.columns_for(meaning)[1:]:
            table.reinterpret(column, "ignore" if meaning == "size" else "")
    for column in table.columns_for(*FACTOR_MEANINGS)[1:]:
        table.reinterpret(column, "")


def _could_change_values(column: Column, cells: Sequence[str]) -> bool:
    if all(cell.lower() in _NO_EFFECT for cell in cells):
        return False
    known = MEANING_BY_HEADING.get(normalise(column.heading))
    if _AFFECTS_VALUES.search(words(column.heading)) or known in ("gain", "table", "type"):
        return True
    cells = cells[:: 1 + len(cells) // SAMPLED_ROWS]
    factors = [found.value for cell in cells if (found := attempt(parse_factor, cell))]
    if 2 * len(factors) < len(cells) or set(factors) <= {0, 1}:
        return False
    is_numbering = len(factors) > 2 and factors == sorted(set(factors)) and factors[0] % 1 == 0
    return not is_numbering or all(map(is_power_of_ten, factors))
