"""The handling of consecutive rows that have the same time, in blocks that start with the time."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from forewarn.formatting import format_time
from forewarn.history.reader.report import ReadReport
from forewarn_models.arrays import Floats

_MAX_GROUP_CELLS = 2_000_000
"""A larger group of rows with one time, as from a stuck clock, is split to limit memory."""
_MAX_JOIN_CANDIDATES = 8
"""A row is compared with only this many earlier rows of its time, so that joining stays quick."""


def keep_equal_times_together(blocks: Iterable[Floats]) -> Iterator[Floats]:
    """Yields the same rows in new blocks, so that no run of equal times spans two blocks."""
    pending = None
    for block in blocks:
        block = block if pending is None else np.concatenate([pending, block])
        other_times = np.flatnonzero(block[:, 0] != block[-1, 0])
        if len(other_times):
            cut = other_times[-1] + 1
        else:
            cut = len(block) if block.size > _MAX_GROUP_CELLS else 0
        pending = block[cut:]
        if cut:
            yield block[:cut]
    if pending is not None and len(pending):
        yield pending


def positions_in_groups(is_group_start: NDArray[np.bool_]) -> Floats:
    """Returns each row's position in its group of consecutive rows, counted from 0."""
    indexes = np.arange(len(is_group_start), dtype=np.float64)
    return np.asarray(indexes - np.maximum.accumulate(np.where(is_group_start, indexes, 0)))


def count_conflicting_rows(block: Floats) -> int:
    """Returns how many rows have the time of the row before them, but a different value."""
    repeated = np.flatnonzero(block[1:, 0] == block[:-1, 0])
    return int((np.abs(block[repeated + 1] - block[repeated]) > 0).any(axis=1).sum())


def spread_equal_times(block: Floats, resolution_s: float) -> Floats:
    """Spaces the rows of each time evenly over the following `resolution_s` seconds, in place."""
    is_new_time = np.diff(block[:, 0], prepend=np.nan) != 0
    groups = np.cumsum(is_new_time) - 1
    block[:, 0] += resolution_s * positions_in_groups(is_new_time) / np.bincount(groups)[groups]
    return block


def join_equal_times(block: Floats, source_name: str, report: ReadReport) -> Floats:
    """Joins rows that have the same time and agree wherever both have a value.

    Rows that disagree are all kept.
    """
    repeats = (np.flatnonzero(block[1:, 0] == block[:-1, 0]) + 1).tolist()
    if not repeats:
        return block
    keep = np.ones(len(block), bool)
    group: list[int] = []  # The rows that are kept so far for the current time.
    for last_repeat, index in pairwise([-1, *repeats]):
        row = block[index]
        if index != last_repeat + 1:
            group = [index - 1]
        for earlier in group[-_MAX_JOIN_CANDIDATES:]:
            if not (np.abs(block[earlier] - row) > 0).any():
                np.fmax(block[earlier], row, out=block[earlier])  # Fills in the missing values.
                keep[index] = False
                break
        else:
            group.append(index)
    joined, conflicting = np.flatnonzero(~keep).tolist(), [row for row in repeats if keep[row]]
    for label, rows in (
        ("rows joined with another of the same time", joined),
        ("rows kept that repeat a time with other values", conflicting),
    ):
        if rows:
            report.add_count(label, f"{source_name}, {format_time(block[rows[0], 0])}", len(rows))
    return block[keep]
