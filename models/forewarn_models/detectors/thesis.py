"""RRCF+CAD, exactly as its thesis gives it."""

import numpy as np

from forewarn_models.arrays import Floats, State, restore, snapshot
from forewarn_models.detectors.base import Detection, Suspect
from forewarn_models.detectors.rrcf_forest import RrcfForest

_FIELDS = ("_points", "_scores", "_shingle", "_count", "_frames")


class ThesisDetector:
    """A sliding window of raw shingles in a random cut forest, with conformal p-values.

    A frame's score is its collusive displacement (Guha et al., "Robust Random Cut Forest Based
    Anomaly Detection on Streams"), and its p-value is that score's rank among the window's.

    Cost: one deletion and one insertion in each tree.
    Weakness: it learns a lasting fault within a few frames, lets the sensor with the widest range
    decide, and by construction flags a `significance` share of healthy frames.
    """

    def __init__(
        self,
        sensors: int,
        window: int,
        shingle: int = 3,
        significance: float = 0.003,
        trees: int = 40,
        seed: int = 0,
    ) -> None:
        self._significance = significance
        self._forest = RrcfForest(trees, seed)
        self._shingle = np.full((shingle, sensors), np.nan)
        self._points = np.zeros((window, shingle * sensors))
        self._scores = np.zeros(window)
        self._count = 0
        self._frames = 0

    def update(self, values: Floats) -> Detection | None:
        if np.isnan(values).all():
            return None
        self._shift_in(values)
        window = len(self._scores)
        slot = self._count % window
        self._points[slot] = np.nan_to_num(self._shingle.ravel())
        score = self._forest.insert(slot, self._points[slot])
        self._count += 1
        if self._count == window:
            self._scores[:] = [self._forest.displacement(slot) for slot in range(window)]
        if self._count <= window:
            return None
        p_value = (int(np.count_nonzero(self._scores >= score)) + 1) / (window + 1)
        self._scores[slot] = score
        active = p_value <= self._significance
        return Detection(score, p_value, active, self._suspects(values) if active else ())

    def _shift_in(self, values: Floats) -> None:
        """A missing value repeats the one before it; a first value fills the whole shingle."""
        latest = np.where(np.isnan(values), self._shingle[-1], values)
        shifted = np.vstack([self._shingle[1:], latest])
        self._shingle = np.where(np.isnan(shifted), latest, shifted)

    def _suspects(self, values: Floats) -> tuple[Suspect, ...]:
        # Cuts fall in proportion to raw range, so raw distance is what isolated the point.
        usual = np.median(self._points[:, -len(values) :], axis=0)
        distance = np.nan_to_num(np.abs(self._shingle - usual)).max(axis=0)
        shares = distance / (distance.sum() or 1)
        return tuple(
            Suspect(int(n), float(self._shingle[-1, n]), float(usual[n]), float(shares[n]))
            for n in np.argsort(-shares)[:3]
        )

    def accept(self) -> None:
        """The sliding window already accepts everything."""

    def state(self) -> State:
        return snapshot(self, *_FIELDS)

    def restore(self, state: State) -> None:
        restore(self, state, *_FIELDS)
        for slot in range(min(self._count, len(self._scores))):
            self._forest.insert(slot, self._points[slot])
