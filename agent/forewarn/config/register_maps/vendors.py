"""The signs that a map follows one vendor's conventions, which it does not spell out."""

import re
from collections.abc import Iterable

from forewarn.config.register_maps.cells import normalise
from forewarn.config.register_maps.records import Row, Table


def is_sunspec(table: Table) -> bool:
    """SunSpec's registers start at address 40000, and it has a number for "no reading"."""
    return any(
        is_sunspec_exponent(table, row) or "sunspec" in row.title.lower() for row in table.rows
    )


def is_sunspec_exponent(table: Table, row: Row) -> bool:
    return normalise(table.cell(row, "type")) == "sunssf"


def is_sma(table: Table) -> bool:
    """SMA has formats such as FIX2. It sends 30001 as it is, and has SunSpec's "no reading"."""
    return bool(table.columns_for("display_format"))


def is_schneider(table: Table, rows: Iterable[Row]) -> bool:
    """Schneider Electric spells its types like INT16U, and counts its registers from 1."""
    return any(re.fullmatch(r"INT\d\dU", table.cell(row, "type")) for row in rows)
