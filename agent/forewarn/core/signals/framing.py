"""Averages samples into frames aligned to the clock (piecewise aggregate approximation)."""

import math
from collections.abc import Callable

import numpy as np

from forewarn.config.schema import Machine
from forewarn.core.blocks import Frames, Samples
from forewarn.core.signals.angles import CircularMean
from forewarn.core.signals.counters import CounterRate
from forewarn_models.arrays import Floats
from forewarn_models.kernels.statistics import accumulate

MAX_LATENESS_S = 10.0
"""A sample from a slow bus may be this much older than the open frame, and still count towards it.
An even older one means that the clock went back, and starts a new frame."""
STEP_TOLERANCE = 1e-7
"""A time within this share of a step before a frame counts towards it, as it was only rounded."""


class FrameBuilder:
    """An accumulator that turns one machine's samples into one frame for each step.

    A step without samples has no frame. An angle has a circular mean. A counter has its rate as its
    mean, and also as its lowest and highest value.
    """

    def __init__(self, name: str, machine: Machine) -> None:
        self._machine = name
        self._sensors = len(machine.sensors)
        self._step = machine.step
        self._start: float | None = None
        self._open = np.repeat([[0], [0], [np.nan], [np.nan]], self._sensors, axis=1)
        """The open frame's sum, count, lowest and highest value of each sensor."""
        self._counters = {
            column: CounterRate(sensor, machine.step)
            for column, sensor in enumerate(machine.sensors.values())
            if sensor.role == "counter"
        }
        self._angles = {column: CircularMean() for column in machine.column_indices(machine.angles)}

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
        return self._accumulate(samples.times, values, starts, closing_rows), closing_rows

    def flush(self) -> Frames | None:
        """Closes and returns the open frame, if there is one."""
        start, self._start = self._start, None
        if start is None:
            return None
        no_values = np.full((1, self._sensors), np.nan)
        return self._accumulate(np.array([start]), no_values, [start], [0])

    def shift_clock(self, seconds: float) -> None:
        for counter in self._counters.values():
            counter.shift_clock(seconds)

    def _accumulate(
        self, times: Floats, values: Floats, starts: list[float], closing_rows: list[int]
    ) -> Frames | None:
        closed = np.empty((len(self._open), len(starts), self._sensors))
        accumulate(values, values, values, np.array(closing_rows, np.int64), self._open, closed)
        rates = {
            n: _result_by_frame(counter.add, counter.close_frame, closing_rows, times, values[:, n])
            for n, counter in self._counters.items()
        }
        directions = {
            n: _result_by_frame(angle.add, angle.close, closing_rows, values[:, n])
            for n, angle in self._angles.items()
        }
        if not starts:
            return None
        total, count, low, high = closed
        # Clipping to the extremes makes a constant's mean exact, and a missing sensor's mean NaN.
        mean = np.minimum(np.maximum(total / np.maximum(count, 1), low), high)
        for column, rate in rates.items():
            mean[:, column] = low[:, column] = high[:, column] = rate
            count[np.isnan(rate), column] = 0
        for column, direction in directions.items():
            mean[:, column] = np.where(count[:, column], direction, np.nan)
        times = np.array(starts, float)
        return Frames(self._machine, times, mean, low, high, count.astype(np.int32))


def _result_by_frame(
    add: Callable[..., None], close: Callable[[], float], closing_rows: list[int], *columns: Floats
) -> list[float]:
    """Calls `add` with each row of the columns, and `close` for each frame that they complete.

    The last column holds one sensor's values. A row in which that is missing is skipped.
    """
    results, closing = [], set(closing_rows)
    for row, reading in enumerate(zip(*(each.tolist() for each in columns), strict=True)):
        if row in closing:
            results.append(close())
        if math.isfinite(reading[-1]):
            add(*reading)
    return results
