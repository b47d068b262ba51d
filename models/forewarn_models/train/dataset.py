"""Recorded frames and events, split by time."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from forewarn_models.arrays import Flags, Floats, Indices
from forewarn_models.forecast.series import HORIZON, Series

VALIDATION_SHARE = 0.25
MIN_FRAMES = 500


class TooLittleData(Exception):
    """Says how much is needed."""


@dataclass(frozen=True)
class Dataset:
    sensors: tuple[str, ...]
    setpoints: tuple[str, ...]
    series: Series
    events: dict[str, Flags]
    """For each row of the series, whether the event was on."""

    @classmethod
    def collect(
        cls,
        sensors: Sequence[str],
        setpoints: Sequence[str],
        events: Sequence[str],
        step: float,
        frames: Iterable[tuple[float, Floats, Flags]],
    ) -> "Dataset":
        """`frames` gives each frame's time, its sensors' values, and which events were on."""
        series = Series(len(sensors), step)
        rows: list[Flags] = []
        for time, values, on in frames:
            series.append(time, values)
            # Rows that the series filled in repeat the row before them.
            rows += rows[-1:] * (series.size - len(rows) - 1) + [on]
        flags = np.array(rows, bool).reshape(len(rows), len(events))
        return cls(
            tuple(sensors), tuple(setpoints), series, dict(zip(events, flags.T, strict=True))
        )

    @cached_property
    def split(self) -> tuple[Indices, Indices]:
        """Rows to fit on and later rows to validate on. No training target is a validation row."""
        rows = np.arange(self.series.size)
        rows = rows[self.series.ready(rows).any(axis=1)]
        if len(rows) < MIN_FRAMES:
            raise TooLittleData(
                f"training needs {MIN_FRAMES} usable frames "
                f"({MIN_FRAMES * self.series.step / 3600:.1f} h without long gaps, at this step) "
                f"and there are {len(rows)}; record more, or use a shorter --step"
            )
        cut = int(len(rows) * (1 - VALIDATION_SHARE))
        return rows[: cut - HORIZON], rows[cut:]

    def coming(self, event: str, rows: Indices, horizon: int) -> Flags:
        """By row and frame ahead, whether the event is on. Nothing counts past a break."""
        ahead = np.arange(1, horizon + 1)
        later = np.minimum(rows[:, None] + ahead, self.series.size - 1)
        elapsed = (self.series.times[later] - self.series.times[rows, None]) / self.series.step
        coming: Flags = self.events[event][later] & (np.abs(elapsed - ahead) < 0.5)
        return coming


def thinned(rows: Indices, most: int, rng: np.random.Generator) -> Indices:
    return rows if len(rows) <= most else np.sort(rng.choice(rows, most, replace=False))
