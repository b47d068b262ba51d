"""A long series in little memory: recent points in full, and older ones ever more coarsely."""

from collections.abc import Callable, Iterator

import numpy as np

from forewarn_models.arrays import Floats, Stateful, saved_as

LEVELS, POINTS, RATIO = 9, 48, 2
"""With bins of three hours, the first level spans six days and the last four years."""


class History(Stateful):
    """A series of bins, kept at several resolutions as in a round-robin database.

    Level 0 has a point for each bin. Each further level has one for every `RATIO` points of the
    level below, which `combine` makes from them along the first axis. NaN means "not known".
    """

    SAVED = saved_as(points="points", bins="bins")

    def __init__(self, columns: int, combine: Callable[[Floats], Floats]) -> None:
        self.points = np.full((LEVELS, POINTS, columns), np.nan, np.float32)
        """Indexed by level, by time with the newest last, and by column."""
        self.bins = 0
        self._combine = combine

    def add(self, values: Floats) -> None:
        self.bins += 1
        for level, points in enumerate(self.points):
            if self.bins % RATIO**level:
                break
            points[:-1] = points[1:]
            points[-1] = self._combine(self.points[level - 1, -RATIO:]) if level else values

    def levels(self) -> Iterator[tuple[Floats, Floats]]:
        """Yields each level's points, finest first, after the ages of their middles in bins."""
        for level, points in enumerate(self.points):
            length = RATIO**level
            if count := min(self.bins // length, POINTS):
                ages = self.bins % length + length * (np.arange(count, 0, -1) - 0.5)
                yield ages, points[-count:]

    def points_by_time(self, min_points: int) -> Floats:
        """Returns the levels that have this many points so far, by time, level and column."""
        return self.points[self.bins // RATIO ** np.arange(LEVELS) >= min_points].swapaxes(0, 1)

    def series(self, column: int) -> tuple[Floats, Floats]:
        """Returns the ages and known values of a column, newest first, at the finest resolution."""
        all_ages, values = np.zeros(0), np.zeros(0)
        for ages, points in self.levels():
            older = (ages > all_ages.max(initial=0)) & ~np.isnan(points[:, column])
            all_ages = np.append(all_ages, ages[older][::-1])
            values = np.append(values, points[older, column][::-1])
        return all_ages, values

    def forget(self, bins: float = np.inf, columns: list[int] | slice = slice(None)) -> None:
        """Makes the newest `bins` unknown in these columns."""
        for ages, points in self.levels():
            points[np.count_nonzero(ages > bins) :, columns] = np.nan
