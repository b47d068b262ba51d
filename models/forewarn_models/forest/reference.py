"""The forest on the `rrcf` package."""

import warnings

import numpy as np
from numpy.typing import NDArray

from forewarn_models.arrays import Floats

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # about pkg_resources
    import rrcf


class RrcfForest:
    """Saves only its points, so after a restart its scores agree in distribution, not exactly."""

    def __init__(self, trees: int, slots: int, dimensions: int, seed: int) -> None:
        self._trees = [rrcf.RCTree(random_state=seed * trees + n) for n in range(trees)]
        self._points = np.full((slots, dimensions), np.nan)

    def insert(self, slot: int, point: Floats, /) -> None:
        self._points[slot] = _digestible(point)
        for tree in self._trees:
            if slot in tree.leaves:
                tree.forget_point(slot)
            tree.insert_point(self._points[slot].copy(), slot)

    def displacement(self, slot: int, /) -> float:
        return float(np.mean([tree.codisp(slot) for tree in self._trees]))

    def probe(self, point: Floats, /) -> float:
        visitor, point = len(self._points), _digestible(point)
        for tree in self._trees:
            tree.insert_point(point, visitor)
        score = self.displacement(visitor)
        for tree in self._trees:
            tree.forget_point(visitor)
        return score

    def save(self) -> bytearray:
        return bytearray(self._points.tobytes())

    def load(self, words: NDArray[np.uint32], /) -> None:
        for slot, point in enumerate(words.view(float).reshape(self._points.shape)):
            if not np.isnan(point).any():
                self.insert(slot, point)


def _digestible(point: Floats) -> Floats:
    """As the native forest sees it. `rrcf` raises on NaN, and on neighbouring float64s."""
    return np.nan_to_num(point).clip(-1e30, 1e30).astype(np.float32).astype(float)
