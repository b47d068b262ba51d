"""The choice of a table's clock, when other columns hold times too, such as the time of a peak."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from forewarn.history.reader.cells.number_parsing import parse_number
from forewarn.history.reader.cells.timestamp_parsing import AmbiguousDate, parse_timestamp


@dataclass(frozen=True)
class _ClockSettings:
    """The thresholds for comparing columns of times. They are loose, so that near ties are ties."""

    sample_rows: int = 200
    min_filled_share: float = 0.8
    """The share of rows that have a time. It allows for a footer under a short table."""
    min_ordered_share: float = 0.75
    """The share of steps that go the same way. A long table steps back for each new tag."""
    min_even_share: float = 0.8
    """The share of steps that are near the median step. It allows for gaps."""
    even_step_tolerance: float = 0.11
    """How far such a step may be from the median, as a share of it. Months differ this much."""


_SETTINGS = _ClockSettings()
DATE_ORDERS = ("dmy", "mdy", "ymd")


def rank_as_clock(texts: Sequence[str], is_named: bool, is_date: bool) -> tuple[float, ...]:
    """Returns a column's results on the criteria for a clock, the most important first.

    `is_named` says whether its heading is a plain word for time, and `is_date` whether it lacks the
    time of day. The order of day and month is not known yet, so the one that ranks best is used.
    """
    texts = texts[: _SETTINGS.sample_rows]

    def rank(date_order: str) -> tuple[float, ...]:
        times = np.array([to_number(text, date_order) for text in texts])
        steps = np.diff(times[np.isfinite(times)])
        if not len(moves := steps[steps != 0]):
            # A constant column holds the time of the export, or the start of its query.
            return False, not is_date, is_named
        deviations = np.abs(np.abs(steps) / np.median(np.abs(moves)) - 1)
        return (
            True,
            len(steps) + 1 >= _SETTINGS.min_filled_share * len(texts),
            max((moves > 0).mean(), (moves < 0).mean()) >= _SETTINGS.min_ordered_share,
            not is_date or len(moves) * 2 > len(steps),
            is_named,
            (deviations <= _SETTINGS.even_step_tolerance).mean() >= _SETTINGS.min_even_share,
            len(moves) * 2 > len(steps),
        )

    return max(map(rank, DATE_ORDERS))


def to_number(text: str, date_order: str) -> float:
    """Returns the time in the text as local seconds since 1970, a bare number as it is, or NaN."""
    if not (timestamp := parse_timestamp(text)):
        return parse_number(text)
    date = timestamp.date
    midnight = date.midnight(date_order) if isinstance(date, AmbiguousDate) else date or 0
    return midnight + (timestamp.time_of_day or 0)
