"""A parsed table, and its conversion into a time series in UTC with a column for each sensor."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from forewarn.formatting import format_duration, format_time
from forewarn.history.reader.cells.timestamp_parsing import DAY_S
from forewarn.history.reader.columns.sensor_readers import TableSensor
from forewarn.history.reader.columns.value_parser import OFF_MARKER, ON_MARKER
from forewarn.history.reader.formats.batches import rows_per_batch
from forewarn.history.reader.report import NoTableError, ReadReport, quote, quote_list
from forewarn.history.reader.rows.disk_storage import StoredBlocks, sort_by_time
from forewarn.history.reader.rows.repeated_times import (
    count_conflicting_rows,
    join_equal_times,
    keep_equal_times_together,
    positions_in_groups,
    spread_equal_times,
)
from forewarn.history.reader.times.date_order import AmbiguousDates
from forewarn.history.reader.times.time_parser import DATE_KEY, SECONDS, UTC_OFFSET
from forewarn.history.reader.times.time_zones import UtcOffsetResolver
from forewarn_models.arrays import Floats

_SENSOR_INDEX = 3
"""The column that follows the parsed time in the blocks of a long table."""
_RESOLUTIONS_S = (DAY_S, 3600, 60, 1)


@dataclass(frozen=True)
class _RowOrderSettings:
    """The thresholds for deciding that a table's rows are shuffled, or its times too coarse."""

    shuffled_step_share: float = 0.1
    """Above this share of steps the wrong way, rows are sorted. Below it, the clock was reset."""
    min_shuffled_steps: int = 5
    """The fewest wrong steps for sorting, so that one clock reset in a short table is kept."""
    coarse_conflict_share: float = 0.25
    """Times are too coarse if this share of the rows or more repeats a time with other values."""
    min_coarse_conflicts: int = 3
    """The fewest conflicting rows for coarse times, so that one repeat in a short table is kept."""


_SETTINGS = _RowOrderSettings()


@dataclass(frozen=True)
class ParsedTable:
    """A table whose cells are parsed and stored on disk, in file order, with times as written."""

    name: str
    sensors: list[TableSensor]
    blocks: StoredBlocks
    """Each row holds the three numbers of a parsed time, and then the value of each sensor.

    In a long table, the time is followed by one sensor's index and its value instead.
    """
    is_long: bool
    has_time_column: bool
    ambiguous_dates: AmbiguousDates
    zone: tzinfo
    """The zone of the times that state no UTC offset."""
    decimal_mark: str | None
    """The decimal mark that the file's own cells show, if they show one."""


class TableSeries:
    """A parsed table as a time series: in UTC, oldest first, with a column for each sensor.

    A table that is in order but for a few backward steps of its clock keeps those steps.
    """

    def __init__(self, table: ParsedTable, shift_s: float, report: ReadReport) -> None:
        """Examines the table, and sorts it if necessary. `shift_s` is added to every time."""
        self.name = table.name
        self._table, self._shift_s = table, shift_s
        self._kept_indexes = [
            index
            for index, sensor in enumerate(table.sensors)
            if sensor.name and sensor.parser.is_numeric
        ]
        self.sensors = [table.sensors[index] for index in self._kept_indexes]
        self._sorted_blocks: StoredBlocks | None = None
        self._report_text_and_empty_columns(report)

        self._resolution_s = DAY_S
        """The largest of a day, an hour, a minute and a second that divides every time, or 0."""
        forward, backward = self._count_steps()
        self._is_newest_first = backward > forward
        if self._is_newest_first:
            report.add_remark(self.name, "newest row first: read from the end")
        wrong_way = min(backward, forward)
        is_shuffled = (
            wrong_way >= _SETTINGS.min_shuffled_steps
            and wrong_way / (backward + forward) > _SETTINGS.shuffled_step_share
        )
        if is_shuffled:
            report.add_remark(self.name, "rows are in no order: sorted by time")
        if table.is_long or is_shuffled:
            self._sorted_blocks = sort_by_time(self._utc_blocks(report), table.blocks.spill)

        self.start, self.end, self.row_count = math.inf, -math.inf, 0
        self.is_in_time_order = True
        conflicts = self._scan_rows(report)
        self._are_times_coarse = self._resolution_s and conflicts >= max(
            _SETTINGS.min_coarse_conflicts, self.row_count * _SETTINGS.coarse_conflict_share
        )
        if self._are_times_coarse:
            interval = format_duration(self._resolution_s)
            report.add_remark(
                self.name,
                f"rows that share a time are spread evenly over its {interval} "
                "(if they are of several machines, give --tag-column)",
            )

    def blocks(self, report: ReadReport) -> Iterator[Floats]:
        """Yields blocks whose rows hold the time, and then a value or NaN for each of `sensors`."""
        for block in self._wide_blocks(ReadReport()):
            if self._are_times_coarse:
                yield spread_equal_times(block, self._resolution_s)
            else:
                yield join_equal_times(block, self.name, report)

    def _report_text_and_empty_columns(self, report: ReadReport) -> None:
        if text := [sensor.name for sensor in self._table.sensors if not sensor.parser.is_numeric]:
            report.add_remark(self.name, f"left out as text: {quote_list(text)}")
        if empty := [
            sensor.name
            for sensor in self.sensors
            if not (sensor.parser.number_count or sensor.parser.state_count)
        ]:
            report.add_remark(self.name, f"no readings in {quote_list(empty)}")
        for sensor in self.sensors:
            parser, name = sensor.parser, sensor.name
            if parser.unreadable_count and parser.first_non_number:
                line_number, cell = parser.first_non_number
                example = f"{self.name}, line {line_number}, {quote(cell)} in {quote(name)}"
                # Unknown words may be readings, so each column that has any gets its own note.
                where = f" in {quote(name)}" if parser.text_count else ""
                report.add_count(
                    f"cells of text{where} read as missing", example, parser.unreadable_count
                )

    def _count_steps(self) -> tuple[int, int]:
        """Sets `_resolution_s`, and counts each sensor's steps forward and backward in time."""
        forward, backward, last_of_each_sensor = 0, 0, np.empty((0, 2))
        for block in self._apply_dates(self._table.blocks, ReadReport()):
            times = block[:, SECONDS]
            fitting = (step for step in _RESOLUTIONS_S if not (times % step).any())
            self._resolution_s = min(self._resolution_s, next(fitting, 0))
            offsets = np.nan_to_num(block[:, UTC_OFFSET])
            # Each pair is a time and a sensor's index.
            pairs = np.column_stack([times - offsets, self._sensor_indexes(block)])
            pairs = np.concatenate([last_of_each_sensor, pairs])
            pairs = pairs[np.argsort(pairs[:, 1], kind="stable")]
            next_is_same_sensor = np.diff(pairs[:, 1], append=np.nan) == 0
            steps = np.diff(pairs[:, 0])[next_is_same_sensor[:-1]]
            forward += int((steps > 0).sum())
            backward += int((steps < 0).sum())
            last_of_each_sensor = pairs[~next_is_same_sensor]
        return forward, backward

    def _scan_rows(self, report: ReadReport) -> int:
        """Sets `start`, `end`, `row_count` and `is_in_time_order`, and reports backward steps.

        Returns the number of rows that repeat a time with other values.
        """
        conflicts, last_time = 0, -math.inf
        for block in self._wide_blocks(report):
            times = block[:, 0]
            self.start, self.end = min(self.start, times.min()), max(self.end, times.max())
            self.row_count += len(block)
            conflicts += count_conflicting_rows(block)
            previous_times = np.concatenate([[last_time], times[:-1]])
            if len(backward := np.flatnonzero(times < previous_times)):
                self.is_in_time_order = False
                row = backward[0]
                before, after = format_time(previous_times[row]), format_time(times[row])
                example = f"{self.name}, from {before} to {after}"
                report.add_count("times the clock steps back", example, len(backward))
            last_time = times[-1]
        if not self.row_count:
            raise NoTableError(
                f"{self.name}: none of its dates exists; check the export's date format"
            )
        return conflicts

    def _sensor_indexes(self, block: Floats) -> Floats:
        """Returns each row's sensor index in a long table, and zeros in a wide one."""
        return block[:, _SENSOR_INDEX] if self._table.is_long else np.zeros(len(block))

    def _apply_dates(self, blocks: Iterable[Floats], report: ReadReport) -> Iterator[Floats]:
        """Adds the resolved dates and the shift to SECONDS. Drops rows with impossible dates."""
        dates = self._table.ambiguous_dates
        midnights = dates.midnights_by_key()
        for block in blocks:
            block[:, SECONDS] += midnights[block[:, DATE_KEY].astype(int)] + self._shift_s
            if (impossible := np.isnan(block[:, SECONDS])).any():
                usage = dates.usages[int(block[impossible, DATE_KEY][0]) - 1]
                example = f"{self.name}, line {usage.first_line_number}, {usage.date}"
                report.add_count(
                    "lines skipped for an impossible date", example, int(impossible.sum())
                )
                block = block[~impossible]
            if len(block):
                yield block

    def _utc_blocks(self, report: ReadReport) -> Iterator[Floats]:
        """Yields the table's blocks with one column of UTC times in place of the parsed time."""
        table = self._table
        resolver = UtcOffsetResolver(self.name, table.zone, self._resolution_s >= 3600, report)
        blocks = reversed(table.blocks) if self._is_newest_first else table.blocks
        for block in self._apply_dates(blocks, report):
            offsets = block[:, UTC_OFFSET]
            if (is_local := np.isnan(offsets)).any():
                sensor_indexes = self._sensor_indexes(block)[is_local]
                offsets[is_local] = resolver.offsets(block[is_local, SECONDS], sensor_indexes)
            # The UTC time overwrites the last column of the parsed time, which saves a copy.
            block[:, UTC_OFFSET] = block[:, SECONDS] - offsets
            yield block[:, UTC_OFFSET:]

    def _wide_blocks(self, report: ReadReport) -> Iterator[Floats]:
        """Yields blocks like those of `blocks`, before rows of equal time are joined or spread."""
        blocks = keep_equal_times_together(self._sorted_blocks or self._utc_blocks(report))
        if self._table.is_long:
            blocks = keep_equal_times_together(_pivot_to_wide(blocks, len(self._table.sensors)))
        kept_columns = [0, *(index + 1 for index in self._kept_indexes)]
        state_columns = [
            column for column, sensor in enumerate(self.sensors, 1) if sensor.parser.state_count
        ]
        for block in blocks:
            block = block.take(kept_columns, axis=1)
            for column in state_columns:
                # In a column of temperatures, OFF means no reading rather than zero degrees.
                is_analog, values = self.sensors[column - 1].parser.is_analog, block[:, column]
                values[values == ON_MARKER] = np.nan if is_analog else 1
                values[values == OFF_MARKER] = np.nan if is_analog else 0
            yield block


def _pivot_to_wide(blocks: Iterable[Floats], sensor_count: int) -> Iterator[Floats]:
    """Turns rows of time, sensor index and value into rows with a column for each sensor.

    If a sensor has a second value at the same time, that value goes into a second row.
    """
    for block in blocks:
        times, sensor_indexes, values = block[np.lexsort((block[:, 1], block[:, 0]))].T
        is_new_time = np.diff(times, prepend=np.nan) != 0
        is_new_sensor = np.diff(sensor_indexes, prepend=np.nan) != 0
        repeat_numbers = positions_in_groups(is_new_time | is_new_sensor)
        row_keys = np.cumsum(is_new_time) * len(block) + repeat_numbers
        _, first_readings, wide_rows = np.unique(row_keys, return_index=True, return_inverse=True)
        batch_rows = rows_per_batch(sensor_count)
        for start in range(0, len(first_readings), batch_rows):
            end = start + batch_rows
            wide = np.full((len(first_readings[start:end]), 1 + sensor_count), np.nan)
            wide[:, 0] = times[first_readings[start:end]]
            in_batch = (wide_rows >= start) & (wide_rows < end)
            columns = 1 + sensor_indexes[in_batch].astype(int)
            wide[wide_rows[in_batch] - start, columns] = values[in_batch]
            yield wide
