"""A random cut forest on the `rrcf` package."""

import warnings

import numpy as np

from forewarn_models.arrays import Floats

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # about pkg_resources
    import rrcf


class RrcfForest:
    """Every tree holds every point. Points live in numbered slots."""

    def __init__(self, trees: int, seed: int) -> None:
        self._trees = [rrcf.RCTree(random_state=seed * trees + n) for n in range(trees)]

    def insert(self, slot: int, point: Floats) -> float:
        """Put a point in a slot, in place of any other, and give its collusive displacement."""
        for tree in self._trees:
            if slot in tree.leaves:
                tree.forget_point(slot)
            tree.insert_point(point.copy(), slot)
        return self.displacement(slot)

    def displacement(self, slot: int) -> float:
        return float(np.mean([tree.codisp(slot) for tree in self._trees]))
