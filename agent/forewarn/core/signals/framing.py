"""Averages samples into frames aligned to the clock (piecewise aggregate approximation)."""

import math

import numpy as np

from forewarn.core.blocks import Frames, Samples
from forewarn_models.arrays import Floats
from forewarn_models.kernels.statistics import accumulate

MAX_LATENESS_S = 10.0
"""A sample from a slow bus may be this much older than the open frame, and still count towards it.
An even older one means that the clock went back, and starts a new frame."""
STEP_TOLERANCE = 1e-7
"""A time within this share of a step before a frame counts towards it, as it was only rounded."""


class FrameBuilder:
    """An accumulator that turns one machine's samples into one frame for each step.

    A step without samples has no frame.
    """

    def __init__(self, machine: str, sensors: int, step: float) -> None:
        self._machine = machine
        self._sensors = sensors
        self._step = step
        self._start: float | None = None
        self._open = np.repeat([[0], [0], [np.nan], [np.nan]], sensors, axis=1)
        """The open frame's sum, count, lowest and highest value of each sensor."""

    def add(self, samples: Samples) -> tuple[Frames | None, list[int]]:
        """Adds samples. Returns any frames that they complete, and the sample that completes each.

        A frame is completed by the first sample of a later step.
        """
        starts, closing_rows = [], []
        for row, time in enumerate(samples.times.tolist()):
            start = math.floor(time / self._step + STEP_TOLERANCE) * self._step
            if self._start is None:
                self._start = start
            elif start > self._start or time < self._start - MAX_LATENESS_S:
                starts.append(self._start)
                closing_rows.append(row)
                self._start = start
        values = np.full((len(samples.times), self._sensors), np.nan)
        values[:, samples.columns] = samples.values
        return self._accumulate(values, starts, closing_rows), closing_rows

    def flush(self) -> Frames | None:
        """Closes and returns the open frame, if there is one."""
        start, self._start = self._start, None
        if start is None:
            return None
        return self._accumulate(np.empty((0, self._sensors)), [start], [0])

    def _accumulate(
        self, values: Floats, starts: list[float], closing_rows: list[int]
    ) -> Frames | None:
        closed = np.empty((len(self._open), len(starts), self._sensors))
        accumulate(values, values, values, np.array(closing_rows, np.int64), self._open, closed)
        if not starts:
            return None
        total, count, low, high = closed
        # Clipping to the extremes makes a constant's mean exact, and a missing sensor's mean NaN.
        mean = np.minimum(np.maximum(total / np.maximum(count, 1), low), high)
        times = np.array(starts, float)
        return Frames(self._machine, times, mean, low, high, count.astype(np.int32))
