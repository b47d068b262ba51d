"""Each sensor's drift from the reference: its size, its past, and its sudden changes."""

import numpy as np

from forewarn_models.arrays import Floats, Stateful, saved_as
from forewarn_models.quantiles import interpolated_quantile, median, quantile
from forewarn_models.wear.averaging import WINDOW_BINS
from forewarn_models.wear.history import History
from forewarn_models.wear.tuning import WEAR

WANDER_LAG = 4
"""In points. Over the levels of a history, this gives every power of two from 4 bins up."""
EDGE_BINS = 3
"""A sudden change is seen in the median of this many bins."""
REPAIR_TESTS = ((EDGE_BINS, 0.15), (WINDOW_BINS, 0.5))
"""Each pair is a number of latest bins, and the quantile of the window before them that they are
compared with. The quick test takes a low one, since a few hours of low load can hide wear."""
SLIGHT_TOLERANCE_SHARE, SLIGHT_DRIFT_SHARE = 0.3, 0.05
"""A change below these shares of the tolerance or of the drift is too slight to count as the start
of a drift, or as growth."""


class Drift(Stateful):
    """A tracker of the residuals against the reference, in each sensor's own unit."""

    SAVED = saved_as(bins="_bins", level="level", tolerances="tolerances", history="_history")

    def __init__(self, sensors: int) -> None:
        self._bins = np.zeros((2 * WINDOW_BINS, sensors))
        self.level: Floats = np.zeros(sensors)
        """The median residual of the last window."""
        self.tolerances: Floats = np.full(sensors, np.inf)
        self._history = History(sensors, median)
        for _ in range(WINDOW_BINS):
            self._history.add(self.level)

    def add(self, residual: Floats) -> None:
        self._bins[:-1] = self._bins[1:]
        self._bins[-1] = residual
        self.level = median(self._bins[WINDOW_BINS:])
        self._history.add(self.level)

    def replace(self, residual: Floats, bins: float) -> None:
        """Takes this residual as the level, and forgets the last `bins` of the way to it."""
        self._bins[:] = self.level = residual
        self._history.forget(bins)

    def widen_tolerances(self, tolerances: Floats) -> None:
        """Makes each at least this wide. A sensor that was not judged until now gets this one."""
        self.tolerances = np.maximum(np.nan_to_num(self.tolerances, posinf=0), tolerances)

    @property
    def latest(self) -> Floats:
        return median(self._bins[-EDGE_BINS:])

    @property
    def is_present(self) -> bool:
        """Whether the latest bins have enough drift for the alarm. The level shows an end late."""
        return min(self.excess(self.latest), self.excess(self._bins[-1])) >= WEAR.raising_excess

    @property
    def earlier(self) -> Floats:
        """The level one window ago."""
        return median(self._bins[:WINDOW_BINS])

    def excess(self, residual: Floats) -> float:
        """Returns the root sum of squares of how far it is beyond each tolerance, in tolerances."""
        return float(np.linalg.norm(np.fmax(abs(residual) / self.tolerances - 1, 0)))

    def wander(self) -> Floats:
        """Returns how far each level has gone both up and down. Wear goes only one way."""
        points = self._history.points_by_time(min_points=2 * WANDER_LAG)
        changes = points[WANDER_LAG:] - points[:-WANDER_LAG]
        rise, fall = (quantile(sign * changes, WEAR.wander_quantile) for sign in (1, -1))
        return np.asarray(np.minimum(rise, fall).max(axis=0, initial=0), float)

    def shares_of(self, direction: Floats, residuals: Floats) -> Floats:
        """Returns how much of `direction` there is in one residual or in each of several."""
        weights = direction / self.tolerances**2
        return np.asarray(residuals @ weights / (direction @ weights))

    def undone(self, accepted: Floats, min_excess: float) -> Floats | None:
        """Returns the drift that a repair has just removed, if there was one.

        `accepted` is an older drift that became part of the reference. A repair removes that too.
        """
        bins = self._bins + accepted
        for count, rank in REPAIR_TESTS:
            before = bins[-count - WINDOW_BINS : -count]
            worn = median(before)
            if self.excess(worn) >= min_excess:
                usual = interpolated_quantile(self.shares_of(worn, before), rank)
                after = median(bins[-count:])
                left = self.shares_of(worn, after)
                is_gone = left < WEAR.repair_share * usual and self.excess(usual * worn) > 0
                is_replaced = self.excess(after - left * worn) >= self.excess(worn) / 2
                if is_gone and not is_replaced:  # by a drift in other sensors
                    return worn
        return None

    def step(self) -> Floats | None:
        """Returns the change that came at once one window ago, if there was one and it lasted."""
        step = self.level - self.earlier
        if self.excess(step) < WEAR.raising_excess:
            return None
        before = median(self._bins[WINDOW_BINS - EDGE_BINS : WINDOW_BINS])
        after = median(self._bins[WINDOW_BINS : WINDOW_BINS + EDGE_BINS])
        edge, later = self.shares_of(step, np.array([after - before, self.latest - after]))
        return step if edge >= WEAR.step_share and abs(later) <= 1 - WEAR.step_share else None

    def age(self, sensor: int) -> float:
        """Returns how many bins ago a sensor's drift began."""
        ages, levels = self._history.series(sensor)
        healthy = levels * np.sign(self.level[sensor]) <= self._slight_change(sensor)
        # A level is a median, and so is half a window late.
        return float(ages[healthy].min(initial=ages.max(initial=0))) + WINDOW_BINS / 2

    def came_gradually(self, sensor: int, size: float) -> bool:
        """Returns whether a drift that has just ended grew slowly to this size."""
        ages, levels = self._history.series(sensor)
        before = ages > WINDOW_BINS
        ages, shares = ages[before], levels[before] / size
        small, large = (ages[shares < each].min(initial=np.inf) for each in (0.25, 0.75))
        return bool(small > large + WEAR.gradual_windows * WINDOW_BINS)

    def growth(self, sensor: int, age: float) -> float:
        """Returns a drift's growth a bin over the later half of its age, as a share of its size."""
        ages, levels = self._history.series(sensor)
        bins = max(age / 2 - WINDOW_BINS / 2, WINDOW_BINS / 2)
        then = np.interp(bins, ages, levels) if len(ages) else self.level[sensor]
        growth = self.level[sensor] - then
        is_steady = abs(growth) < self._slight_change(sensor)
        return 0.0 if is_steady else float(growth / (self.level[sensor] or np.inf) / bins)

    def _slight_change(self, sensor: int) -> float:
        tolerance, drift = self.tolerances.item(sensor), abs(self.level.item(sensor))
        return float(max(SLIGHT_TOLERANCE_SHARE * tolerance, SLIGHT_DRIFT_SHARE * drift))
