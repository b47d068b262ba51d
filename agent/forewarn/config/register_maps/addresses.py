"""The `table`, `address`, `register` and `bit` of each row."""

import re
from collections.abc import Mapping

from forewarn.config.register_maps.address_cells import (
    TABLE_BY_DIGIT,
    Address,
    has_hex_letters,
    parse_address,
)
from forewarn.config.register_maps.cells import attempt, parse_range, quote, words
from forewarn.config.register_maps.headings import ADDRESS_MEANINGS, VALUE_MEANINGS
from forewarn.config.register_maps.modbus_tables import WRITE_ONLY, parse_table, table_in_title
from forewarn.config.register_maps.numbering import (
    SUNSPEC_START,
    Addresses,
    choose_numbering,
    is_bit,
)
from forewarn.config.register_maps.records import Column, Doubt, Row, Table, how_to_set
from forewarn.config.register_maps.vendors import is_sunspec
from forewarn_bridge.modbus.decoding import BIT_TABLES

MIN_UNPLACED_ROWS = 3
"""So many rows without an address are no slip: a PLC's export also lists its internal tags."""


def parse_address_columns(table: Table) -> dict[Column, Addresses]:
    """Returns the addresses in each address column that has some, the most trusted first.

    The lines that are only notes, such as a list of a register's states, are dropped.
    """
    columns = sorted(table.columns_for(*ADDRESS_MEANINGS), key=lambda column: column.is_guess)
    if not columns:
        return {}
    parsed = {column: _parse_column(table, column) for column in columns}
    if len({table_in_title(column.heading) for column in columns} - {None}) > 1:
        parsed = _merge_columns_of_tables(parsed)
    table.rows = [
        row
        for row in table.rows
        if any(row in addresses for addresses in parsed.values())
        or (row.title and any(re.search(r"\d{2}", row[column]) for column in columns))
        or (row.title and table.cell(row, *VALUE_MEANINGS))
    ]
    for row in table.rows:
        _read_table_cell(table, row)
    placed = {row for addresses in parsed.values() for row in addresses}
    unplaced = [row for row in table.rows if row not in placed and not row[columns[0]]]
    if len(unplaced) >= MIN_UNPLACED_ROWS:
        for row in unplaced:
            row.left_out = "without an address"
    most = max(map(len, parsed.values()))
    if not most and not columns[0].is_guess:
        return {columns[0]: {}}  # so that each row says what is wrong with its address
    return {column: each for column, each in parsed.items() if 2 * len(each) > most}


def read_addresses(
    table: Table, columns: Mapping[Column, Addresses], given: str | None, default_table: str | None
) -> None:
    """`given` is the config's `numbering`, and `default_table` its `table`."""
    if not any(columns.values()):
        given = "from-0"  # there is nothing to judge by, and every row gets a fault
    column, scheme, doubt = choose_numbering(table, columns, given)
    addresses = columns[column]
    has_bits = any(each.bit for each in addresses.values())
    word_keys: dict[str, str] = {}
    for row in table.rows:
        if table.cell(row, *ADDRESS_MEANINGS):
            word_keys = {key: row.keys[key] for key in ("table", "type") if key in row.keys}
        else:  # a bit of the word above
            row.keys = word_keys | row.keys
        try:
            if row not in addresses:
                raise ValueError(_why_no_address(row[column]))
            printed = [addresses[row], *(each[row] for each in columns.values() if row in each)]
            row.numbers = list(dict.fromkeys(each.number for each in printed))
            if scheme == "manual":
                _set_register(row, addresses[row], is_bit(table, row))
            else:
                _set_address(row, printed, scheme)
                _set_table(table, row, table_in_title(column.heading) or default_table)
        except ValueError as error:
            row.faults.append(Doubt("address", str(error), "" if scheme else "numbering"))
            continue
        # A spreadsheet may write 40001 as 40001.0, which is no bit unless the map shows it.
        if addresses[row].bit is not None and (has_bits or is_bit(table, row)):
            row.keys["bit"] = addresses[row].bit
        _read_bit_cell(row, table.cell(row, "bit"))
    if doubt:
        table.doubt(doubt)
    if is_sunspec(table) and all(each.number < SUNSPEC_START for each in addresses.values()):
        text = "these SunSpec addresses may count from their model's start; check them with probe"
        table.doubt(Doubt("address", text))


def table_from_title(title: str) -> Doubt:
    text = (
        f"the title {quote(title)} is taken to mean the table {table_in_title(title)}; a column "
        "called Table, or table in register_map, ends this warning"
    )
    return Doubt("table", text)


def _parse_column(table: Table, column: Column) -> Addresses:
    is_hex = bool(re.search(r"hex|十六进制|16进制", words(column.heading)))
    is_hex = is_hex or any(has_hex_letters(row[column]) for row in table.rows if row.title)
    addresses, above = {}, None
    for row in table.rows:
        if row[column]:
            above = attempt(lambda text: parse_address(text, is_hex), row[column])
        # The bits of a status word are often listed under it, with no address of their own.
        if above and (row[column] or (row.title and re.search(r"\d", table.cell(row, "bit")))):
            addresses[row] = above
    return addresses


def _merge_columns_of_tables(parsed: Mapping[Column, Addresses]) -> dict[Column, Addresses]:
    """Makes one column of several such as Holding register and Input register."""
    merged: dict[Row, Address] = {}
    for column, addresses in parsed.items():
        if name := table_in_title(column.heading):
            merged = {row: each._replace(table=name) for row, each in addresses.items()} | merged
    return {next(iter(parsed)): merged}


def _why_no_address(text: str) -> str:
    try:
        parse_address(text)
    except ValueError as error:
        return str(error) if text else "the address is missing"
    return f"{quote(text)} is not an address"


def _read_table_cell(table: Table, row: Row) -> None:
    name = None
    if text := table.cell(row, "table"):
        with row.noting_fault("table"):
            name = parse_table(text)
    if name == WRITE_ONLY:
        row.left_out = WRITE_ONLY
    elif name:
        row.keys["table"] = name


def _set_register(row: Row, address: Address, may_be_coil: bool) -> None:
    digits = address.digits.zfill(5) if may_be_coil else address.digits
    if row.keys.get("table") == "coil" and not digits.startswith("0"):
        digits = digits.zfill(6)
    if not address._replace(digits=digits).is_like_manual:
        raise ValueError(f"{address.number} is not a manual's number, such as 40001")
    row.keys["register"] = digits
    row.location = TABLE_BY_DIGIT[digits[0]], int(digits[1:]) - 1


def _set_address(row: Row, printed: list[Address], scheme: str | None) -> None:
    number = printed[0].number
    if scheme is None:
        raise ValueError(
            f"{number} looks like a manual's number; if 40001 is the first holding register, "
            f'{how_to_set("numbering", "manual")}; if it is sent as it is, "from-0"'
        )
    row.keys["address"] = number - (scheme == "from-1")
    in_other_column = (
        TABLE_BY_DIGIT.get(str(each.number)[0])
        for each in printed
        if each.number - number in (30_000, 40_000)
    )
    if name := row.keys.get("table") or printed[0].table or next(in_other_column, None):
        row.keys["table"] = name


def _set_table(table: Table, row: Row, default: str | None) -> None:
    """Gives a row whose cells name no table the default, or else that of its section."""
    if "table" not in row.keys and (name := default or row.section_table):
        row.keys["table"] = name
        # "Analog input registers" and "Digital input status" may only describe holding registers.
        is_loose = re.search("analog|digital", words(row.section))
        is_number = table.cell(row, "unit") or (table.cell(row, "type") and "type" in row.keys)
        if not default and (is_loose or (is_number and name in BIT_TABLES)):
            row.doubts.append(table_from_title(row.section))
    row.location = row.keys.get("table", "holding"), row.keys["address"]


def _read_bit_cell(row: Row, text: str) -> None:
    if single := re.fullmatch(r"(?i)(?:bit|b)? ?(\d{1,2})(?:[.,]0+)?", text):
        row.keys["bit"] = int(single[1])
    elif text:
        ends = attempt(parse_range, re.sub(r"(?i)bit ?", "", text))
        if not ends or sorted(ends) not in ([0, 15], [0, 31]):
            row.faults.append(Doubt("bit", f"{quote(text)} is not one bit"))
