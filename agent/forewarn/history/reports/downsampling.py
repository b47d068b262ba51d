"""The reduction of a long series of frames to the points that a plot can hold."""

import math
from collections.abc import Iterable

import numpy as np

from forewarn_models.arrays import Floats, Indices


def bucket_edges(start: int, stop: int, max_points: int, cuts: Iterable[int] = ()) -> Indices:
    """Divides frames into buckets that give about `max_points`. No bucket spans one of `cuts`."""
    frames = stop - start
    size = 1 if frames <= max_points else math.ceil(2 * frames / max_points)
    edges = {*range(start, stop, size), stop, *(cut for cut in cuts if start < cut < stop)}
    return np.array(sorted(edges))


class Downsampler:
    """A table of frames reduced to the minimum and maximum of each bucket, so that peaks survive.

    A bucket gives a point at its first frame and one at its last. One of a single frame gives one.
    """

    def __init__(self, edges: Indices, columns: int) -> None:
        self._edges = edges
        self._ends = np.column_stack([edges[:-1], edges[1:] - 1]).ravel()
        """The first and the last frame of each bucket, in turn."""
        self._at_ends = np.full((len(self._ends), columns), np.nan)
        self._low, self._high = np.full((2, len(edges) - 1, columns), np.nan)
        self._is_point = np.diff(self._ends, prepend=-1) > 0

    def add(self, first: int, values: Floats) -> None:
        """Adds consecutive frames, of which the first has the number `first`."""
        stop = first + len(values)
        ends = slice(*self._ends.searchsorted([first, stop]))
        self._at_ends[ends] = values[self._ends[ends] - first]
        buckets = slice(
            self._edges.searchsorted(first, "right") - 1, self._edges.searchsorted(stop)
        )
        starts = (self._edges[buckets] - first).clip(0)
        self._low[buckets] = np.fmin(self._low[buckets], np.fmin.reduceat(values, starts))
        self._high[buckets] = np.fmax(self._high[buckets], np.fmax.reduceat(values, starts))

    @property
    def frames(self) -> Indices:
        """The number of the frame at which each point is drawn."""
        return self._ends[self._is_point]

    @property
    def samples(self) -> Floats:
        """The values of just those frames."""
        return self._at_ends[self._is_point]

    @property
    def extremes(self) -> Floats:
        """Each bucket's minimum and maximum. The maximum is first if the series falls there."""
        falls = self._at_ends[::2] > self._at_ends[1::2]
        points = np.empty_like(self._at_ends)
        points[::2] = np.where(falls, self._high, self._low)
        points[1::2] = np.where(falls, self._low, self._high)
        return points[self._is_point]
