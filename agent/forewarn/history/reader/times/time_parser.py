"""The parsing of a table's time columns, a batch of rows at a time.

A parsed time is three numbers, because the date order and the zone may not be known yet:

    SECONDS     seconds since 1970, or only since midnight if the date is ambiguous
    DATE_KEY    the key of the date in the table's `AmbiguousDates`, or 0 if it is not ambiguous
    UTC_OFFSET  seconds east of UTC, or NaN if the row does not state its zone

The time in UTC is SECONDS, plus the midnight of an ambiguous date, minus the offset.
"""

import contextlib
import math
import re
from collections.abc import Sequence

import numpy as np

from forewarn.errors import InputError
from forewarn.history.reader.cells import vocabulary
from forewarn.history.reader.cells.number_parsing import parse_number
from forewarn.history.reader.cells.timestamp_parsing import (
    DAY_S,
    UNDATED_START_S,
    AmbiguousDate,
    parse_timestamp,
    parse_utc_offset,
)
from forewarn.history.reader.formats.batches import Batch
from forewarn.history.reader.formats.table_source import Source
from forewarn.history.reader.times.date_order import AmbiguousDates
from forewarn.history.reader.times.ranges import parse_start
from forewarn.history.reader.times.time_format import MIDNIGHT_SUFFIX, TimeFormat, TimeScale
from forewarn_models.arrays import Floats

SECONDS, DATE_KEY, UTC_OFFSET = range(3)
"""The columns of an array of parsed times."""

_ISO_TIME = r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?"
_ISO_LINES_BY_ZONE = {zone: re.compile(f"(?:{_ISO_TIME}{zone}\n)*+") for zone in ("", "Z")}
_EARLIEST_S, _LATEST_S = -2.2e9, 7.3e9
"""About 1900 and 2200 in Unix seconds. A time outside this range is taken as unreadable."""
_CROSS_CHECK_ROWS = 5
"""The rows of each batch that are compared with a numeric time column, to find the date order."""
_ROUNDING_ERROR_DIGITS = 0.51
"""The largest error of a rounded number, in units of its last digit, with a small margin."""
_MAX_DECIMALS = 20
"""More decimals than a float holds. The cap keeps a power of ten from overflowing."""


class TimeParser:
    """A parser that turns the time cells of one table into arrays of parsed times."""

    def __init__(self, source: Source, time_format: TimeFormat) -> None:
        self.ambiguous_dates = AmbiguousDates(source.name)
        self._source, self._format = source, time_format
        self._last_date_cell = ""
        self._last_unwrapped: list[float] = []
        """The last time of day so far, in seconds from the first midnight. Empty at the start."""

    def parse(self, batch: Batch) -> Floats:
        """Returns the parsed time of each row of a batch. SECONDS is NaN if a row has no time."""
        columns, time_format, dates = batch.columns, self._format, self.ambiguous_dates
        if not time_format.columns:
            return _space_rows_evenly(batch, self._source.options.step or 1)
        time_cells = [columns[column] for column in time_format.columns]
        if time_format.scale:
            times = _parse_numeric_times(time_cells, time_format.scale)
        else:
            times = self._parse_text_times(self._join_time_cells(time_cells), batch.line_numbers)
        seconds = times[:, SECONDS]
        if time_format.milliseconds_column is not None:
            milliseconds = _parse_numbers(columns[time_format.milliseconds_column])
            seconds += np.nan_to_num(milliseconds) / 1000
        if time_format.is_time_of_day:
            self._add_dates_to_times_of_day(seconds)
        seconds[(seconds < _EARLIEST_S) | (seconds > _LATEST_S)] = np.nan
        dates.add_rows(times[:, DATE_KEY], seconds)
        if time_format.cross_check and not dates.order:
            column, scale = time_format.cross_check
            midnights = scale.to_seconds(_parse_numbers(columns[column])) - seconds
            comparable = np.flatnonzero((times[:, DATE_KEY] > 0) & np.isfinite(midnights))
            for row in comparable[:_CROSS_CHECK_ROWS]:
                dates.set_order_from_numeric_time(int(times[row, DATE_KEY]), midnights[row])
        return times

    def _join_time_cells(self, time_cells: list[Sequence[str]]) -> Sequence[str]:
        """Returns one timestamp text for each row, or "" if a part after the date is empty."""
        if len(time_cells) == 1:
            return time_cells[0]
        texts = []
        for date, *rest in zip(*time_cells, strict=True):
            # Some reports print the date only when it changes.
            self._last_date_cell = MIDNIGHT_SUFFIX.sub("", date.strip()) or self._last_date_cell
            is_complete = all(map(str.strip, rest))
            texts.append(
                self._format.template.format(self._last_date_cell, *rest) if is_complete else ""
            )
        return texts

    def _parse_text_times(self, texts: Sequence[str], line_numbers: Sequence[int]) -> Floats:
        # Simple ISO 8601 is the common case, and numpy parses it many times faster.
        joined, zone = "\n".join(texts) + "\n", "Z" if texts[0].endswith("Z") else ""
        if _ISO_LINES_BY_ZONE[zone].fullmatch(joined):
            with contextlib.suppress(ValueError):
                datetimes = np.array(joined.replace("Z", "").splitlines(), "datetime64[us]")
                return _make_times(datetimes.astype(np.int64) / 1e6, is_utc=bool(zone))
        return np.array(list(map(self._parse_text_time, texts, line_numbers)), float)

    def _parse_text_time(self, text: str, line_number: int) -> tuple[float, float, float]:
        timestamp = parse_start(text) if self._format.is_range else parse_timestamp(text)
        if not timestamp or (timestamp.date is None) != self._format.is_time_of_day:
            return math.nan, 0, math.nan
        date, time_of_day, zone = timestamp
        offset = parse_utc_offset(zone) if zone else math.nan
        if zone and math.isnan(offset) and not self._source.options.timezone:
            raise InputError(
                f"{self._source.at(line_number)}: cannot tell which zone '{zone}' is; "
                "give --timezone, such as America/Chicago"
            )
        if isinstance(date, AmbiguousDate):
            return time_of_day or 0, self.ambiguous_dates.key_for(date, line_number), offset
        return (date or 0) + (time_of_day or 0), 0, offset

    def _add_dates_to_times_of_day(self, seconds: Floats) -> None:
        """Dates the times in place, from 2000-01-01. A jump of over 12 hours crosses a midnight."""
        known = ~np.isnan(seconds)
        if known.any():
            previous = self._last_unwrapped
            unwrapped = np.unwrap([*previous, *seconds[known]], period=DAY_S)[len(previous) :]
            self._last_unwrapped = [unwrapped[-1]]
            seconds[known] = UNDATED_START_S + unwrapped


def _make_times(seconds: Floats, is_utc: bool) -> Floats:
    """Returns an array of parsed times that have no ambiguous dates."""
    times = np.zeros((len(seconds), 3))
    times[:, SECONDS], times[:, UTC_OFFSET] = seconds, 0 if is_utc else np.nan
    return times


def _space_rows_evenly(batch: Batch, step: float) -> Floats:
    """Returns the parsed times of a table that has no time column. A footer gets none."""
    is_footer = [_is_footer(cell) for cell in batch.columns[0]]
    seconds = np.where(is_footer, np.nan, UNDATED_START_S + batch.row_indexes * step)
    return _make_times(seconds, is_utc=True)


def _is_footer(first_cell: str) -> bool:
    """Returns whether a row's first cell is a word like "Total" or "End of report"."""
    return first_cell[:1].isalpha() and (
        first_cell in vocabulary.SUMMARY_LABELS
        or bool(re.match(r"end of|exported|generated", first_cell, re.I))
    )


def _parse_numbers(cells: Sequence[str]) -> Floats:
    try:
        return np.array(cells, np.float64)
    except ValueError:
        return np.array([parse_number(cell) for cell in cells])


def _parse_numeric_times(time_cells: list[Sequence[str]], scale: TimeScale) -> Floats:
    """Returns the parsed times of a column of numbers. A second column adds the time of day."""
    numbers = _parse_numbers(time_cells[0])
    if not scale.is_elapsed:
        numbers[numbers <= 0] = np.nan  # The logger's clock had not been set yet.
    if len(time_cells) > 1:
        numbers += [_fraction_of_day(cell) for cell in time_cells[1]]
    seconds = scale.to_seconds(numbers)
    if scale.unit_s == DAY_S:
        # Days with few decimals cannot express whole seconds. So a time that is within the
        # rounding error of a whole second is taken as that second.
        decimals = max(len(re.split("[.,]", f"{cell.strip()}.")[1]) for cell in time_cells[-1])
        tolerance_s = DAY_S * _ROUNDING_ERROR_DIGITS / 10 ** min(decimals, _MAX_DECIMALS)
        with np.errstate(invalid="ignore"):
            is_near_second = np.abs(seconds - seconds.round()) <= tolerance_s
        seconds = np.where(is_near_second, seconds.round(), seconds)
    return _make_times(seconds if scale.is_utc else seconds.round(3), scale.is_utc)


def _fraction_of_day(cell: str) -> float:
    timestamp = parse_timestamp(cell)
    if timestamp and timestamp.time_of_day is not None:
        return timestamp.time_of_day / DAY_S
    return parse_number(cell)
