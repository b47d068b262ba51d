"""The classification of a cell as a number, a time, text or empty."""

from typing import Literal

from forewarn.history.reader.cells import vocabulary
from forewarn.history.reader.cells.number_parsing import is_reading
from forewarn.history.reader.cells.timestamp_parsing import TimestampKind, timestamp_kind

CellKind = TimestampKind | Literal["number", "text", "empty"]
TIME_KINDS = ("datetime", "date", "time_of_day")
LEADING_CELLS = 50
"""Only this many cells are examined to classify a row, which keeps very wide tables quick."""


def cell_kind(cell: str) -> CellKind:
    if not (cell := cell.strip()) or vocabulary.MISSING_VALUE.fullmatch(cell.lower()):
        return "empty"
    return "number" if is_reading(cell) else timestamp_kind(cell) or "text"
