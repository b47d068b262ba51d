"""The arithmetic of angles in degrees, for which 359 and 1 are neighbours."""

import math

import numpy as np

from forewarn_models.arrays import Floats

TURN = 360.0
HALF_TURN = TURN / 2
MEAN_DECIMALS = 9
"""A mean is rounded to this many decimals, so that 350 and 10 give 0 and not 359.99999999999994."""


def within_circle(angles: Floats | float, lowest: Floats | float, decimals: int) -> Floats:
    """Returns the same directions, rounded, from `lowest` up to but not including a turn more."""
    return np.asarray(np.round((np.round(angles, decimals) - lowest) % TURN + lowest, decimals))


def nearest_turn(angles: Floats, centre: Floats | float) -> Floats:
    """Returns the same directions, each within half a turn of `centre`."""
    return np.asarray(angles + TURN * np.round((centre - angles) / TURN))


class CircularMean:
    """An accumulator of angles, which gives the direction of the sum of their unit vectors.

    The mean is from 0 up to 360, or from -180 up to 180 if any of the angles was negative.
    """

    def __init__(self) -> None:
        self._east = self._north = self._lowest = 0.0

    def add(self, angle: float, weight: float = 1.0) -> None:
        self._east += weight * math.sin(math.radians(angle))
        self._north += weight * math.cos(math.radians(angle))
        if angle < 0:
            self._lowest = -HALF_TURN

    def close(self) -> float:
        """Returns the mean of the angles since the last call."""
        mean = round(math.degrees(math.atan2(self._east, self._north)), MEAN_DECIMALS)
        mean = round((mean - self._lowest) % TURN + self._lowest, MEAN_DECIMALS)
        self._east = self._north = self._lowest = 0.0
        return mean
