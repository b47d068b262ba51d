"""The parsing of one table into numbers on disk.

Times are stored as written. The date order and the time zone are applied after all the files
have been parsed, since another file may show the order of day and month.
"""

from datetime import UTC

import numpy as np

from forewarn.errors import InputError
from forewarn.history.reader.columns.decimal_mark import DecimalMarkDetector
from forewarn.history.reader.columns.layout import Layout, find_layouts
from forewarn.history.reader.columns.sensor_readers import LongSensorReader, WideSensorReader
from forewarn.history.reader.formats.batches import Batch, BatchReader
from forewarn.history.reader.formats.header import Header, find_header
from forewarn.history.reader.formats.table_source import HEAD_LINES, MAX_PREAMBLE_LINES, TableSource
from forewarn.history.reader.report import NoTableError, progress_bar, quote
from forewarn.history.reader.rows.disk_storage import SpillFile, StoredBlocks
from forewarn.history.reader.rows.series import ParsedTable
from forewarn.history.reader.times.ranges import may_be_range
from forewarn.history.reader.times.time_format import TimeFormat
from forewarn.history.reader.times.time_parser import SECONDS, UTC_OFFSET, TimeParser
from forewarn.history.reader.times.time_zones import find_zone

_MAX_EXCESS_TIMELESS_ROWS = 20
"""By how many the rows without a time may outnumber the others. It allows for a long footer."""
_MAX_PROGRESS_NAME_CHARS = 40


def parse_source(
    source: TableSource, other_files_mark: str | None, spill: SpillFile
) -> list[ParsedTable]:
    """Returns the source as one parsed table, or as several if each value has its own time column.

    `other_files_mark` is the decimal mark to use if the source does not show its own.
    """
    header = find_header(source)
    layouts = find_layouts(header)
    if not layouts[0].time_format.columns and not source.options.step:
        is_long_file = header.data_rows[-1][0] >= HEAD_LINES
        where = f" in its first {MAX_PREAMBLE_LINES:,} lines" if is_long_file else ""
        raise NoTableError(
            f"{source.name}: has no time column{where}; give the spacing of its rows, "
            "such as --step 1s, or name the column with --time-column"
        )
    _report_assumptions(header, layouts[0].time_format)
    value_columns = [column for layout in layouts for column in layout.value_columns]
    mark_detector = DecimalMarkDetector(header, value_columns, other_files_mark)
    parsers = [_TableParser(header, layout, mark_detector, spill) for layout in layouts]
    with progress_bar(f"Reading {source.name[-_MAX_PROGRESS_NAME_CHARS:]}") as bar:
        for batch in BatchReader(header).read(source.report):
            for parser in parsers:
                parser.add(batch)
            bar.update(len(batch.line_numbers))
    tables = [parser.finish() for parser in parsers if parser.blocks.row_count]
    if not tables:
        raise NoTableError(
            f"{source.at(header.data_rows[0][0])}: no row has both a value and a time "
            "between 1900 and 2200; check the export, or give --time-column"
        )
    if not any(sensor.parser.is_numeric for table in tables for sensor in table.sensors):
        raise NoTableError(
            f"{source.name}: has no column of numbers; check --separator and --decimal"
        )
    return tables


def _report_assumptions(header: Header, time_format: TimeFormat) -> None:
    source = header.source
    if not time_format.columns:
        source.remark(f"no time column: rows are {source.options.step:g} s apart from 2000-01-01")
    elif time_format.scale:
        source.remark(f"times are read as {time_format.scale.name}")
    elif time_format.is_time_of_day:
        source.remark("times have no date, so they start on 2000-01-01")
    if time_format.is_range:
        source.remark("times are ranges: each row is placed at its range's start")
    elif time_format.columns and may_be_range(
        cells := header.sample_cells(time_format.columns[-1])
    ):
        source.remark(f"{quote(cells[0])} is taken as a time with a UTC offset")
    if not header.names_row:
        source.remark("no header: columns are named by their place")
    if others := [str(row[0]) for row in header.rows_above_data if row != header.names_row]:
        lines = f"line {others[0]}" if len(others) == 1 else f"lines {others[0]} to {others[-1]}"
        source.remark(f"titles or units on {lines}; the data starts on {header.data_rows[0][0]}")


class _TableParser:
    """A parser that turns a table's rows of text into times and values in a temporary file.

    It takes the rows a batch at a time. All must have the same `Layout`, or roles of columns.
    """

    def __init__(
        self, header: Header, layout: Layout, mark_detector: DecimalMarkDetector, spill: SpillFile
    ) -> None:
        self.blocks = StoredBlocks(spill)
        self._source, self._header, self._layout = header.source, header, layout
        self._mark_detector = mark_detector
        self._time_parser = TimeParser(header.source, layout.time_format)
        reader_class = LongSensorReader if layout.tag_columns else WideSensorReader
        self._sensor_reader = reader_class(header, layout, mark_detector)
        self._has_local_times = False
        self._rows_with_time = self._rows_without_time = 0
        self._first_row_without_time = ""

    def add(self, batch: Batch) -> None:
        times = self._time_parser.parse(batch)
        has_time = ~np.isnan(times[:, SECONDS])
        self._rows_with_time += int(has_time.sum())
        for row in np.flatnonzero(~has_time):
            self._count_row_without_time(batch, int(row))
        if has_time.any():
            times = times[has_time]
            if np.isnan(times[:, UTC_OFFSET]).any():
                self._has_local_times = True
            timed_rows = batch.select_rows(np.flatnonzero(has_time).tolist())
            for block in self._sensor_reader.read(times, timed_rows):
                self.blocks.append(block)

    def _count_row_without_time(self, batch: Batch, row: int) -> None:
        columns = sorted([*self._layout.time_format.columns, *self._layout.value_columns])
        if text := " ".join(batch.columns[column][row] for column in columns).strip():
            where = self._source.at(batch.line_numbers[row])
            self._source.report.add_count(
                "lines skipped for having no time", f"{where}, {quote(text)}"
            )
            self._rows_without_time += 1
            self._first_row_without_time = self._first_row_without_time or f"{where}: {quote(text)}"

    def finish(self) -> ParsedTable:
        if self._rows_without_time > self._rows_with_time + _MAX_EXCESS_TIMELESS_ROWS:
            raise InputError(
                f"{self._first_row_without_time} has no readable time, nor have most rows; "
                "write times like 2024-01-31 14:05:00, or give --time-column"
            )
        header, time_columns = self._header, self._layout.time_format.columns
        dates = self._time_parser.ambiguous_dates
        dates.set_order_from_header(
            " ".join(cell for _, cells in header.rows_above_data for cell in cells)
        )
        return ParsedTable(
            self._source.name,
            self._sensor_reader.finish(),
            self.blocks,
            is_long=bool(self._layout.tag_columns),
            has_time_column=bool(time_columns),
            ambiguous_dates=dates,
            zone=find_zone(header, time_columns) if self._has_local_times else UTC,
            decimal_mark=self._mark_detector.proven_mark,
        )
