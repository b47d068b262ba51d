"""The training data: recorded frames and events, split by time."""

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from forewarn_models.arrays import Flags, Floats, Indices
from forewarn_models.forecast.series import Series
from forewarn_models.settings import HORIZON_FRAMES, Limit

VALIDATION_SHARE = 0.25
MIN_FRAMES = 500
"""The fewest usable frames that training accepts."""
MAX_VALUES = 10_000_000
"""The most frames times sensors that are held in memory. Beyond it, the oldest are dropped."""


class TooLittleDataError(Exception):
    """An error raised when there is too little data to train on."""


@dataclass(frozen=True)
class Dataset:
    """A machine's recorded frames, with the events that were on in each frame."""

    sensors: tuple[str, ...]
    setpoints: tuple[str, ...]
    series: Series
    events: dict[str, Flags]
    """For each row of the series, whether the event was on."""
    limits: dict[str, Limit] = field(default_factory=dict)
    """The limit of each event that is a limit alarm."""
    optional_events: bool = False
    """Whether training may skip every event, because the user did not ask for any by name."""
    counters: tuple[str, ...] = ()
    angles: tuple[str, ...] = ()

    @classmethod
    def collect(
        cls,
        sensors: Sequence[str],
        setpoints: Sequence[str],
        events: Sequence[str],
        step: float,
        frames: Iterable[tuple[float, Floats, Flags]],
    ) -> "Dataset":
        """Builds a dataset from each frame's time, sensor values and event flags."""
        series = Series(len(sensors), step)
        flags = np.zeros((0, len(events)), bool)
        if kept := deque(frames, MAX_VALUES // len(sensors)):
            times, values, on = (np.array(column) for column in zip(*kept, strict=True))
            rows, _ = series.append(times, values)
            # Rows that the series filled in repeat the row before them.
            flags = on.astype(bool).repeat(np.diff(rows, append=series.size), axis=0)
        return cls(
            tuple(sensors), tuple(setpoints), series, dict(zip(events, flags.T, strict=True))
        )

    @cached_property
    def split(self) -> tuple[Indices, Indices]:
        """The training rows and the later validation rows.

        A gap of 15 rows between them keeps the training rows' forecasts out of the validation
        period.
        """
        rows = np.arange(self.series.size)
        rows = rows[self.series.ready(rows).any(axis=1)]
        if len(rows) < MIN_FRAMES:
            raise TooLittleDataError(
                f"training needs {MIN_FRAMES} usable frames "
                f"({MIN_FRAMES * self.series.step / 3600:.1f} h without long gaps, at this step) "
                f"and there are {len(rows)}; record more, or use a shorter --step"
            )
        cut = int(len(rows) * (1 - VALIDATION_SHARE))
        return rows[: cut - HORIZON_FRAMES], rows[cut:]

    def changes(self, rows: Indices) -> Floats:
        """Returns the change over the next 15 frames, by row and sensor, or NaN where unknown."""
        return np.array(self.series.changes_after(rows)[-1])

    def event_ahead(self, event: str, rows: Indices, horizon: int) -> Flags:
        """Returns whether the event is on, by row and frame ahead; false beyond a long gap."""
        ahead = np.arange(1, horizon + 1)
        later = np.minimum(rows[:, None] + ahead, self.series.size - 1)
        elapsed = (self.series.times[later] - self.series.times[rows, None]) / self.series.step
        event_ahead: Flags = self.events[event][later] & (np.abs(elapsed - ahead) < 0.5)
        return event_ahead

    def past_states(self, event: str, rows: Indices, length: int) -> Floats:
        """Returns the event's states in the `length` frames that end at `rows`, by row and frame.

        A state is 1 for on, 0 for off, and NaN before a long gap.
        """
        back = np.arange(length)[::-1]
        earlier = np.maximum(rows[:, None] - back, 0)
        elapsed = (self.series.times[rows, None] - self.series.times[earlier]) / self.series.step
        known = (np.abs(elapsed - back) < 0.5) & (rows[:, None] >= back)
        return np.where(known, self.events[event][earlier], np.nan)


def random_subset(rows: Indices, max_rows: int, seed: int) -> Indices:
    """Returns at most `max_rows` of the rows, drawn at random and kept in order."""
    if len(rows) <= max_rows:
        return rows
    return np.sort(np.random.default_rng(seed).choice(rows, max_rows, replace=False))


def batches(rows: Indices, size: int = 2048) -> list[Indices]:
    return np.array_split(rows, -(-len(rows) // size))
