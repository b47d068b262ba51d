"""Random cut forests: a native one in C, and one on the `rrcf` package to check it against."""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from forewarn_models.arrays import Floats
from forewarn_models.forest import _native
from forewarn_models.settings import Engine

DEFAULT_TREES = 40


class Forest(Protocol):
    """The interface of a random cut forest whose points are kept in numbered slots.

    Every tree holds every point. A point must be a contiguous float64 array.
    """

    def insert(self, slot: int, point: Floats, /) -> None:
        """Puts a point in a slot, replacing any point that the slot held."""

    def displacement(self, slot: int, /) -> float:
        """Returns the anomaly score (collusive displacement) of a slot's point."""

    def probe_many(self, points: Floats, scores: Floats, /) -> None:
        """Writes the expected score of each row if it were inserted, without inserting it.

        A score does not depend on the other rows. The native forest may have at most 256 slots.
        Its first probe after a change makes a compact copy, which takes a millisecond or two.
        """

    def freeze(self) -> None:
        """Frees the memory that probing does not need. No other method may be called afterwards."""

    def save(self) -> bytearray: ...

    def load(self, words: NDArray[np.uint32], /) -> None:
        """Loads what `save` returned. Damaged input raises `ValueError` and changes nothing."""


def create_forest(
    engine: Engine, slots: int, dimensions: int, trees: int = DEFAULT_TREES, seed: int = 0
) -> Forest:
    if engine == "native":
        return _native.Forest(trees, slots, dimensions, seed)
    from forewarn_models.forest.reference import RrcfForest

    return RrcfForest(trees, slots, dimensions, seed)
