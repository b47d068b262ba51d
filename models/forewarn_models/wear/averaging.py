"""The lengths of rows, bins and windows, and the averages that make them."""

import math
from dataclasses import dataclass

import numpy as np

from forewarn_models.arrays import Floats, Stateful, saved_as
from forewarn_models.detectors.base import MAX_MAGNITUDE
from forewarn_models.forecast.linear import DAY_S
from forewarn_models.kernels.statistics import accumulate

MAX_WINDOW_DAYS = 7
WINDOW_BINS = 8
MAX_BIN_ROWS = 32


@dataclass(frozen=True, slots=True)
class Timescales:
    """The lengths of time by which one machine's wear is followed."""

    step: float
    row_frames: int
    bin_rows: int
    reference_rows: int

    @classmethod
    def for_reference(cls, seconds: float, step: float) -> "Timescales":
        """A window is half the reference period. From a day up it is whole days, at most seven.

        Whole days keep a daily cycle from showing as drift.
        """
        days = min(max(1, seconds // (2 * DAY_S)), MAX_WINDOW_DAYS)
        window_s = days * DAY_S if seconds >= DAY_S else seconds / 2
        bin_frames = max(1, round(window_s / WINDOW_BINS / step))
        row_frames = math.ceil(bin_frames / MAX_BIN_ROWS)
        reference_rows = round(seconds / step / row_frames)
        return cls(step, row_frames, round(bin_frames / row_frames), reference_rows)

    @property
    def bin_frames(self) -> int:
        return self.bin_rows * self.row_frames


class Averager(Stateful):
    """An accumulator of frames, which makes a row of every `length` of them."""

    SAVED = saved_as(sums="_sums", counts="_counts", low="_low", high="_high", frames="frames")

    def __init__(self, columns: int, length: int) -> None:
        self._length = length
        self._sums, self._counts = np.zeros((2, columns))
        # Stored frames have their extremes in float32, and must give the same results as live ones.
        self._low, self._high = np.full((2, columns), np.nan, np.float32)
        self.frames = 0

    def frames_until(self, rows: int) -> int:
        """Returns how many more frames complete this many rows."""
        return max(self._length - self.frames, 1) + (rows - 1) * self._length

    def add(self, mean: Floats, low: Floats, high: Floats) -> Floats:
        """Adds frames. Returns the means, lows and highs of the rows that they complete."""
        known = np.where(abs(mean) < MAX_MAGNITUDE, mean, np.nan)
        ends = np.arange(self.frames_until(1), len(mean) + 1, self._length, dtype=np.int64)
        open_row = np.array([self._sums, self._counts, self._low, self._high])
        rows = np.empty((len(open_row), len(ends), mean.shape[1]))
        known, low, high = map(np.ascontiguousarray, (known, low, high))
        accumulate(known, low, high, ends, open_row, rows)
        self.frames = len(mean) - ends.item(-1) if len(ends) else self.frames + len(mean)
        with np.errstate(over="ignore"):
            self._sums[:], self._counts[:], self._low[:], self._high[:] = open_row
            return np.array(
                [rows[0] / np.where(rows[1], rows[1], np.nan), *rows[2:].astype(np.float32)]
            )
