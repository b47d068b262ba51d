"""What the changes from row to row say of each sensor: its resolution, and whether it counts."""

import numpy as np

from forewarn_models.arrays import Flags, Floats, Stateful, fill_forward, saved_as
from forewarn_models.detectors.residual.features import resolution_from_steps

COUNTER_RISES_PER_FALL = 10
"""A measurement has noise, and so falls about as often as it rises, even while it drifts."""


class Steps(Stateful):
    """A tally of the changes in each row's highest sample. A mean would blur the resolution."""

    SAVED = saved_as(last="_last", smallest="_smallest", rises="_rises", falls="_falls")

    def __init__(self, sensors: int) -> None:
        self._last = np.full(sensors, np.nan)
        self._smallest = np.full(sensors, np.inf)
        self._rises, self._falls = np.zeros((2, sensors), np.int64)

    def add(self, highs: Floats) -> Flags:
        """Returns, by row and sensor, whether it has hardly ever fallen, like hours or a date."""
        last = fill_forward(self._last, np.where(np.isfinite(highs), highs, np.nan))
        steps = highs - last[:-1]
        smallest = np.fmin.reduce(np.where(steps != 0, abs(steps), np.inf))
        rises = self._rises + np.cumsum(steps > 0, axis=0)
        falls = self._falls + np.cumsum(steps < 0, axis=0)
        self._last[:], self._smallest = last[-1], np.fmin(self._smallest, smallest)
        self._rises[:], self._falls[:] = rises[-1], falls[-1]
        return np.asarray(rises > COUNTER_RISES_PER_FALL * falls)

    @property
    def resolution(self) -> Floats:
        return resolution_from_steps(self._smallest, self._last)
