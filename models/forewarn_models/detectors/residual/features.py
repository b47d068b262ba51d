"""The default detector's features: each sensor's level, past level and spread."""

import numpy as np

from forewarn_models.arrays import Floats, Stateful, saved_as
from forewarn_models.detectors.base import MAX_MAGNITUDE
from forewarn_models.detectors.residual.tuning import TUNING
from forewarn_models.forecast.series import MAX_FILLED_FRAMES

LEVEL, PAST, SPREAD = range(3)
"""The rows of an array of features, which has a column for each sensor."""
SPREAD_FRAMES = 2 * TUNING.level_frames
MAX_RESOLUTION_SHARE = 0.02
"""A resolution is at most this share of the value, or 1 if that is larger. Otherwise a fault in a
sensor that has never moved would be taken for its resolution."""
MAX_ORIGIN = 1e13
"""A larger first value is a code for "no reading". Counted from it, real values have no digits."""


class FeatureWindow(Stateful):
    """A buffer of each sensor's latest values, from which the features are computed.

    Values count from the sensor's `origin`, so that they keep their digits in float32. A short gap
    repeats the last value, and a longer one gives NaN features. The features are one frame late,
    because only the next frame shows whether a value was a glitch.
    """

    SAVED = saved_as(
        origin="origin",
        values="_values",
        raw_steps="_raw_steps",
        past="_past",
        absent="_absent_frames",
        smallest_step="_smallest_step",
    )

    def __init__(self, sensors: int) -> None:
        self.origin = np.full(sensors, np.nan)
        """Each sensor's first value."""
        self._smallest_step = np.full(sensors, np.inf)
        self._values = np.full((SPREAD_FRAMES + 2, sensors), np.nan)
        self._raw_steps = np.zeros((SPREAD_FRAMES, sensors))
        """The sizes of the changes from frame to frame, glitches included."""
        self._past = np.full(sensors, np.nan)
        self._absent_frames = np.zeros(sensors, np.int64)

    def clear(self) -> None:
        self._values[:] = np.nan

    def add(self, values: Floats) -> Floats:
        """Adds a frame, and returns the features."""
        window = self._values
        window[:-1] = window[1:]
        window[-1] = self._fill_gaps(values.clip(-MAX_MAGNITUDE, MAX_MAGNITUDE))
        self._remove_glitch()
        checked = window[:-1]
        steps = abs(checked[1:] - checked[:-1])
        np.minimum(self._smallest_step, steps[-1], out=self._smallest_step, where=steps[-1] > 0)

        level = _mean(checked[-TUNING.level_frames :])
        past = np.where(np.isnan(self._past), level, self._past)
        self._past = past + (level - past) / TUNING.past_frames
        # Spread is movement to and fro. A step or a ramp has none.
        spread = (steps.sum(axis=0) - abs(checked[-1] - checked[0])) / len(steps)
        return np.array([level, past, spread])

    @property
    def newest(self) -> Floats:
        """The values of the frame just added."""
        return np.asarray(self._values[-1])

    def resolution(self) -> Floats:
        """Returns the smallest change that each sensor can show."""
        return resolution_from_steps(self._smallest_step, self.origin)

    def present_level(self) -> Floats:
        """Returns a mean so short that it holds only a fault's own frames when its alarm starts."""
        return _mean(self._values[-TUNING.raise_frames - 1 : -1])

    def bend(self) -> Floats:
        """Returns how far each sensor's last few values are from a straight line."""
        steps = self._values[-4:] - self._values[-5:-1]
        return np.asarray(steps.max(axis=0) - steps.min(axis=0))

    def _fill_gaps(self, values: Floats) -> Floats:
        relative = values - self.origin
        missing = np.isnan(relative)
        if missing.any():
            first = np.where(abs(values) > MAX_ORIGIN, 0, values)
            self.origin = np.where(np.isnan(self.origin), first, self.origin)
            missing = np.isnan(values)
            held = missing & (self._absent_frames < MAX_FILLED_FRAMES)
            relative = np.where(held, self._values[-2], values - self.origin)
        self._absent_frames = (self._absent_frames + 1) * missing
        return np.asarray(relative)

    def _remove_glitch(self) -> None:
        """Replaces the second newest value if it is far from both of its neighbours."""
        before, value, after = self._values[-3:]
        steps = self._raw_steps
        median = np.minimum(np.maximum(value, np.minimum(before, after)), np.maximum(before, after))
        is_glitch = abs(value - median) > TUNING.glitch_steps / len(steps) * steps.sum(axis=0)
        steps[:-1], steps[-1] = steps[1:], np.fmax(abs(value - before), 0)
        np.copyto(value, median, where=is_glitch)


def resolution_from_steps(smallest_steps: Floats, values: Floats) -> Floats:
    return np.asarray(np.minimum(smallest_steps, np.fmax(1, MAX_RESOLUTION_SHARE * abs(values))))


def _mean(values: Floats) -> Floats:
    """Returns each column's mean, or NaN if more than half of the column is missing."""
    total: Floats = values.sum(axis=0)
    if not np.isnan(total).any():
        return total / len(values)
    count = np.isfinite(values).sum(axis=0)
    return np.asarray(np.nansum(values, axis=0) / np.where(2 * count < len(values), np.nan, count))
