"""Linear interpolation between the leads of forecasts."""

import numpy as np

from forewarn_models.arrays import Floats, Indices


class LeadInterpolation:
    """A function from values at the `known` leads to values at the `wanted` ones.

    The last three axes of the values are lead, window and sensor. It is not a matrix product, which
    would round differently for different numbers of windows.
    """

    def __init__(self, known: Indices, wanted: Indices) -> None:
        position = np.interp(wanted, known, np.arange(len(known)))
        self._before, self._after = np.floor(position).astype(int), np.ceil(position).astype(int)
        self._share = (position - self._before)[:, None, None]
        self._only_selects = not self._share.any()

    def __call__(self, values: Floats) -> Floats:
        before: Floats = values.take(self._before, axis=-3)
        if not self._only_selects:
            before += (values.take(self._after, axis=-3) - before) * self._share
        return before
