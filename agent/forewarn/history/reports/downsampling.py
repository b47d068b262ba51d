"""The reduction of a long time series to the points that a plot can show."""

import numpy as np

from forewarn_models.arrays import Floats


class MinMaxDownsampler:
    """A time series reduced for plotting to the minimum and maximum of each of its time buckets.

    When the buckets run out, neighbours are merged in pairs, so any length fits in fixed memory.
    """

    MAX_BUCKETS = 2000
    """About twice the width of the timeline plot in pixels, since a merge halves their number."""

    def __init__(self, columns: int) -> None:
        self.size = 0
        """The number of buckets in use."""
        self.times = np.zeros(self.MAX_BUCKETS)
        self.low, self.high = np.full((2, self.MAX_BUCKETS, columns), np.nan)
        self._rows_per_bucket, self._rows_in_open_bucket = 1, 0

    def add(self, times: Floats, values: Floats) -> None:
        while len(times):
            if self._rows_in_open_bucket == 0 and self.size == self.MAX_BUCKETS:
                self._merge_pairs()
            if self._rows_in_open_bucket:
                count = self._rows_per_bucket - self._rows_in_open_bucket
                self._add_to_open_bucket(values[:count])
            else:
                count = self._rows_per_bucket * (self.MAX_BUCKETS - self.size)
                self._add_buckets(times[:count], values[:count])
            self._rows_in_open_bucket += min(count, len(times))
            self._rows_in_open_bucket %= self._rows_per_bucket
            times, values = times[count:], values[count:]

    def _add_to_open_bucket(self, values: Floats) -> None:
        low, high = self.low[self.size - 1], self.high[self.size - 1]
        np.fmin(low, np.fmin.reduce(values), out=low)
        np.fmax(high, np.fmax.reduce(values), out=high)

    def _add_buckets(self, times: Floats, values: Floats) -> None:
        starts = np.arange(0, len(times), self._rows_per_bucket)
        added = slice(self.size, self.size + len(starts))
        self.times[added], self.size = times[starts], added.stop
        self.low[added] = np.fmin.reduceat(values, starts)
        self.high[added] = np.fmax.reduceat(values, starts)

    def _merge_pairs(self) -> None:
        self.size, self._rows_per_bucket = self.size // 2, 2 * self._rows_per_bucket
        self.times[: self.size] = self.times[::2]
        self.low[: self.size] = np.fmin(self.low[::2], self.low[1::2])
        self.high[: self.size] = np.fmax(self.high[::2], self.high[1::2])
