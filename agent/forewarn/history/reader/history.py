"""The reader's entry point, which reads a set of files as one table."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from forewarn.errors import InputError
from forewarn.formatting import format_duration, format_time
from forewarn.history.reader.cells.timestamp_parsing import UNDATED_START_S
from forewarn.history.reader.columns.decimal_mark import AmbiguousDecimalMarkError
from forewarn.history.reader.formats.sources import find_sources
from forewarn.history.reader.formats.table_source import MAX_COLUMNS
from forewarn.history.reader.options import ReadOptions
from forewarn.history.reader.report import NoTableError, ReadReport, progress_bar, quote
from forewarn.history.reader.rows.disk_storage import SpillFile
from forewarn.history.reader.rows.merging import SeriesMerger
from forewarn.history.reader.rows.period import PeriodEstimator
from forewarn.history.reader.rows.series import ParsedTable, TableSeries
from forewarn.history.reader.table_parser import parse_source
from forewarn.history.reader.times.date_order import resolve_date_orders
from forewarn.history.reader.times.time_zones import parse_timezone_option
from forewarn_models.arrays import Floats


class HistoryTable:
    """A set of history files, read as one table with a UTC time and a column for each sensor.

    The constructor parses every file. It raises any input error and passes each note for the
    user to `note`, so `rows` only reads parsed values back and is cheap.
    """

    columns: list[str]
    """The names of the numeric columns of all the files."""
    text_columns: list[str]
    """The names of the columns that were left out because they hold text."""
    units: dict[str, str]
    """The unit of each column that states one."""
    period: float
    """The typical time between a sensor's readings, in seconds."""
    row_count: int
    """The number of rows."""
    notes: list[str]
    """What the reader assumed and skipped."""

    def __init__(
        self,
        paths: Sequence[Path],
        read_options: ReadOptions = ReadOptions(),  # noqa: B008 (frozen)
        note: Callable[[str], None] = lambda _: None,
    ) -> None:
        if read_options.timezone:
            # This refuses an unknown zone before any file is parsed.
            parse_timezone_option(read_options.timezone)
        report, spill = ReadReport(), SpillFile()
        tables = _parse_tables(paths, read_options, spill, report)
        resolve_date_orders(
            [table.ambiguous_dates for table in tables], read_options.date_order, report
        )
        all_series = _build_series(tables, read_options, report)
        self._collect_columns_and_units(all_series, report)
        if len(self.columns) > MAX_COLUMNS:
            raise InputError(f"{paths[0]}: over {MAX_COLUMNS:,} columns in all; give fewer files")
        all_names = dict.fromkeys(sensor.name for table in tables for sensor in table.sensors)
        not_text = {"", *self.columns}
        self.text_columns = [name for name in all_names if name not in not_text]
        self._merger = SeriesMerger(all_series, self.columns, spill, report)

        estimator, self.row_count = PeriodEstimator(), 0
        with progress_bar("Checking", sum(series.row_count for series in all_series)) as bar:
            for block in self._merger.blocks(report):
                estimator.add(block)
                self.row_count += len(block)
                bar.update(len(block))
        self.period = estimator.period() or read_options.step or 1.0
        self.notes = list(report.lines())
        for line in self.notes:
            note(line)
        start = min(series.start for series in all_series)
        end = max(series.end for series in all_series)
        note(
            f"rows: {self.row_count:,}; sensors: {len(self.columns):,}; "
            f"period: {format_duration(self.period)}; "
            f"from {format_time(start)} to {format_time(end)}"
        )

    def blocks(self) -> Iterator[tuple[Floats, Floats]]:
        """Yields blocks of rows: their Unix times, and a value or NaN for each of `columns`."""
        with progress_bar("Rows", self.row_count) as bar:
            for block in self._merger.blocks(ReadReport()):
                yield block[:, 0], block[:, 1:]
                bar.update(len(block))

    def rows(self) -> Iterator[tuple[float, Floats]]:
        """Yields the rows of `blocks` one at a time."""
        for times, values in self.blocks():
            yield from zip(times.tolist(), values, strict=True)

    def _collect_columns_and_units(
        self, all_series: Sequence[TableSeries], report: ReadReport
    ) -> None:
        units: dict[str, str] = {}
        for series in all_series:
            for sensor in series.sensors:
                unit = units[sensor.name] = units.get(sensor.name) or sensor.unit
                if sensor.unit not in ("", unit):
                    report.add_remark(
                        series.name,
                        f"{quote(sensor.name)} is in {sensor.unit}, but elsewhere in {unit}; "
                        "values are not converted",
                    )
        self.columns = list(units)
        self.units = {name: unit for name, unit in units.items() if unit}


def _parse_tables(
    paths: Sequence[Path], read_options: ReadOptions, spill: SpillFile, report: ReadReport
) -> list[ParsedTable]:
    """Parses every table in the paths.

    A file whose decimal mark is ambiguous is parsed again, with the mark of the other files.
    """
    parsed: dict[int, list[ParsedTable]] = {}
    ambiguous: dict[int, AmbiguousDecimalMarkError] = {}
    for index, source in enumerate(find_sources(paths, read_options, report)):
        try:
            parsed[index] = parse_source(source, None, spill)
        except NoTableError as error:
            report.skipped.append(error)
        except AmbiguousDecimalMarkError as error:
            ambiguous[index] = error
    if ambiguous:
        marks = {table.decimal_mark for tables in parsed.values() for table in tables} - {None}
        if len(marks) != 1:
            raise next(iter(ambiguous.values()))
        (mark,) = marks
        for index, source in enumerate(find_sources(paths, read_options, ReadReport())):
            if index in ambiguous:
                report.add_remark(source.name, "the decimal mark is taken from the other files")
                parsed[index] = parse_source(replace(source, report=report), mark, spill)
    if not parsed:
        raise next(iter(report.skipped), InputError(f"{paths[0]}: holds no history files"))
    for no_table in report.skipped:
        name, _, reason = str(no_table).partition(": ")
        report.add_remark(name, f"skipped: {reason}")
    return [table for index in sorted(parsed) for table in parsed[index]]


def _build_series(
    tables: list[ParsedTable], read_options: ReadOptions, report: ReadReport
) -> list[TableSeries]:
    """Returns a series for each table.

    If no table has a time column, each starts where the one before it ends. If only some have
    one, the others are skipped.
    """
    all_series, shift_s = [], 0.0
    any_has_time = any(table.has_time_column for table in tables)
    for table in tables:
        if any_has_time and not table.has_time_column:
            report.add_remark(table.name, "skipped: has no time column, unlike the other files")
            continue
        all_series.append(TableSeries(table, shift_s, report))
        if not any_has_time:
            shift_s = all_series[-1].end - UNDATED_START_S + (read_options.step or 1)
    return all_series
