"""The choice of a table's address column, and of the way in which it numbers the registers.

40001 is the first holding register in most manuals. Other vendors send 40001 in the request, and
SunSpec sends 40000. Only the rest of the map can show which is meant.
"""

import re
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from forewarn.config.register_maps.address_cells import TABLE_BY_DIGIT, Address
from forewarn.config.register_maps.cells import attempt, normalise, quote, words
from forewarn.config.register_maps.records import (
    UNDER_COLUMNS,
    Column,
    Doubt,
    Row,
    Table,
    how_to_set,
)
from forewarn.config.register_maps.type_cells import parse_type
from forewarn.config.register_maps.vendors import is_schneider, is_sma, is_sunspec
from forewarn_bridge.modbus.decoding import BIT_TABLES

Addresses = Mapping[Row, Address]
_DESCRIPTIONS = {
    "from-0": "addresses counted from 0",
    "from-1": "addresses counted from 1",
    "manual": "a manual's numbers, in which 40001 is the first holding register",
}
SUNSPEC_START = 40_000
_SUNSPEC_LANDMARKS = {
    r"(c)?(sunspec)?(id|sid)|suns": (40_000,),
    r"(c)?(sunspec)?d?id": (40_002, 40_069),
    r"asf|iaccurrentsf": (40_075,),
}
"""By the pattern of a row's name, the addresses at which SunSpec has it, counted from 0."""


class Numbering(NamedTuple):
    """How to read a table's addresses."""

    column: Column
    scheme: str | None
    """A value of the `numbering` key, or None if the map does not show which."""
    doubt: Doubt | None = None


def choose_numbering(
    table: Table, columns: Mapping[Column, Addresses], given: str | None
) -> Numbering:
    """`columns` has the addresses in each address column, the most trusted first."""
    first = next(iter(columns))
    if given:
        manual = (column for column, each in columns.items() if _is_manual(table, each))
        return Numbering(next(manual, first) if given == "manual" else first, given)
    for other in list(columns)[1:]:
        if numbering := _compare(table, first, other, columns):
            return numbering
    # Of two columns that do not agree, one may hold the vendor's own parameter numbers.
    plain = (each for each in columns if each.meaning != "register" and not each.is_guess)
    column = first if _is_manual(table, columns[first]) else next(plain, first)
    return _judge_alone(table, column, columns[column])


def is_bit(table: Table, row: Row) -> bool:
    """Returns whether the row may be a coil, whose 00001 a spreadsheet shortens to 1."""
    data_type = attempt(parse_type, table.cell(row, "type"))
    is_bool = data_type is not None and data_type.kind == "bool"
    return is_bool or (row.keys.get("table") or row.section_table) == "coil"


def _compare(
    table: Table, first: Column, other: Column, columns: Mapping[Column, Addresses]
) -> Numbering | None:
    """Returns what two columns show together, if they count the same registers."""
    differences = Counter(
        address.number - columns[other][row].number
        for row, address in columns[first].items()
        if row in columns[other]
    )
    if not differences:
        return None
    difference = differences.most_common(1)[0][0]
    high, low = (first, other) if difference >= 0 else (other, first)
    # 40001 beside 0 differs by 4 tables of 10,000 numbers, and by a step of 1.
    tables, step = divmod(abs(difference), 10_000)
    if step > 1:
        return None
    if tables and step and _is_manual(table, columns[high]):
        return Numbering(high, "manual")
    if tables and _is_manual(table, columns[high]):
        text = (
            f"{quote(high.heading)} is followed, in which 40001 is address 0, but "
            f'{quote(low.heading)} is one higher; set the wrong one to "ignore" {UNDER_COLUMNS}'
        )
        return Numbering(high, "manual", Doubt("address", text))
    has_hex = any(not each.digits for column in (high, low) for each in columns[column].values())
    if tables or step:
        is_shown = tables or has_hex or low == first or _is_from_0(low)
        text = f"{quote(low.heading)} is taken to count from 0, and {quote(high.heading)} from 1"
        doubt = Doubt("address", f"{text}; check the values with probe")
        return Numbering(low, "from-0", None if is_shown else doubt)
    return Numbering(low, "from-0") if has_hex and _is_manual(table, columns[high]) else None


def _judge_alone(table: Table, column: Column, addresses: Addresses) -> Numbering:
    heading, numbers = words(column.heading), [each.number for each in addresses.values()]
    is_manual = _is_manual(table, addresses)
    if is_manual and any(each.table or each.number > 65_536 for each in addresses.values()):
        return Numbering(column, "manual")
    if _is_from_0(column):
        return _assume(column, "from-0", "from-1" if is_sunspec(table) else None)
    if is_sunspec(table) and min(numbers) >= SUNSPEC_START:
        return _judge_sunspec(column, addresses)
    if is_sma(table):
        return Numbering(column, "from-0")
    if is_manual and not _contradicts_manual(addresses):
        return _judge_manual_form(table, column, addresses)
    if re.search(r"\b(1|one) based|base 1", heading):
        return Numbering(column, "from-1")
    is_hex = not any(each.digits for each in addresses.values())
    if is_hex or any(number % 10_000 == 0 for number in numbers):
        return Numbering(column, "from-0")
    if column.meaning != "register" and heading not in ("id", "index"):
        is_mixed = not is_manual and any(map(_is_typical, addresses.values()))
        return _assume(column, "from-0", "manual" if is_mixed else None)
    if is_schneider(table, addresses):
        return _assume(column, "from-1", "from-0")
    return _assume(column, "from-0", "from-1")


def _is_from_0(column: Column) -> bool:
    is_said = re.search(r"\b(0|zero) based|base 0", words(column.heading))
    return column.meaning == "wire_address" or bool(is_said)


def _judge_sunspec(column: Column, addresses: Addresses) -> Numbering:
    for row, address in addresses.items():
        for pattern, starts in _SUNSPEC_LANDMARKS.items():
            if re.fullmatch(pattern, normalise(row.title)):
                if address.number in starts:
                    return Numbering(column, "from-0")
                if address.number - 1 in starts:
                    return Numbering(column, "from-1")
    return _assume(column, "from-1", "from-0")


def _judge_manual_form(table: Table, column: Column, addresses: Addresses) -> Numbering:
    """Judges a column whose numbers all look like 40001."""
    is_typical = any(map(_is_typical, addresses.values()))
    if column.meaning == "register":
        # Some inverters have registers such as 33049, which are sent as they are.
        may_be_sent = not is_typical and any(each.number > 30_000 for each in addresses.values())
        return _assume(column, "manual", "from-0" if column.is_guess or may_be_sent else None)
    if not is_typical:
        may_be_manual = any(
            each.digits[:1] in ("3", "4")
            or is_bit(table, row)
            or row.keys.get("table") == "discrete"
            for row, each in addresses.items()
        )
        return _assume(column, "from-0", "manual" if may_be_manual else None)
    lowest: dict[str, int] = {}
    for each in addresses.values():
        if each.is_like_manual:
            lowest[each.digits[0]] = min(int(each.digits[1:]), lowest.get(each.digits[0], 65_536))
    starts_at_first = len(addresses) > 1 and set(lowest.values()) == {1}
    tables_agree = all(row.keys.get("table") or row.section_table for row in addresses)
    if starts_at_first or tables_agree:
        return _assume(column, "manual", "from-0")
    return Numbering(column, None)


def _is_typical(address: Address) -> bool:
    """Returns whether it is among the first thousand registers in a manual's numbering."""
    return bool(re.fullmatch(r"[34]0\d{3,4}", address.digits))


def _is_manual(table: Table, addresses: Addresses) -> bool:
    """Returns whether the numbers have the form of 40001, but for a few slips."""
    if any(each.digits and each.number in (30_000, 40_000) for each in addresses.values()):
        return False
    alike = [each for each in addresses.values() if each.is_like_manual]
    registers = sum(each.digits[0] in "34" for each in alike)
    others = [row for row, each in addresses.items() if not each.is_like_manual]
    others = [row for row in others if not (registers and is_bit(table, row))]
    is_beyond_addresses = any(each.number > 65_536 for each in alike)
    return bool(alike) and (not others or is_beyond_addresses or registers >= 4 * len(others))


def _contradicts_manual(addresses: Addresses) -> bool:
    """Returns whether the first digits cannot stand for the tables."""
    for row, address in addresses.items():
        if address.is_like_manual:
            by_digit = TABLE_BY_DIGIT[address.digits[0]]
            if row.keys.get("table") not in (None, "holding", by_digit):
                return True
            if row.is_wide and by_digit in BIT_TABLES:
                return True
    return False


def _assume(column: Column, scheme: str, alternative: str | None) -> Numbering:
    """Returns the scheme, with a doubt if there is a likely alternative."""
    if alternative is None:
        return Numbering(column, scheme)
    taken_as, otherwise = _DESCRIPTIONS[scheme], _DESCRIPTIONS[alternative]
    text = (
        f"the numbers under {quote(column.heading)} are taken as {taken_as}; if they are "
        f'{otherwise}, {how_to_set("numbering", alternative)}; "{scheme}" ends this warning'
    )
    return Numbering(column, scheme, Doubt("address", text, "numbering"))
