"""The default detector's features: each sensor's level, past level and spread."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from forewarn_models.arrays import Floats, Indices, Stateful, saved_as
from forewarn_models.detectors.base import MAX_MAGNITUDE
from forewarn_models.detectors.residual.tuning import TUNING
from forewarn_models.forecast.series import MAX_FILLED_FRAMES
from forewarn_models.kernels.feature_window import add_frames

LEVEL, PAST, SPREAD = range(3)
"""The three features of a sensor in one frame. Spread is movement to and fro."""
SPREAD_FRAMES = 2 * TUNING.level_frames
MAX_RESOLUTION_SHARE = 0.02
"""A resolution is at most this share of the value, or 1 if that is larger. Otherwise a fault in a
sensor that has never moved would be taken for its resolution."""
MAX_RATE_RESOLUTION_SHARE = 0.2
"""That of a counter's rate is also at most this share of its first value, so that an hour meter is
seen to stop. One count more or less still moves a level by less, being one of `level_frames`."""
MAX_ORIGIN = 1e13
"""A larger first value is a code for "no reading". Counted from it, real values have no digits."""
_SETTINGS = np.array(
    [
        MAX_ORIGIN,
        MAX_FILLED_FRAMES,
        TUNING.glitch_steps,
        TUNING.level_frames,
        TUNING.past_frames,
        TUNING.raise_frames,
    ]
)


class WindowViews(NamedTuple):
    """What a `FeatureWindow` shows after each of some frames, by frame and sensor."""

    features: Floats
    """It has a first axis for `LEVEL`, `PAST` and `SPREAD`."""
    newest: Floats
    """The values of the frame itself."""
    present_level: Floats
    """A mean so short that it holds only a fault's own frames when its alarm starts."""
    bend: Floats
    """How far the last few values are from a straight line."""
    resolution: Floats
    """The smallest change that the sensor can show."""
    origin: Floats

    def select(self, rows: Indices) -> "WindowViews":
        return WindowViews(*(each.take(rows, axis=-2) for each in self))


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

    def __init__(self, sensors: int, rates: Sequence[int] = ()) -> None:
        self._rates = list(rates)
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

    def add(self, frames: Floats) -> WindowViews:
        """Adds frames, and returns what the window shows after each."""
        frames = np.ascontiguousarray(frames, float).clip(-MAX_MAGNITUDE, MAX_MAGNITUDE)
        out = np.empty((8, *frames.shape))
        by_sensor = self.origin, self._smallest_step, self._past, self._absent_frames
        add_frames(frames, _SETTINGS, self._values, self._raw_steps, *by_sensor, out)
        newest, present_level, bend, smallest_step, origin = out[3:]
        resolution = self._resolution(smallest_step, origin)
        return WindowViews(out[:3], newest, present_level, bend, resolution, origin)

    def resolution(self) -> Floats:
        return self._resolution(self._smallest_step, self.origin)

    def _resolution(self, smallest_steps: Floats, origin: Floats) -> Floats:
        resolution = resolution_from_steps(smallest_steps, origin)
        if rates := self._rates:
            first = origin[..., rates]
            largest = np.where(first > 0, MAX_RATE_RESOLUTION_SHARE * first, np.inf)
            resolution[..., rates] = np.minimum(resolution[..., rates], largest)
        return resolution


def resolution_from_steps(smallest_steps: Floats, values: Floats) -> Floats:
    return np.asarray(np.minimum(smallest_steps, np.fmax(1, MAX_RESOLUTION_SHARE * abs(values))))
