"""The hysteresis that turns a fluctuating risk into a warning that does not flicker."""

import numpy as np

from forewarn_models.arrays import Flags, Floats, Indices, Stateful, saved_as

RELEASE_SHARE = 0.5
"""The share of the threshold that the risk must fall below for a warning to end."""
RELEASE_HORIZON_DIVISOR = 3
"""The risk must stay that low for the horizon divided by this, so that a brief dip is ignored."""


class WarningLatch(Stateful):
    """A switch with hysteresis that turns one alarm's risk into a warning.

    The warning starts when the risk reaches the threshold. It ends when the risk has been below
    a share of the threshold, or unknown, for a third of the horizon. With a horizon of one frame
    there is no hysteresis, because each warning is only about the next frame.
    """

    SAVED = saved_as(on="on", calm="_frames_below_release")

    def __init__(
        self, threshold: float, horizon: int, release_share: float = RELEASE_SHARE
    ) -> None:
        self._threshold = threshold
        self._release_threshold = threshold * release_share if horizon > 1 else threshold
        self._frames_to_release = max(horizon // RELEASE_HORIZON_DIVISOR, 1)
        self.on = False
        self._frames_below_release = 0

    def update(self, probabilities: Floats) -> Flags:
        """Takes the risks of the next frames, and returns whether the warning is on in each."""
        frames = np.arange(len(probabilities))

        def last_true_frame(flags: Flags, before_block: int) -> Indices:
            return np.asarray(np.maximum.accumulate(np.where(flags, frames, before_block)))

        high = probabilities >= self._release_threshold
        frames_below = frames - last_true_frame(high, -1 - self._frames_below_release)
        released = last_true_frame(frames_below >= self._frames_to_release, -2)
        on = last_true_frame(probabilities >= self._threshold, -1 if self.on else -2) > released
        if len(on):
            self.on, self._frames_below_release = bool(on[-1]), int(frames_below[-1])
        return on
