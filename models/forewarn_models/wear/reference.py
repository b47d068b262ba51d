"""The machine as it was when healthy, and how far later rows are from that."""

import math

import numpy as np

from forewarn_models.arrays import Flags, Floats, State, Stateful, saved_as
from forewarn_models.detectors.base import MAX_CONTRIBUTORS, Dependents
from forewarn_models.detectors.residual.memory import interleave
from forewarn_models.detectors.residual.ranges import SensorRanges
from forewarn_models.detectors.residual.relations import Relations, held_out_residuals
from forewarn_models.detectors.residual.tuning import TUNING
from forewarn_models.quantiles import median, quantile
from forewarn_models.wear.tuning import WEAR

MAX_ROWS, MAX_FIRST_ROWS, MAX_ADDED_ROWS = 512, 384, 128
GOLDEN_RATIO = (math.sqrt(5) - 1) / 2
"""Its multiples pick rows evenly, and fall into step with no cycle of the machine."""
PARTS = 16
"""The reference is cut into this many parts, whose medians show how far healthy drift goes."""
MAX_STATE_NOISE = 0.5
"""In standard deviations. A machine that changes its state in every row looks noisier than this."""


class Reference(Stateful):
    """Rows of the healthy machine, with the anomaly detector's kind of expected values.

    The first `measurements` sensors are judged, and the rest are context.
    """

    SAVED = saved_as(
        rows="_rows",
        size="_size",
        rows_seen="_rows_seen",
        resolution="_resolution",
        tolerances="_tolerances",
    )

    def __init__(
        self, sensors: int, measurements: int, period_rows: int, dependents: Dependents
    ) -> None:
        self._dependents = dependents
        self._measurements = measurements
        self._period_rows = period_rows
        self._rows = np.full((MAX_ROWS, sensors), np.nan, np.float32)
        self._resolution: Floats = np.ones(sensors)
        self._tolerances: Floats = np.zeros(sensors)
        self._size = self._rows_seen = 0

    @property
    def rows(self) -> Floats:
        return self._rows[: self._size]

    @property
    def is_ready(self) -> bool:
        return self.rows_missing <= 0

    @property
    def rows_missing(self) -> int:
        return self._period_rows - self._rows_seen

    @property
    def tolerances(self) -> Floats:
        """How far each sensor drifted while healthy. It is infinite for those not judged."""
        return np.where(self.ranges.judged, self._tolerances, np.inf)

    def learn(self, rows: Floats, resolution: Floats, ignored: Flags) -> None:
        """Takes up to `rows_missing` rows. After the last, it fits all sensors but `ignored`."""
        numbers = self._rows_seen + np.arange(len(rows))
        kept = rows[numbers * GOLDEN_RATIO % 1 < MAX_FIRST_ROWS / self._period_rows]
        self._rows[self._size : self._size + len(kept)] = kept
        self._size += len(kept)
        self._rows_seen += len(rows)
        if self.is_ready:
            self.rows[:, ignored] = np.nan
            self._refit(resolution)

    def grow(self, healthy_rows: Floats, resolution: Floats) -> None:
        rows = interleave(self.rows, _thin(healthy_rows, MAX_ADDED_ROWS))
        self._size = min(len(rows), MAX_ROWS)
        self._rows[: self._size] = _thin(rows, MAX_ROWS)
        self._refit(resolution)

    def _refit(self, resolution: Floats) -> None:
        self._resolution = resolution
        levels, noise = self._fit()
        residuals = held_out_residuals(levels, noise, self._dependents)[0] * self.ranges.scale
        residuals[np.isnan(levels)] = np.nan
        parts = np.array([median(part) for part in np.array_split(residuals, PARTS)])
        candidates = [
            quantile(abs(parts), WEAR.wander_quantile),
            quantile(abs(residuals), TUNING.tolerance_quantile) * WEAR.row_tolerance_share,
            resolution,
            self._tolerances,
        ]
        self._tolerances = np.max(candidates, axis=0)

    def _fit(self) -> tuple[Floats, Floats]:
        rows = self.rows
        spread = abs(np.diff(rows, axis=0, prepend=np.nan))
        features = np.stack([rows, rows, spread], axis=1)
        self.ranges = SensorRanges(features, self._resolution, self._measurements)
        levels = self.ranges.standardise(rows)
        noise = np.minimum(self.ranges.noise / self.ranges.scale, MAX_STATE_NOISE)
        self._relations = Relations(levels, noise, self._dependents)
        return levels, noise

    def residual(self, rows: Floats, lost_offsets: dict[int, float] | None = None) -> Floats:
        """Returns the median of each sensor's values less its expected values.

        A sensor that is missing from all rows is as expected, or keeps its offset if it has one.
        """
        scale, missing = self.ranges.scale, np.isnan(rows)
        levels = self._relations.fill_missing(self.ranges.standardise(rows))
        for sensor, offset in (lost_offsets or {}).items():
            levels[:, sensor] += offset / scale[sensor]
            missing[:, sensor] = False
        residuals, _ = self._relations.residuals(levels)
        return np.asarray(np.nan_to_num(median(np.where(missing, np.nan, residuals))) * scale)

    def extrapolation_error(self, rows: Floats) -> Floats:
        """Returns how wrong each expected value may be, for resting on sensors out of their range.

        A measurement counts only as far as the others confirm it, since the rest may be wear.
        """
        ranges = self.ranges
        residuals, _ = self._relations.residuals(ranges.standardise(rows))
        expected = rows - np.where(ranges.judged, residuals * ranges.scale, 0)
        beyond = np.min(
            [np.fmax(ranges.beyond_range(each), 0).mean(axis=0) for each in (rows, expected)],
            axis=0,
        )
        shares = np.where(ranges.judged, WEAR.measurement_slope_error, WEAR.context_slope_error)
        return np.asarray(self._relations.influence(shares * beyond / ranges.scale) * ranges.scale)

    def causes(self, residual: Floats, tolerances: Floats, rows: Floats) -> dict[int, float]:
        """Returns the few sensors whose offsets explain a residual of these rows, the main first.

        A drifting sensor spoils the expected values of its neighbours. So the one whose offset
        explains the most is chosen first. Of two that explain as much, it is the one that moved.
        """
        scale = self.ranges.scale
        moved = abs(np.nan_to_num(median(self.ranges.standardise(rows))))
        suspicion = (1 + moved) ** 0.5
        chosen: list[int] = []
        offsets: Floats = np.zeros(0)
        rest = residual
        while len(chosen) < MAX_CONTRIBUTORS:
            sizes = abs(rest) / tolerances
            sizes[chosen] = 0  # of a huge offset, rounding may leave more than a tolerance
            worst = np.argsort(-sizes, kind="stable")[: 2 * MAX_CONTRIBUTORS].tolist()
            trials = {
                sensor: self._relations.offsets(residual / scale, [*chosen, sensor])
                for sensor in worst
                if sizes[sensor] > 1
            }
            if not trials:
                break
            merits = {
                sensor: suspicion[sensor] / (1 + ((left * scale / tolerances) ** 2).sum())
                for sensor, (_, left) in trials.items()
            }
            chosen.append(max(merits, key=merits.__getitem__))
            offsets, left = trials[chosen[-1]]
            offsets, rest = offsets * scale[chosen], left * scale
        return dict(zip(chosen, offsets.tolist(), strict=True))

    def uncovered(self, rows: Floats) -> Flags:
        """Returns which rows have new context, or a value for a sensor that had none."""
        ranges = self.ranges
        unknown = ~(ranges.judged | ranges.context)
        uncovered = np.asarray(np.isfinite(rows[:, unknown]).any(axis=1))
        # Each sensor is tested alone. Of many, nearly every combination would be a new one.
        for sensor in np.flatnonzero(ranges.context):
            nearest = np.fmin.reduce(abs(rows[:, sensor] - self.rows[:, sensor, None]))
            uncovered |= nearest > WEAR.context_distance * ranges.scale[sensor]
        return uncovered

    def clear(self) -> None:
        self._size = self._rows_seen = 0
        self._tolerances[:] = 0

    def restore(self, state: State) -> None:
        super().restore(state)
        if self.is_ready:
            self._fit()


def _thin(rows: Floats, count: int) -> Floats:
    return np.asarray(rows[np.linspace(0, len(rows) - 1, min(count, len(rows))).astype(int)])
