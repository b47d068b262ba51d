"""One pass over a history that counts how each column's values move, in bounded memory."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from forewarn.history.inference.sample import RowSample
from forewarn.history.reader import HistoryTable
from forewarn.history.validity import Validity, equals_any, remove_invalid
from forewarn_models.arrays import Floats, fill_forward

GAP_PERIODS = 30
"""Rows that are more than this many periods apart have a gap between them."""
MAX_KEPT_CHANGES = 500
"""Enough to see how a column moves, in memory that does not grow with the history."""
CHANGE = np.dtype([("row", "i8"), ("step", "f8"), ("at_gap", "?")])


@dataclass(frozen=True)
class ColumnStatistics:
    """The figures of one column's valid values. A change is a difference from the value before."""

    readings: int
    lowest: float
    highest: float
    rises: int
    falls: int
    resets: int
    """The falls to less than half of the value before, as when a counter wraps."""
    rises_by_one: int
    largest_step: float
    pattern: int
    """A checksum of the rows in which it rose and fell."""
    first_changes: np.ndarray
    """The first `MAX_KEPT_CHANGES` changes, as records of type `CHANGE`."""
    sample: Floats
    """Its values in a `RowSample`, from its first one on."""
    sample_times: Floats
    invalid: dict[float, int]
    out_of_range: int

    @property
    def changes(self) -> int:
        return self.rises + self.falls

    @property
    def span(self) -> float:
        return self.highest - self.lowest


class _Tally:
    """The running figures of all columns."""

    def __init__(self, columns: int) -> None:
        self.counts = np.zeros((6, columns), np.int64)
        """The readings, rises, falls, resets, rises by one, and the pattern."""
        self.lowest, self.highest, self._last = np.full((3, columns), np.nan)
        self.largest_step = np.zeros(columns)
        self.first_changes = [np.empty(0, CHANGE)] * columns
        self._rows_seen = 0

    def add(self, values: Floats, at_gap: np.ndarray) -> None:
        rows = self._rows_seen + np.arange(len(values))
        filled = fill_forward(self._last, values)
        before, steps = filled[:-1], values - filled[:-1]
        rose, fell = steps > 0, steps < 0
        changes_before = self.counts[1] + self.counts[2]
        counted = ~np.isnan(values), rose, fell, fell & (values < before / 2), steps == 1
        self.counts[:-1] += [flags.sum(axis=0) for flags in counted]
        self.counts[-1] += _scramble(rows) @ (rose.view(np.int8) - fell.view(np.int8))
        self.lowest = np.fmin(self.lowest, np.fmin.reduce(values))
        self.highest = np.fmax(self.highest, np.fmax.reduce(values))
        self.largest_step = np.fmax(self.largest_step, np.fmax.reduce(abs(steps)))
        changed = rose | fell
        for column in np.flatnonzero(changed.any(axis=0) & (changes_before < MAX_KEPT_CHANGES)):
            at = np.flatnonzero(changed[:, column])[: MAX_KEPT_CHANGES - changes_before[column]]
            added = np.rec.fromarrays([rows[at], steps[at, column], at_gap[at]], dtype=CHANGE)
            self.first_changes[column] = np.append(self.first_changes[column], added)
        self._last, self._rows_seen = filled[-1].copy(), self._rows_seen + len(values)


def _scramble(rows: np.ndarray) -> np.ndarray:
    """Returns weights such that different sets of rows almost never have the same sum."""
    mixed = (rows + 1) * 0x2545F4914F6CDD1D
    return np.asarray((mixed ^ mixed >> 29) * 0x5851F42D4C957F2D)


def measure_columns(
    history: HistoryTable, validities: dict[str, Validity]
) -> tuple[dict[str, ColumnStatistics], RowSample]:
    """Returns the figures of the columns in `validities`, and a sample of their valid values."""
    names, by_column = list(validities), list(validities.values())
    columns = [history.columns.index(name) for name in names]
    tally, sample = _Tally(len(names)), RowSample(history.row_count, len(names))
    rejected: list[Counter[float | None]] = [Counter() for _ in names]
    last_time = np.nan
    for times, block in history.blocks():
        values = block[:, columns]
        for column, removed in remove_invalid(values, by_column).items():
            _count_by_code(removed, by_column[column].invalid, rejected[column])
        tally.add(values, abs(np.diff(times, prepend=last_time)) > GAP_PERIODS * history.period)
        sample.add(times, values)
        last_time = times[-1]

    def of_column(column: int) -> ColumnStatistics:
        readings, rises, falls, resets, rises_by_one, pattern = tally.counts[:, column].tolist()
        known, counts = sample.known(column), rejected[column]
        return ColumnStatistics(
            readings,
            tally.lowest.item(column),
            tally.highest.item(column),
            rises,
            falls,
            resets,
            rises_by_one,
            tally.largest_step.item(column),
            pattern,
            tally.first_changes[column],
            known,
            sample.times[len(sample.times) - len(known) :],
            {code: count for code, count in counts.items() if code is not None and count},
            counts[None],
        )

    return {name: of_column(column) for column, name in enumerate(names)}, sample


def _count_by_code(removed: Floats, codes: Sequence[float], counts: Counter[float | None]) -> None:
    """Counts each invalid code, and under None the other values, which were out of range."""
    for code in codes:
        is_code = equals_any(removed, [code])
        counts[code] += int(is_code.sum())
        removed = removed[~is_code]
    counts[None] += len(removed)
