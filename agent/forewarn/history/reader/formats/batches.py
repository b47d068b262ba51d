"""The reading of a table's data rows in batches, without damaged rows or any that are not data."""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from forewarn.errors import InputError
from forewarn.history.reader.formats.header import Header
from forewarn.history.reader.formats.row_filter import RowFilter
from forewarn.history.reader.formats.table_source import Row, filled_width
from forewarn.history.reader.report import ReadReport
from forewarn_models.arrays import Floats


@dataclass(frozen=True)
class _BatchSettings:
    """The size of a batch, and the thresholds for taking rows as damaged."""

    target_cells: int = 50_000
    """Few enough cells for a batch to stay in the processor's cache."""
    min_rows: int = 16
    """Enough rows to be worth numpy's overhead for each call, however wide the table is."""
    max_rows: int = 2048
    short_row_share: float = 0.1
    """The share of the first rows, the shortest ones, that is ignored as possibly damaged."""
    min_short_rows: int = 2
    """The fewest short rows that are ignored, which matters in a small table."""
    max_excess_damaged_rows: int = 100
    """By how many damaged rows may outnumber good ones, before they are taken as another table."""
    example_cells: int = 9
    """How many cells of a damaged row are shown to the user."""


_SETTINGS = _BatchSettings()


def rows_per_batch(width: int) -> int:
    """Returns how many rows of `width` cells to process at once."""
    rows = _SETTINGS.target_cells // max(1, width)
    return max(_SETTINGS.min_rows, min(_SETTINGS.max_rows, rows))


@dataclass(frozen=True)
class Batch:
    """A group of a table's data rows, held as columns of text cells."""

    columns: list[Sequence[str]]
    line_numbers: Sequence[int]
    row_indexes: Floats
    """Each row's index among the data rows. Damaged rows count, so later rows keep their times."""

    def select_rows(self, rows: Sequence[int]) -> "Batch":
        if len(rows) == len(self.line_numbers):
            return self
        columns: list[Sequence[str]] = [[cells[row] for row in rows] for cells in self.columns]
        line_numbers = [self.line_numbers[row] for row in rows]
        return Batch(columns, line_numbers, self.row_indexes[list(rows)])


class BatchReader:
    """A reader of a table's data rows in batches, which skips damaged rows."""

    def __init__(self, header: Header) -> None:
        self._source, self._header = header.source, header
        self._width = len(header.names)
        widths = [len(cells) for _, cells in header.data_rows]
        self._usual_width = Counter(widths).most_common(1)[0][0]
        # Some writers drop the empty cells at the end of a row. So a short row counts as damaged
        # only if it is shorter than the filled part of nearly all the first rows.
        filled_widths = sorted(filled_width(cells) for _, cells in header.data_rows)
        count = len(filled_widths)
        short_rows = max(_SETTINGS.min_short_rows, int(count * _SETTINGS.short_row_share))
        self._min_width = filled_widths[min((count - 1) // 2, short_rows)]

    def read(self, report: ReadReport) -> Iterator[Batch]:
        source, width, first_line = self._source, self._width, self._header.data_rows[0][0]
        rows = itertools.dropwhile(lambda row: row[0] < first_line, source.rows())
        row_filter = None if source.column_names else RowFilter(self._header, report)
        row_count = good_count = damaged_count = first_damaged = 0
        while chunk := list(itertools.islice(rows, rows_per_batch(width))):
            batch = self._regular_batch(chunk, row_count)
            if batch and (not row_filter or row_filter.is_all_data(batch.columns)):
                row_count, good_count = row_count + len(chunk), good_count + len(chunk)
                yield batch
                continue
            kept, line_numbers, row_indexes = [], [], []
            for line_number, cells in filter(row_filter.is_data, chunk) if row_filter else chunk:
                row_count += 1
                if len(cells) == self._usual_width == width or self._fits_columns(cells):
                    kept.append(cells if len(cells) == width else (cells + [""] * width)[:width])
                    line_numbers.append(line_number)
                    row_indexes.append(row_count - 1)
                else:
                    example = source.at(line_number, " ".join(cells[: _SETTINGS.example_cells]))
                    report.add_count("lines skipped for having too few or too many cells", example)
                    damaged_count, first_damaged = damaged_count + 1, first_damaged or line_number
            good_count += len(kept)
            if damaged_count > good_count + _SETTINGS.max_excess_damaged_rows:
                raise InputError(
                    f"{source.at(first_damaged)}: from here most lines do not have {width} cells; "
                    "save each table as a file of its own"
                )
            if kept:
                yield Batch(
                    list(zip(*kept, strict=True)), line_numbers, np.array(row_indexes, np.float64)
                )

    def _regular_batch(self, rows: list[Row], first_index: int) -> Batch | None:
        """Returns the rows as a batch if each has a cell for each column. This is the fast path."""
        line_numbers, cells = zip(*rows, strict=True)
        if {self._usual_width, *map(len, cells)} != {self._width}:
            return None
        columns: list[Sequence[str]] = list(zip(*cells, strict=True))
        return Batch(columns, line_numbers, first_index + np.arange(len(rows), dtype=float))

    def _fits_columns(self, cells: list[str]) -> bool:
        """Returns whether padding or trimming the row leaves every value in its own column."""
        if self._source.separator is None:
            return True
        if len(cells) < self._min_width or "".join(cells[self._width :]).strip():
            return False
        # If rows end in a separator, a row that lost a cell still has one cell for each column.
        # Its last cell is then the empty one after the final separator.
        may_have_lost_cell = len(cells) == self._width == self._min_width < self._usual_width
        return not may_have_lost_cell or bool(cells[-1].strip())
