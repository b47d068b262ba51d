"""The form in which every file format hands a table to the rest of the reader."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass

MAX_COLUMNS = 10_000
"""The most columns or tags in a table or a set of files. It limits the memory that a row takes."""
MAX_PREAMBLE_LINES = 1000
"""The data must start within this many lines."""
HEAD_LINES = MAX_PREAMBLE_LINES + 200
"""The lines at the top of a file from which its separator, header and layout are detected."""

Row = tuple[int, list[str]]
"""A line number and the cells on that line."""
Rows = Generator[Row, None, None]


@dataclass(frozen=True)
class TableSource:
    """An open file or worksheet, from which one table's rows of text cells can be read.

    `rows` may be called repeatedly until `find_sources` moves on, which may close the file.
    """

    name: str
    rows: Callable[[], Rows]
    separator: str | None = None
    """The character between cells, if the file is delimited text."""
    column_names: list[str] | None = None
    """The names, if the format states them. Every row is then data, and has a cell for each."""


def cell_at(cells: Sequence[str], column: int) -> str:
    """Returns a row's cell without surrounding blanks, or "" if the row is too short."""
    return cells[column].strip() if column < len(cells) else ""


def filled_width(cells: Sequence[str]) -> int:
    """Returns the number of cells up to the last one that is not empty."""
    return next((width for width in range(len(cells), 0, -1) if cells[width - 1].strip()), 0)
