"""The recent states of a machine's alarms, which the multi-label predictor takes as input."""

from collections.abc import Sequence

import numpy as np

from forewarn_models.arrays import Floats, Stateful, saved_as
from forewarn_models.forecast.series import MAX_FILLED_FRAMES


class AlarmHistory(Stateful):
    """The states of some alarms in the latest frames: 1 for on, 0 for off and NaN for unknown.

    Gaps are treated as in `Dataset.past_states`, which gives the same input in training. A short
    gap repeats the state before it, and the states before a long gap are unknown.
    """

    SAVED = saved_as(states="_states", time="_time")

    def __init__(self, alarms: Sequence[str], frames: int, step: float) -> None:
        self._alarms = alarms
        self._step = step
        self._states = np.full((frames, len(alarms)), np.nan)
        self._time = 0.0

    def update(self, times: Floats, states: Floats) -> dict[str, Floats]:
        """Adds frames, whose states are by frame and alarm. Returns each alarm's windows."""
        windows = np.empty((len(times), *self._states.shape))
        for window, time, now in zip(windows, times.tolist(), states, strict=True):
            skipped = round((time - self._time) / self._step) - 1
            if 0 <= skipped <= MAX_FILLED_FRAMES:
                earlier = np.vstack([self._states, *[self._states[-1]] * skipped])
            else:
                earlier = np.full_like(self._states, np.nan)
            window[:] = self._states = np.vstack([earlier, now])[-len(window) :]
            self._time = time
        return dict(zip(self._alarms, windows.transpose(2, 0, 1), strict=True))
