"""A sample of a history's rows, which stands for all of them where memory would not allow more."""

import math

import numpy as np

from forewarn_models.arrays import Floats, fill_forward

MAX_VALUES = 2**19
"""The values of all columns together, which then take 4 MB."""
MIN_ROWS, MAX_ROWS = 500, 10_000
"""A very wide history still gets enough rows for shares of them to mean something."""


class RowSample:
    """Evenly spaced rows. A missing value is replaced by the column's last one."""

    def __init__(self, row_count: int, columns: int) -> None:
        wanted = min(max(MAX_VALUES // max(columns, 1), MIN_ROWS), MAX_ROWS)
        self.stride = max(math.ceil(row_count / wanted), 1)
        self.times = np.empty(math.ceil(row_count / self.stride))
        self.values = np.empty((len(self.times), columns))
        self._last = np.full(columns, np.nan)
        self._rows_seen = 0

    def add(self, times: Floats, values: Floats) -> None:
        filled = fill_forward(self._last, values)[1:]
        rows = np.arange(-self._rows_seen % self.stride, len(times), self.stride)
        positions = (self._rows_seen + rows) // self.stride
        self.times[positions], self.values[positions] = times[rows], filled[rows]
        self._last, self._rows_seen = filled[-1].copy(), self._rows_seen + len(times)

    def known(self, column: int) -> Floats:
        """Returns the column's values from its first one on."""
        values = self.values[:, column]
        return values[np.isnan(values).sum() :]
