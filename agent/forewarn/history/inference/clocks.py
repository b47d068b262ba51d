"""Recognises a column that only repeats the time of its row."""

from collections.abc import Iterator

import numpy as np

from forewarn_models.arrays import Floats

SECONDS_PER_TICK = (1e-9, 1e-7, 1e-6, 1e-3, 1, 60, 3600, 86_400)
"""The units in which a column may count time."""
MAX_DRIFT_SHARE = 0.002
"""A count of time may stray from the rows' times by this share of the history's length."""
MIN_MATCHING_SHARE = 0.98
"""The share of rows that match a calendar field. A row at the turn of an hour may not."""
COMPARED_ROWS = 200
"""Few, since each is compared with every field in every zone."""
ZONE_OFFSETS_S = np.arange(-12, 14.5, 0.5)[:, None] * 3600
"""Half an hour apart, so that a zone's summer time is two places after its winter time."""


def is_elapsed_time(times: Floats, values: Floats) -> bool:
    """Returns whether the values count time since some start, such as Unix time does."""
    elapsed, tolerance = times - times[0], MAX_DRIFT_SHARE * np.ptp(times)
    return any(np.ptp(values * tick - elapsed) < tolerance for tick in SECONDS_PER_TICK)


def is_calendar_field(times: Floats, values: Floats) -> bool:
    """Returns whether the values are the hour, the date or the like, in any time zone."""
    rows = np.linspace(0, len(times) - 1, COMPARED_ROWS).astype(int)
    times, values = times[rows], values[rows]
    if (values != values.round()).any() or np.ptp(values) == 0:
        return False
    for field in _calendar_fields(times + ZONE_OFFSETS_S):
        matches = field == values
        in_summer_or_winter = matches[2:] | matches[:-2]
        if in_summer_or_winter.mean(axis=1).max() >= MIN_MATCHING_SHARE:
            return True
    return False


def _calendar_fields(times: Floats) -> Iterator[np.ndarray]:
    seconds = times.astype(np.int64)
    days, months, years = (seconds.view("M8[s]").astype(f"M8[{unit}]") for unit in "DMY")
    year, month = years.astype(np.int64) + 1970, months.astype(np.int64) % 12 + 1
    day, day_of_year = ((days - start).astype(np.int64) + 1 for start in (months, years))
    hour, minute, second = seconds // 3600 % 24, seconds // 60 % 60, seconds % 60
    monday_first = (days.astype(np.int64) + 3) % 7
    date, time = (year * 100 + month) * 100 + day, (hour * 100 + minute) * 100 + second
    yield from (year, month, day, day_of_year, hour, minute, second, seconds % 86_400)
    yield from (monday_first, monday_first + 1, (monday_first + 1) % 7, (monday_first + 1) % 7 + 1)
    yield from (date, date % 1_000_000, time, time // 100, date * 1_000_000 + time)
