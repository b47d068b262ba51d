"""The form in which every file format hands a table to the rest of the reader."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass

from forewarn.history.reader.options import ReadOptions
from forewarn.history.reader.report import ReadReport, quote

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
class Source:
    """A file or worksheet that is being read, with the user's options and the report on it."""

    name: str
    options: ReadOptions
    report: ReadReport

    def remark(self, text: str) -> None:
        self.report.add_remark(self.name, text)

    def at(self, line_number: int, text: str | None = None) -> str:
        """Returns the name of a line for a message, with its text or a cell's as an example."""
        return f"{self.name}, line {line_number}" + ("" if text is None else f", {quote(text)}")

    def as_table(
        self, rows: Callable[[], Rows], separator: str | None = None, names: list[str] | None = None
    ) -> "TableSource":
        return TableSource(self.name, self.options, self.report, rows, separator, names)


@dataclass(frozen=True)
class TableSource(Source):
    """An open source, from which one table's rows of text cells can be read.

    `rows` may be called repeatedly until `find_sources` moves on, which may close the file.
    """

    rows: Callable[[], Rows]
    separator: str | None
    """The character between cells, if the file is delimited text."""
    column_names: list[str] | None
    """The names, if the format states them. Every row is then data, and has a cell for each."""


def cell_at(cells: Sequence[str], column: int) -> str:
    """Returns a row's cell without surrounding blanks, or "" if the row is too short."""
    return cells[column].strip() if column < len(cells) else ""


def filled_width(cells: Sequence[str]) -> int:
    """Returns the number of cells up to the last one that is not empty."""
    return next((width for width in range(len(cells), 0, -1) if cells[width - 1].strip()), 0)
