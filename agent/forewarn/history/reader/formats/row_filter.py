"""The removal of repeated headers and of other tables from the rows below a table's header."""

from collections.abc import Sequence

from forewarn.errors import InputError
from forewarn.history.reader.cells import vocabulary
from forewarn.history.reader.cells.kinds import TIME_KINDS, cell_kind
from forewarn.history.reader.formats.header import Header
from forewarn.history.reader.formats.other_tables import (
    PASSED_OVER,
    Section,
    filled_cells,
    has_time_heading,
    is_heading_row,
    title_in,
)
from forewarn.history.reader.formats.table_source import Row, cell_at
from forewarn.history.reader.report import ReadReport

_NUMERIC_FROM, _NUMERIC_BELOW = "+", ":"
"""A cell that starts with a sign, a decimal mark or a digit sorts between these two."""
_MIN_UNKNOWN_NAMES = 3
"""Fewer cells of text in place of the readings may be a message, such as "Link lost,retrying"."""


class RowFilter:
    """A filter that is given a table's rows in order, and says which of them are its data.

    A second table of readings is an error, because passing it over would lose them.
    """

    def __init__(self, header: Header, report: ReadReport) -> None:
        self._source, self._report = header.source, report
        self._header_rows = {filled_cells(cells) for _, cells in header.rows_above_data}
        self._header_starts = {cells[0] for _, cells in header.rows_above_data}
        self._names = filled_cells(header.names_row[1]) if header.names_row else ()
        self._data_columns = [
            column for column, kind in enumerate(header.kinds) if kind in (*TIME_KINDS, "number")
        ]
        self._has_text_times = not set(header.kinds).isdisjoint(TIME_KINDS)
        self._other_table: Section | None = None
        self._is_surely_table = False
        """False if the other table's heading may be a message, after which the data goes on."""

    def is_all_data(self, columns: Sequence[Sequence[str]]) -> bool:
        """Returns true if a quick look at some rows shows that none needs `is_data`."""
        if self._other_table or not self._header_starts.isdisjoint(columns[0]):
            return False
        samples = (columns[column] for column in self._data_columns[:2])
        return any(min(cells) >= _NUMERIC_FROM and max(cells) < _NUMERIC_BELOW for cells in samples)

    def is_data(self, row: Row) -> bool:
        line_number, cells = row
        has_number = any(
            _NUMERIC_FROM <= cell_at(cells, column) < _NUMERIC_BELOW
            for column in self._data_columns[:2]
        )
        if has_number and not self._other_table and cells[0] not in self._header_starts:
            return True
        if (filled := filled_cells(cells)) in self._header_rows:
            self._other_table = None if filled == self._names else self._other_table
            self._report.add_count("repeated header lines skipped", self._source.at(line_number))
            return False
        if is_heading_row(cells):
            self._add_heading(row)
        elif (title := title_in(cells)) in vocabulary.REMARK_HEADINGS:
            self._other_table, self._is_surely_table = Section(title=title), False
        elif not self._other_table or not self._is_in_other_table(self._other_table, cells):
            self._other_table = None
            return True
        self._report.add_count(PASSED_OVER, self._source.at(line_number, " ".join(cells).strip()))
        return False

    def _add_heading(self, row: Row) -> None:
        """Starts another table, or adds to its headings if it has no rows yet."""
        if not self._other_table or self._other_table.rows:
            self._other_table, self._is_surely_table = Section(), False
        self._other_table.headings.append(row)
        names = {cell_at(row[1], column) for column in self._data_columns} - {""}
        first = cell_at(row[1], 0).casefold()
        may_be_message = " " in first and first not in self._names
        self._is_surely_table |= bool(self._names) and (
            has_time_heading(row[1])
            or (len(names) == len(self._data_columns) >= _MIN_UNKNOWN_NAMES and not may_be_message)
        )

    def _is_in_other_table(self, table: Section, cells: list[str]) -> bool:
        table.rows = [(0, cells)]
        kinds = {cell_kind(cell_at(cells, column)) for column in self._data_columns}
        lacks_time = self._has_text_times and kinds.isdisjoint(TIME_KINDS)
        if not self._is_surely_table:
            return lacks_time or "number" not in kinds
        if lacks_time and not has_time_heading(table.names):
            return True
        if table.is_row_of_readings(cells) and not table.is_commentary(cells, self._names):
            raise InputError(
                f"{self._source.at(table.headings[0][0])}: a table with other columns "
                "starts here; save each table as a file of its own"
            )
        return True
