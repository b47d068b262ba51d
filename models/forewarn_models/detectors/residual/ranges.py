"""What the default detector knows of each sensor alone, and which frames are unlike any seen."""

import numpy as np

from forewarn_models.arrays import Floats, Indices
from forewarn_models.detectors.base import Coverage
from forewarn_models.detectors.residual.features import LEVEL, PAST, SPREAD
from forewarn_models.quantiles import quantile

MIN_KNOWN_SHARE = 0.2
"""A sensor is ignored until it has a value in this share of the rows."""
NOISE_SPREADS = 2
"""Levels this many usual spreads apart can differ by noise alone."""
RANGE_MARGIN = 0.5
"""A level is out of range if it is beyond those seen by this share of their span."""
CONTEXT_DISTANCE = 0.5
"""Context is unfamiliar if no row is within this many standard deviations on every sensor."""
ROUNDING_DIVISOR = 10
"""The resolution divided by this is added, so that rounding makes no constant unfamiliar."""
SEVERAL_STATES_NOISES = 2
"""There are several states if a sensor's standard deviation is this many times its noise."""
MIN_MOST = 3
"""Fewer sensors than this are never "most" of a machine, since one fault can move two."""
MOVING_MEDIANS = 5
"""A sensor is moving if it is this many times farther from its past level than it usually is."""


class SensorRanges:
    """Each sensor's range, scale and noise in rows of features.

    The first `measurements` sensors are judged, and the rest are context.
    """

    def __init__(self, rows: Floats, resolution: Floats, measurements: int) -> None:
        self._known = np.isfinite(rows[:, LEVEL]).mean(axis=0) >= MIN_KNOWN_SHARE
        self.judged = self._known & (np.arange(len(resolution)) < measurements)
        self.context = self._known & ~self.judged
        levels = np.where(self._known, rows[:, LEVEL].astype(float), 0)
        self.resolution = resolution
        self.mean = np.nanmean(levels, axis=0)
        self._deviation = np.nanstd(levels, axis=0)
        self.scale = np.maximum(self._deviation, resolution)
        self.spread = np.maximum(quantile(rows[:, SPREAD], 0.5), 0)
        self.noise = np.maximum(NOISE_SPREADS * self.spread, resolution)
        self._low, self._high = np.nanmin(levels, axis=0), np.nanmax(levels, axis=0)
        self._margin = RANGE_MARGIN * (self._high - self._low) + self.noise
        self._usual_change = np.maximum(quantile(abs(levels - rows[:, PAST]), 0.5), resolution)
        self._most = max(MIN_MOST, np.count_nonzero((self._high > self._low) & self.judged) / 2)
        """How many sensors are "most": half of those that vary."""

    def standardise(self, levels: Floats) -> Floats:
        return np.asarray(np.where(self._known, levels - self.mean, 0) / self.scale)

    def beyond_range(self, levels: Floats) -> Floats:
        """Returns how far each level is beyond those seen. It is negative among them."""
        return np.where(self._known, np.maximum(levels - self._high, self._low - levels), 0)

    def count_out_of_range(self, levels: Floats) -> Indices:
        """Counts the sensors in one row of levels, or in each of several."""
        return np.asarray((self.beyond_range(levels) > self._margin).sum(axis=-1))

    def are_most_out_of_range(self, levels: Floats) -> bool:
        return bool(self.count_out_of_range(levels) >= self._most)

    def are_most_moving(self, features: Floats) -> bool:
        moving = abs(features[LEVEL] - features[PAST]) > MOVING_MEDIANS * self._usual_change
        return bool(np.count_nonzero(moving) >= self._most)

    def is_context_unfamiliar(self, levels: Floats, normal_rows: Floats) -> bool:
        near = CONTEXT_DISTANCE * self._deviation + self.resolution / ROUNDING_DIVISOR
        far = abs(normal_rows[:, LEVEL, self.context] - levels[self.context]) > near[self.context]
        return bool(far.any(axis=1).all())

    def coverage(self, origin: Floats) -> Coverage:
        """Returns whether the rows seem to hold a stopped machine, one state, or several."""
        span = self._high - self._low
        at_zero = np.maximum(abs(origin + self._low), abs(origin + self._high)) <= self.noise
        if self.judged.any() and (at_zero | (span == 0))[self.judged].mean() >= 0.5:
            return "stopped"
        varies = self._deviation > SEVERAL_STATES_NOISES * self.noise
        return "several states" if varies.any() else "one state"
