"""The detection of the columns that give a row's time, and of the format that they use."""

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from forewarn.errors import InputError
from forewarn.formatting import SECONDS_PER_UNIT
from forewarn.history.reader.cells import vocabulary
from forewarn.history.reader.cells.number_parsing import parse_number
from forewarn.history.reader.cells.timestamp_parsing import (
    DAY_S,
    FILE_TIME_EPOCH_S,
    UNDATED_START_S,
    timestamp_kind,
)
from forewarn.history.reader.formats.header import Header
from forewarn.history.reader.formats.table_source import cell_at
from forewarn.history.reader.report import quote, quote_list
from forewarn.history.reader.times.ranges import BARE_RANGE, holds_ranges
from forewarn.history.reader.times.time_format import (
    MIDNIGHT_SUFFIX,
    ZONE_STEP_S,
    TimeFormat,
    TimeScale,
    times_by_date_order,
)
from forewarn_models.arrays import Floats


@dataclass(frozen=True)
class _TimeColumnSettings:
    """The thresholds for taking a column as the clock."""

    plausible_range_s: tuple[float, float] = (3.2e8, 4.1e9)
    """1980 to 2099 in Unix seconds: narrow enough that the size of a number shows its scale."""
    min_rising_share: float = 0.98
    """The share of steps in elapsed time that must not go back. A logger may restart at times."""
    min_filled_share: float = 0.8
    """The share of rows that have a time. It allows for a footer under a short table."""
    min_ordered_share: float = 0.75
    """The share of steps that go the same way. A long table steps back for each new tag."""
    max_clocks: int = 10
    """The most columns of each kind of time that are compared, to keep a wide table quick."""
    cross_check_rows: int = 20
    """The rows on which a numeric time is compared with the time written as text."""
    cross_check_tolerance_s: float = 60
    """How far those two times may differ, since the text may leave out the seconds."""


_SETTINGS = _TimeColumnSettings()

_SPREADSHEET_DAYS = TimeScale("spreadsheet days", DAY_S, -25_569 * DAY_S, is_utc=False)
_KNOWN_SCALES = [
    TimeScale("Unix seconds", 1),
    TimeScale("Unix milliseconds", 1e-3),
    TimeScale("Unix microseconds", 1e-6),
    TimeScale(".NET ticks", 1e-7, -62_135_596_800, is_utc=False),
    TimeScale("Unix nanoseconds", 1e-9),
    TimeScale("Windows file times", 1e-7, FILE_TIME_EPOCH_S),
    TimeScale(
        "millionths of spreadsheet days", DAY_S / 1e6, _SPREADSHEET_DAYS.origin_s, is_utc=False
    ),
    _SPREADSHEET_DAYS,
]


def find_time_format(header: Header) -> TimeFormat:
    """Returns the table's time format, which has no columns if the table has no times.

    Raises `InputError` if a column is named as a time but cannot be read as one.
    """
    names, kinds = header.names, header.kinds
    named = [column for column, name in enumerate(names) if name in vocabulary.TIME_HEADINGS]
    if (given := header.source.options.time_column) is None:
        found = _choose_clock(header, named)
    elif given in names or given.lower() != "none":
        named = [header.find_column(given, "--time-column")]
        # A date column needs the table's time-of-day column too, and the reverse.
        halves = [column for column, kind in enumerate(kinds) if kind in ("date", "time_of_day")]
        clocks = _find_text_times(header, list(dict.fromkeys(named + halves)), named[0])
        found = next((clock for clock in clocks if named[0] in clock.columns), None)
        found = found or _find_numeric_time(header, named)
    else:
        return TimeFormat()
    unreadable = [column for column in named if kinds[column] == "text"]
    if found and [kinds[column] for column in found.columns] == ["date"]:
        # Beside a date column, a time written like 930 must not be taken for a sensor.
        unreadable = [
            column
            for column in named
            if column not in found.all_columns
            and kinds[column] in ("text", "number")
            and names[column].lower() in ("time", "zeit", "uhrzeit")
        ]
    elif found and not found.is_time_of_day:
        unreadable = []
    if cells := [cell for column in unreadable for cell in header.sample_cells(column)]:
        raise InputError(
            f"{header.source.at(header.data_rows[0][0])}: cannot read {quote(cells[0])} "
            "as a time; write it like 2024-01-31 14:05:00, or give --time-column none and --step"
        )
    return found or TimeFormat()


def _choose_clock(header: Header, named: list[int]) -> TimeFormat | None:
    """Returns the best of the times written as text or in parts, or as numbers in `named`."""
    texts = _find_text_times(header, list(dict.fromkeys([*named, *range(len(header.names))])))
    texts = [clock for clock in texts if _may_be_clock(header, clock)]
    in_parts = _find_time_in_parts(header)
    if not (clocks := [clock for clock in texts if clock.has_date]):
        numeric = _find_numeric_time(header, named or ([] if header.names[0] else [0]))
        return in_parts or numeric or next(iter(texts), None)
    in_text = set().union(*(clock.all_columns for clock in clocks))
    numeric = _find_numeric_time(header, sorted(set(named) - in_text))
    if numeric and numeric.has_date:
        clocks.append(numeric)
    if in_parts:
        clocks.append(in_parts)
    if len(clocks) == 1:
        return clocks[0]
    best = max(clocks, key=lambda clock: _rank_as_clock(header, clock))
    others = [header.names[clock.columns[0]] for clock in clocks if clock is not best]
    header.source.remark(
        f"the time is taken from {quote(header.names[best.columns[0]])}, "
        f"not {quote_list(others)} (--time-column changes that)"
    )
    return best


def _rank_as_clock(header: Header, clock: TimeFormat) -> tuple[bool, ...]:
    """Returns a column's results on the criteria for a clock, the most important first."""
    heading, times = header.names[clock.columns[0]], clock.sample_times(header)
    known = times[np.isfinite(times)]
    moves = np.diff(known)[np.diff(known) != 0]
    is_date = [header.kinds[column] for column in clock.columns] == ["date"]
    is_named, advances = vocabulary.names_clock(heading), len(moves) * 2 >= len(known)
    if not len(moves):
        # A constant column holds the time of the export, or the start of its query.
        return False, not is_date, is_named
    return (
        True,
        len(known) >= _SETTINGS.min_filled_share * len(times),
        not vocabulary.TIME_OF_EVENT.search(heading),
        advances or not is_date,
        is_named,
        max((moves > 0).mean(), (moves < 0).mean()) >= _SETTINGS.min_ordered_share,
        advances,
        not (known % DAY_S).any(),  # In a table of days, any other time is that of some event.
    )


def _find_text_times(
    header: Header, candidates: list[int], given: int | None = None
) -> list[TimeFormat]:
    """Returns a format for each time written as text: whole times, dates, then times of day."""
    datetimes, dates, times_of_day = (
        [column for column in candidates if header.kinds[column] == kind][: _SETTINGS.max_clocks]
        for kind in ("datetime", "date", "time_of_day")
    )
    dates += [column for column in candidates if _is_compact_time(header, column, r"(19|20)\d{6}")]
    datetimes += [
        column for column in candidates if _is_compact_time(header, column, r"(19|20)\d{10}(\d\d)?")
    ]
    if datetimes and times_of_day and all(map(_is_midnight, header.sample_cells(datetimes[0]))):
        dates.insert(0, datetimes.pop(0))
    formats = [_describe_text_time(header, [column]) for column in datetimes]
    for date in dates:
        partners = [
            column
            for column in times_of_day
            if column == given or _completes_date(header, date, column)
        ]
        formats.append(_describe_text_time(header, [date, *partners[:1]], is_date=not partners))
    return formats + [_describe_text_time(header, [column]) for column in times_of_day]


def _completes_date(header: Header, date_column: int, column: int) -> bool:
    """Returns whether a column of times of day says when a row with that date was recorded.

    It may instead give the time of sunrise or, in a table of days, that of the reading before it.
    """
    dates = header.sample_cells(date_column)
    is_daily = len(set(dates)) == len(dates) == len(header.data_rows) > 2
    follows_reading = column > date_column and header.kinds[column - 1] == "number"
    is_of_event = vocabulary.TIME_OF_EVENT.search(header.names[column])
    return not (is_of_event or (is_daily and follows_reading and column - 1 != date_column))


def _describe_text_time(header: Header, columns: list[int], is_date: bool = False) -> TimeFormat:
    """Returns the format of the time in `columns`, with the neighbours that add to it."""
    names, last, next_column = header.names, columns[-1], columns[-1] + 1
    next_cells = header.sample_cells(next_column)
    hour_columns = [column for column, name in enumerate(names) if name in vocabulary.HOUR_HEADINGS]
    next_name = cell_at(names, next_column)
    is_next_named = next_column in hour_columns or vocabulary.names_clock(next_name)
    if is_date and is_next_named and next_cells and BARE_RANGE.fullmatch(next_cells[0]):
        return TimeFormat((*columns, next_column), "{} {}", is_range=True)
    if is_date and hour_columns:
        return TimeFormat((*columns, hour_columns[0]), "{} {}:00")
    if next_cells and {cell.upper() for cell in next_cells} <= {"AM", "PM"}:
        columns = [*columns, next_column]
    has_milliseconds = next_name in vocabulary.MILLISECOND_HEADINGS
    return TimeFormat(
        tuple(columns),
        " ".join(["{}"] * len(columns)),
        is_time_of_day=header.kinds[columns[0]] == "time_of_day",
        is_range=holds_ranges(names[last], header.sample_cells(last)),
        milliseconds_column=next_column if has_milliseconds else None,
        cross_check=_find_cross_check(header, columns),
    )


def _may_be_clock(header: Header, clock: TimeFormat) -> bool:
    """Returns false for a lone date or time of day that is neither first nor named as a time."""
    first = clock.columns[0]
    is_whole = len(clock.columns) > 1 or header.kinds[first] not in ("date", "time_of_day")
    return is_whole or first == 0 or vocabulary.names_clock(header.names[first])


def _find_cross_check(header: Header, text_columns: list[int]) -> tuple[int, TimeScale] | None:
    """Returns a column that repeats the text time as a number, and the number's scale.

    The two times must agree on most of the sampled rows. Whole quarters of an hour are ignored,
    and each date order is tried, because neither that nor the zone is known yet.
    """
    for column, name in enumerate(header.names):
        if column in text_columns or name not in vocabulary.TIME_HEADINGS:
            continue
        if scale := _detect_scale(_sample_numbers(header, column)):
            rows = header.sample_rows([column, *text_columns])[: _SETTINGS.cross_check_rows]
            texts = [" ".join(cells[1:]) for cells in rows]
            numbers = scale.to_seconds(np.array([parse_number(cells[0]) for cells in rows]))
            differences = numbers - times_by_date_order(texts)
            errors = np.abs((differences + ZONE_STEP_S / 2) % ZONE_STEP_S - ZONE_STEP_S / 2)
            agrees = (errors <= _SETTINGS.cross_check_tolerance_s) & (np.abs(differences) < DAY_S)
            zones = np.round(differences[agrees] / ZONE_STEP_S)
            # The zone may change once, with daylight saving.
            if agrees.any(axis=0).sum() * 2 > len(rows) and len(set(zones)) <= 2:
                return column, scale
    return None


def _is_midnight(cell: str) -> bool:
    return timestamp_kind(cell) == "date" or bool(MIDNIGHT_SUFFIX.search(cell))


def _is_compact_time(header: Header, column: int, digits_pattern: str) -> bool:
    """Returns whether the column is named as a time and mostly holds digits like 20240131."""
    if header.kinds[column] != "number" or header.names[column] not in vocabulary.TIME_HEADINGS:
        return False
    cells = header.sample_cells(column)
    return sum(bool(re.fullmatch(digits_pattern, cell)) for cell in cells) * 2 > len(cells)


def _find_time_in_parts(header: Header) -> TimeFormat | None:
    """Returns the format of a time whose year, month, day and so on each have their own column."""
    matches_by_part = (
        [column for column, name in enumerate(header.names) if name in headings]
        for headings in vocabulary.TIME_PART_HEADINGS
    )
    columns = tuple(matches[0] for matches in itertools.takewhile(bool, matches_by_part))
    if len(columns) < 3:
        return None
    time_of_day = ["", " {}:00", " {}:{}", " {}:{}:{}"][len(columns) - 3]
    return TimeFormat(columns, "{}-{}-{}" + time_of_day)


def _find_numeric_time(header: Header, candidates: Sequence[int]) -> TimeFormat | None:
    """Returns the format of a time written as a number, on a known scale or as elapsed time."""
    for column in candidates:
        numbers = _sample_numbers(header, column)
        if not len(numbers):
            continue
        name = header.names[column]
        heading = f"{name} {header.units[column]}".lower()
        unit = re.search(r"(?<![a-z])(ms|s|min|h)(ec|econds|utes|ours)?(?![a-z])", heading)
        scale = _detect_scale(numbers)
        if scale is _SPREADSHEET_DAYS:
            # 45,000 is a date in 2023, but also half a day of elapsed seconds.
            steps = np.abs(np.diff(numbers))
            is_date = "dat" in heading or (len(steps) and np.median(steps) < 1)
            scale = scale if is_date and not unit else None
        if scale:
            times_of_day = [
                other for other in candidates if other != column and _is_time_of_day(header, other)
            ]
            is_whole_days = scale is _SPREADSHEET_DAYS and not (numbers % 1).any()
            columns = (column, *times_of_day[:1]) if is_whole_days else (column,)
            return TimeFormat(columns, scale=scale)
        is_rising = (
            len(numbers) > 1
            and (np.diff(numbers) >= 0).mean() > _SETTINGS.min_rising_share
            and numbers[-1] > numbers[0]
        )
        # With no unit, 0, 1, 2 may just number the rows, whose spacing --step then gives.
        is_row_number = header.source.options.step and not unit and (np.diff(numbers) == 1).all()
        # A column named T is a temperature, even if it only rises.
        if name and name != "T" and is_rising and not is_row_number:
            symbol = unit[1] if unit else "s"
            elapsed = TimeScale(
                f"{symbol} since 2000-01-01", SECONDS_PER_UNIT[symbol], UNDATED_START_S
            )
            return TimeFormat((column,), scale=elapsed)
    return None


def _is_time_of_day(header: Header, column: int) -> bool:
    """Returns whether the column holds times of day, as text or as fractions of a day."""
    numbers = _sample_numbers(header, column)
    return header.kinds[column] == "time_of_day" or bool(len(numbers) and numbers.max() <= 1)


def _sample_numbers(header: Header, column: int) -> Floats:
    cells = header.sample_cells(column) if header.kinds[column] == "number" else []
    return np.array([number for number in map(parse_number, cells) if not math.isnan(number)])


def _detect_scale(numbers: Floats) -> TimeScale | None:
    """Returns the first known scale on which the median of the numbers is a plausible time."""
    earliest, latest = _SETTINGS.plausible_range_s
    for scale in _KNOWN_SCALES:
        if len(numbers) and earliest < np.median(scale.to_seconds(numbers)) < latest:
            return scale
    return None
