"""The reference forest, built on the `rrcf` package."""

import warnings

import numpy as np
from numpy.typing import NDArray

from forewarn_models.arrays import Floats

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # about pkg_resources
    import rrcf


class RrcfForest:
    """A `Forest` built on the `rrcf` package.

    It saves only its points, so its scores after a restart agree in distribution but not exactly.
    """

    def __init__(self, trees: int, slots: int, dimensions: int, seed: int) -> None:
        self._trees = [rrcf.RCTree(random_state=seed * trees + n) for n in range(trees)]
        self._points = np.full((slots, dimensions), np.nan)

    def insert(self, slot: int, point: Floats, /) -> None:
        self._points[slot] = _round_like_native(point)
        for tree in self._trees:
            if slot in tree.leaves:
                tree.forget_point(slot)
            tree.insert_point(self._points[slot].copy(), slot)

    def displacement(self, slot: int, /) -> float:
        return float(np.mean([tree.codisp(slot) for tree in self._trees]))

    def _probe(self, point: Floats) -> float:
        spare_slot, point = len(self._points), _round_like_native(point)
        for tree in self._trees:
            tree.insert_point(point, spare_slot)
        score = self.displacement(spare_slot)
        for tree in self._trees:
            tree.forget_point(spare_slot)
        return score

    def probe_many(self, points: Floats, scores: Floats, /) -> None:
        scores[:] = [self._probe(point) for point in points]

    def freeze(self) -> None:
        """Does nothing, because this forest probes by inserting."""

    def save(self) -> bytearray:
        return bytearray(self._points.tobytes())

    def load(self, words: NDArray[np.uint32], /) -> None:
        for slot, point in enumerate(words.view(float).reshape(self._points.shape)):
            if not np.isnan(point).any():
                self.insert(slot, point)


def _round_like_native(point: Floats) -> Floats:
    """Returns the point as the native forest stores it: finite, and rounded to float32.

    `rrcf` raises an error on NaN, and on float64 values with no other value between them.
    """
    return np.nan_to_num(point).clip(-1e30, 1e30).astype(np.float32).astype(float)
