"""The frames of a replay, kept on disk until it is known which of them the report will plot."""

from array import array
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from forewarn.config.schema import Machine
from forewarn.core.blocks import Assessments
from forewarn.history.coverage import ActivityTracker, has_data
from forewarn.history.reader.rows.disk_storage import SpillFile
from forewarn.history.reports.plot_data import as_float32
from forewarn_models.arrays import Floats

_MACHINE_SERIES = 4
"""The time, the activity, the score and the health figure."""


class StoredFrames(NamedTuple):
    """Consecutive frames with data. The last four arrays have a column for each sensor."""

    first: int
    """The number of frames with data before these."""
    times: Floats
    activities: Floats
    score: Floats
    health: Floats
    mean: Floats
    expected: Floats
    low: Floats
    high: Floats


class FrameStore:
    """A temporary file of the frames with data, which are read back by their number."""

    def __init__(self, machine: Machine) -> None:
        self._sensors = len(machine.sensors)
        self._tracker = ActivityTracker(machine)
        self._spill = SpillFile()
        self._first_frames, self._positions = array("q", [0]), array("q")
        self._statistics = array("b")
        """How many each block has: two, or four if its frames have extremes besides their means."""

    def __len__(self) -> int:
        return self._first_frames[-1]

    def add(self, block: Assessments) -> None:
        frames, rows, activities = block.frames, has_data(block.frames), self._tracker.update(block)
        if not rows.any():
            return
        series = np.array([frames.times, activities, block.score, block.health])[:, rows]
        statistics = [frames.mean, block.expected]
        statistics += [frames.low, frames.high] if (frames.low < frames.high).any() else []
        self._positions.append(self._spill.write(series))
        # Single precision is enough for a plot, and halves the file.
        self._spill.write(as_float32(np.array(statistics)[:, rows]))
        self._statistics.append(len(statistics))
        self._first_frames.append(len(self) + int(rows.sum()))

    def read(self, start: int, stop: int, columns: Sequence[int]) -> Iterator[StoredFrames]:
        """Yields the frames from `start` up to `stop` in blocks, with only these sensors."""
        for index in range(bisect_right(self._first_frames, start) - 1, len(self._positions)):
            first, end = self._first_frames[index : index + 2]
            if first >= stop:
                return
            series, statistics = self._read_block(index, end - first)
            rows = slice(max(start - first, 0), stop - first)
            mean, expected, *extremes = statistics[:, rows][..., columns]
            values = (*series[:, rows], mean, expected, *(extremes or (mean, mean)))
            yield StoredFrames._make((first + rows.start, *values))

    def _read_block(self, index: int, frames: int) -> tuple[Floats, Floats]:
        position, statistics = self._positions[index], self._statistics[index]
        series = self._spill.read(position, _MACHINE_SERIES, frames)
        position += series.nbytes
        values = self._spill.read(position, statistics, frames * self._sensors, "<f4")
        return series, values.reshape(statistics, frames, self._sensors)
