"""Scores from a random cut forest, and their p-values by conformal anomaly detection (CAD)."""

import numpy as np

from forewarn_models.arrays import Floats
from forewarn_models.detectors.residual.tuning import TUNING
from forewarn_models.forest import create_forest
from forewarn_models.quantiles import interpolated_quantile
from forewarn_models.random_numbers import fixed_uniform
from forewarn_models.settings import Engine

BLOCK_ROWS = 16
"""Neighbouring rows are alike, so the forest and the calibration take turns by whole blocks."""
JITTER = 0.05
"""Points are moved by up to this. Among identical points, any other would score the highest."""
MIN_P_VALUE = 1e-30


class ConformalScorer:
    """A scorer of deviations, fitted on healthy ones that the relations were not fitted on.

    Half of them grow the forest (Guha et al., "Robust Random Cut Forest Based Anomaly Detection on
    Streams"), and the scores of the other half calibrate it. Unlike in Ryu's RRCF+CAD, a frame is
    scored without being inserted, so a lasting fault does not become normal.

    All deviations are by frame, symptom and sensor.
    """

    def __init__(self, deviations: Floats, engine: Engine) -> None:
        grows = np.arange(len(deviations)) // min(BLOCK_ROWS, len(deviations) // 2) % 2 == 0
        self._grow(_spaced(deviations[grows], TUNING.forest_points), engine)
        calibration = _spaced(deviations[~grows], 2 * TUNING.forest_points)
        self._scores = np.sort(self.score(calibration))
        # One tolerance is never rare, even on a machine that has not moved at all.
        one_tolerance = self.score(np.eye(1, deviations.shape[-1])[None]).item()
        rare = interpolated_quantile(self._scores, 1 - TUNING.tail_p_value)
        self._tail_start = max(rare, one_tolerance)

    def _grow(self, deviations: Floats, engine: Engine) -> None:
        points = _points(deviations)
        points += fixed_uniform(-JITTER, JITTER, points.shape)
        self._size, dimensions = points.shape
        self._forest = create_forest(engine, self._size, dimensions, TUNING.trees)
        for slot, point in enumerate(points):
            self._forest.insert(slot, point)
        self._forest.freeze()

    def score(self, deviations: Floats) -> Floats:
        """Returns the collusive displacements, which are at most the size of the forest."""
        scores = np.empty(len(deviations))
        self._forest.probe_many(_points(deviations), scores)
        return scores

    def p_values(self, scores: Floats) -> Floats:
        """Returns, for each score, the share of healthy frames that score at least as high."""
        # The scores are lowered by float32's rounding, so that a tie counts as a tie.
        higher = len(self._scores) - self._scores.searchsorted(scores * (1 - 1e-6))
        ranked = np.maximum((higher + 1) / (len(self._scores) + 1), TUNING.tail_p_value)
        tail_start = np.asarray(self._tail_start)
        ratios = self._odds(tail_start) / self._odds(np.maximum(scores, tail_start))
        in_tail = np.maximum(TUNING.tail_p_value * ratios**TUNING.tail_exponent, MIN_P_VALUE)
        return np.where(scores > tail_start, in_tail, ranked)

    def _odds(self, scores: Floats) -> Floats:
        """Unlike a score, its odds keep growing with the distance from the forest's points."""
        return np.asarray(scores / np.maximum(self._size - scores, 1e-9))


def _points(deviations: Floats) -> Floats:
    """Returns the worst deviation in each group of sensors, squared with its sign.

    Both the groups and the square keep many small deviations from outweighing one large.
    """
    high, low, sensors = deviations.max(axis=1), deviations.min(axis=1), deviations.shape[2]
    if sensors > (groups := TUNING.forest_dimensions):
        starts = np.arange(groups) * sensors // groups
        high, low = np.maximum.reduceat(high, starts, 1), np.minimum.reduceat(low, starts, 1)
    return np.ascontiguousarray(np.where(high >= -low, high * high, -low * low), float)


def _spaced(rows: Floats, most: int) -> Floats:
    return rows[np.linspace(0, len(rows) - 1, min(most, len(rows)), dtype=int)]
