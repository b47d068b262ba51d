"""What the changes from row to row say of each sensor: its resolution, and whether it counts."""

import numpy as np

from forewarn_models.arrays import Flags, Floats, Stateful, saved_as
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

    def add(self, highs: Floats) -> None:
        steps = highs - self._last
        np.copyto(self._last, highs, where=np.isfinite(highs))
        np.fmin(self._smallest, abs(steps), out=self._smallest, where=steps != 0)
        self._rises += steps > 0
        self._falls += steps < 0

    @property
    def resolution(self) -> Floats:
        return resolution_from_steps(self._smallest, self._last)

    @property
    def is_counter(self) -> Flags:
        """Whether each sensor hardly ever falls, like running hours or a date."""
        return np.asarray(self._rises > COUNTER_RISES_PER_FALL * self._falls)
