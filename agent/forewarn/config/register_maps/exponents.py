"""The `exponent_address` of rows whose power of ten is in another register, as in SunSpec."""

import bisect
import re

from forewarn.config.register_maps.cells import normalise
from forewarn.config.register_maps.headings import FACTOR_MEANINGS
from forewarn.config.register_maps.records import Doubt, Row, Table
from forewarn.config.register_maps.vendors import is_sunspec_exponent

SCALE_FACTOR = "scale factors of other rows"
MAX_DISTANCE = 40
"""How many rows may lie between a value and a scale factor that only its name ties it to."""
_MIN_STEM_CHARACTERS = 4
_SCALE_FACTOR_NAME = re.compile(r"(?i)(.+?)[ _](sf|scale ?factor)")
_MATCHED_BY_NAME = Doubt(
    "exponent_address",
    "values are multiplied by the power of ten in the scale factor register that is named like "
    "them; check them with probe",
)


def read_exponents(table: Table) -> dict[Row, Row]:
    """Sets each `exponent_address`, and returns the row that each of those rows is scaled by."""
    rows = sorted((row for row in table.rows if row.location), key=_address)
    has_column = bool(table.columns_for(*FACTOR_MEANINGS))
    pairs = _by_reference(table, rows) if has_column else _by_name(rows)
    for row, exponent in pairs.items():
        row.keys["exponent_address"] = _address(exponent)
        exponent.left_out = SCALE_FACTOR
    for row in rows:
        if is_sunspec_exponent(table, row):
            row.left_out = SCALE_FACTOR
    return pairs


def _address(row: Row) -> int:
    return row.location[1] if row.location else 0


def _by_reference(table: Table, rows: list[Row]) -> dict[Row, Row]:
    """Follows factor cells that give the name or the address of another row."""
    positions: dict[str, list[int]] = {}
    for position, row in enumerate(rows):
        if is_sunspec_exponent(table, row) or _SCALE_FACTOR_NAME.fullmatch(row.title):
            # An address such as 10 or 1000 could not be told from a factor.
            numbers = (str(each) for each in row.numbers if each > 10 and each % 100)
            for label in filter(None, (row.title, *numbers)):
                positions.setdefault(normalise(label), []).append(position)
    pairs = {}
    for position, row in enumerate(rows):
        if candidates := positions.get(normalise(table.cell(row, *FACTOR_MEANINGS))):
            # Each SunSpec model repeats names such as W_SF.
            after = bisect.bisect(candidates, position)
            nearest = candidates[max(after - 1, 0) : after + 1]
            distances = {rows[at]: abs(_address(rows[at]) - _address(row)) for at in nearest}
            pairs[row] = min(distances, key=distances.__getitem__)
    return pairs


def _by_name(rows: list[Row]) -> dict[Row, Row]:
    """Ties rows such as AC_CurrentA to AC_Current_SF. The longest shared start decides."""
    stems = {row: found[1] for row in rows if (found := _SCALE_FACTOR_NAME.fullmatch(row.title))}
    pairs = {}
    for position, row in enumerate(rows if stems else ()):
        near = rows[max(position - MAX_DISTANCE, 0) : position + MAX_DISTANCE]
        fitting = [
            each
            for each in near
            if each in stems
            and row.title.startswith(stems[each])
            and (len(stems[each]) >= _MIN_STEM_CHARACTERS or row.title == stems[each])
        ]
        if fitting and row not in stems and not row.is_float:
            pairs[row] = max(fitting, key=lambda each: len(stems[each]))
            row.doubts.append(_MATCHED_BY_NAME)
    return pairs
