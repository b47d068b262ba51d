"""Limits on sensors, and the predictor that applies a limit to a forecast."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from forewarn_models.arrays import Floats
from forewarn_models.forecast.forecaster import ForecastWindow
from forewarn_models.predictors.base import Risk, sigmoid
from forewarn_models.settings import Limit

EXCESS_DECIMALS = 10
"""The distance to a limit is rounded to this, so that 200.3 - 195.3 is not "above 5"."""
MAX_EXCESS = 1e290
"""Rounding a larger distance would overflow. A float64 read in the wrong byte order can be one."""


@dataclass(frozen=True)
class RuleTuning:
    """The tuned numbers of `RuleAnalyzer`.

    The two weights and the bias were fitted over eight limits on a solar plant and the simulator.
    """

    crossing_weight: float = 1.4
    approach_weight: float = 1.8
    bias: float = -1.3
    crossing_gain: float = 2
    """The crossing, in half-widths of the interval, is multiplied by this before arcsinh."""

    # The approach is clipped to this range, so that a steep slope cannot outweigh the forecast.
    min_approach: float = -0.5
    max_approach: float = 2

    # The slope blends two fitted lines: the short one reacts sooner, the long one is steadier.
    short_slope_frames: int = 8
    long_slope_frames: int = 24
    short_slope_share: float = 2 / 3
    long_slope_share: float = 1 / 3


def slope_filter(frames: int, window: int) -> Floats:
    """Returns the weights whose dot product with a window is the slope of its last `frames`."""
    age = np.arange(window)[::-1]
    centred = ((frames - 1) / 2 - age) * (age < frames)
    return np.asarray(centred / (centred @ centred))


TUNING = RuleTuning()
_SHORT_SLOPE = slope_filter(TUNING.short_slope_frames, TUNING.long_slope_frames)
_LONG_SLOPE = slope_filter(TUNING.long_slope_frames, TUNING.long_slope_frames)
_SLOPE = TUNING.short_slope_share * _SHORT_SLOPE + TUNING.long_slope_share * _LONG_SLOPE


class BoundLimit:
    """A `Limit` with its sensors' names resolved to columns, ready to be applied to arrays."""

    def __init__(self, limit: Limit, names: Sequence[str]) -> None:
        self.columns = np.array([names.index(sensor) for sensor in limit.sensors])
        self.setpoint = names.index(limit.setpoint) if limit.setpoint else None
        self.low = -np.inf if limit.low is None else limit.low
        self.high = np.inf if limit.high is None else limit.high

    def origin(self, values: Floats) -> Floats | float:
        """Returns the value that the band is measured from: the set-point's, or else 0."""
        return 0.0 if self.setpoint is None else values[..., self.setpoint, None]

    def excess_by_side(self, values: Floats) -> Floats:
        """Returns `excess` for each end that the band has, along a new first axis."""
        level = values[..., self.columns] - self.origin(values)
        sides = (level - self.high, self.high), (self.low - level, self.low)
        excesses = np.array([excess for excess, end in sides if math.isfinite(end)])
        return excesses.round(EXCESS_DECIMALS)

    def excess(self, values: Floats) -> Floats:
        """Returns how far each sensor is outside the band: negative inside it, NaN if unknown."""
        level = values[..., self.columns] - self.origin(values)
        excess: Floats = np.maximum(level - self.high, self.low - level)
        return excess.clip(-MAX_EXCESS, MAX_EXCESS).round(EXCESS_DECIMALS)


class DistanceToLimit:
    """The distance and trend of a limit's sensors, by window and sensor; NaN for one not ready."""

    def __init__(self, limit: BoundLimit, window: ForecastWindow, horizon: int) -> None:
        self._columns, self._shape, self._horizon = limit.columns, window.ready.shape, horizon
        self.known = np.isfinite(limit.excess(np.where(window.ready, 0.0, np.nan)))
        known = self.known[:, None]
        past = np.where(known, limit.excess(window.past[:, -len(_SLOPE) :]), np.nan)
        self.ahead = np.where(known, limit.excess(window.forecast[:, :horizon]), np.nan)
        """The forecast excess, which has an axis for the frames ahead."""
        self.gap = np.maximum(-past[:, -1], 0)
        self.slope = (_SLOPE * np.ascontiguousarray(past.swapaxes(1, 2))).sum(axis=2)

    def risk(self, probabilities: Floats) -> Risk:
        """Returns the alarm's risk, from the probability for each window and sensor of the limit.

        The alarm is due when the forecast crosses the limit, or else when the slope would.
        """
        crosses = np.asarray((self.ahead > 0).any(axis=2))
        sensor_frames = self.gap / np.maximum(self.slope, 1e-30)
        frames_by_slope = np.fmin.reduce(sensor_frames, axis=1, initial=self._horizon)
        frames = np.where(crosses.any(axis=1), crosses.argmax(axis=1) + 1, np.ceil(frames_by_slope))
        contributions = np.zeros(self._shape)
        contributions[:, self._columns] = np.fmax(probabilities, 0) ** 2
        probability = np.fmax.reduce(probabilities, axis=1)
        return Risk(probability, np.maximum(frames, 1), lambda n: contributions[n])


@dataclass(frozen=True)
class RuleAnalyzer:
    """A predictor of a limit alarm that applies the limit to the forecast, for `train` to try.

    The risk is a logistic model of two features, neither of which has a unit:

    - The crossing: how far the forecast goes beyond the limit, relative to its interval.
    - The approach: the share of the distance to the limit that the recent slope would cover.

    The forecast alone warns late, since it has learned that most excursions turn back. The slope
    alone gives many false warnings.

    Weakness: it uses frame means, so it is late for a limit that only peaks of noise cross.
    """

    alarm: str
    limit: BoundLimit
    horizon: int

    def assess(self, window: ForecastWindow) -> dict[str, Risk]:
        distance = DistanceToLimit(self.limit, window, self.horizon)
        margin = window.margin[:, : self.horizon, self.limit.columns] + 1e-30

        crossing = np.arcsinh(TUNING.crossing_gain * (distance.ahead / margin).max(axis=1))
        approach = distance.slope * self.horizon / (distance.gap + margin[:, 0])
        approach = np.minimum(np.maximum(approach, TUNING.min_approach), TUNING.max_approach)
        probabilities = sigmoid(
            TUNING.crossing_weight * crossing + TUNING.approach_weight * approach + TUNING.bias
        )

        return {self.alarm: distance.risk(probabilities)}
