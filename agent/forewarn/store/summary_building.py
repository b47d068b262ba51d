"""The arithmetic of summaries: combining frames, and earlier summaries, into summary rows."""

import sqlite3
import zlib
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from forewarn.core.signals.angles import CircularMean
from forewarn.store import summary_tables
from forewarn.store.frame_format import STATISTICS_FIELDS, FrameLayout, FrameRow, machine_layouts
from forewarn.store.summary_format import PERIOD_S, Period, SummaryRow, period_start
from forewarn_models.arrays import Flags

_MAX_COUNT = np.iinfo(np.int32).max


class SummaryBuilder:
    """A builder of updated summary rows for one period. It only reads from the database."""

    def __init__(
        self, connection: sqlite3.Connection, period: Period, layouts: dict[int, FrameLayout]
    ) -> None:
        self._connection = connection
        self._period = period
        self._layouts = layouts
        self._changed: dict[tuple[str, float], dict[int, SummaryRow]] = defaultdict(dict)
        """By machine and start of the period, and then by layout."""

    def changed_rows(self) -> list[SummaryRow]:
        return [row for rows in self._changed.values() for row in rows.values()]

    def add(self, frames: Sequence[FrameRow]) -> None:
        """Adds frames, given in order of id. Each counts wholly in the period where it starts."""
        groups = defaultdict(list)
        for frame in frames:
            start = period_start(frame.time, self._period)
            groups[self._layouts[frame.layout].machine, start].append(frame)
        for (machine, start), group in groups.items():
            self._add_to_period(machine, start, group)

    def _add_to_period(self, machine: str, start: float, frames: list[FrameRow]) -> None:
        layouts = machine_layouts(self._layouts, machine)
        stored = summary_tables.read_rows(self._connection, self._period, layouts, start, start + 1)
        changed = self._changed[machine, start]
        rows = {row.layout: row for row in stored} | changed
        starts = {layout: _start_flags(row) for layout, row in rows.items()}
        for layout in {frame.layout for frame in frames} - starts.keys():
            starts[layout] = np.zeros(PERIOD_S[self._period], np.bool_)
        uncounted = defaultdict(list)
        for frame in frames:
            if frame.layout in rows and frame.id <= rows[frame.layout].id:
                continue
            second = int(frame.time // 1 - start)
            # Only an imported frame can be a copy. A live one repeats a time if the clock is reset.
            if frame.telemetry is None and any(flags[second] for flags in starts.values()):
                continue
            starts[frame.layout][second] = True
            uncounted[frame.layout].append(frame)
        for layout, added in uncounted.items():
            earlier = [rows[layout]] if layout in rows else []
            statistics = [row.statistics for row in earlier] + [each.statistics for each in added]
            health, health_frames = combine_health(
                [(row.health, row.health_frames) for row in earlier]
                + [(each.health, 1) for each in added]
            )
            names = self._layouts[layout]
            angles = [names.sensors.index(name) for name in names.angles]
            changed[layout] = SummaryRow(
                id=added[-1].id,
                layout=layout,
                period=self._period,
                time=start,
                running_time_s=added[-1].running_time_s,
                statistics=combine_statistics(statistics, angles),
                health=health,
                health_frames=health_frames,
                frame_starts=zlib.compress(np.packbits(starts[layout]).tobytes()),
            )


def _start_flags(row: SummaryRow) -> Flags:
    """Returns the row's `frame_starts` with one element for each second."""
    packed = np.frombuffer(zlib.decompress(row.frame_starts), np.uint8)
    return np.unpackbits(packed, count=PERIOD_S[row.period]).view(np.bool_)


def combine_statistics(parts: Sequence[bytes], angles: Iterable[int] = ()) -> bytes:
    """Returns the statistics of all the samples in these parts, which have the same sensors.

    A sensor that has no samples in any part stays missing. The sensors at the positions `angles`
    get a circular mean.
    """
    table = np.frombuffer(b"".join(parts), STATISTICS_FIELDS).reshape(len(parts), -1)
    present = (table["count"] > 0) & np.isfinite(table["mean"])
    counts = np.where(present, table["count"], 0)
    total = counts.sum(axis=0, dtype=np.int64)
    means = np.where(present, table["mean"], np.nan)
    # Weights that add up to 1 keep the sum from overflowing.
    mean = np.nansum(means * (counts / np.maximum(total, 1)), axis=0)
    combined = np.empty(table.shape[1], STATISTICS_FIELDS)
    # Clipping makes a constant's mean exact, and a missing sensor's mean NaN.
    combined["mean"] = np.clip(mean, np.fmin.reduce(means), np.fmax.reduce(means))
    for column in (each for each in angles if total[each]):
        direction, known = CircularMean(), table[present[:, column], column]
        for angle, count in known[["mean", "count"]].tolist():
            direction.add(angle, count)
        combined["mean"][column] = direction.close()
    combined["low"] = np.fmin.reduce(np.where(present, table["low"], np.nan))
    combined["high"] = np.fmax.reduce(np.where(present, table["high"], np.nan))
    combined["count"] = np.minimum(total, _MAX_COUNT)
    return combined.tobytes()


def combine_health(parts: Iterable[tuple[float | None, int]]) -> tuple[float | None, int]:
    """Combines pairs of a mean health and its number of frames into one such pair."""
    known = [(health, frames) for health, frames in parts if health is not None]
    total = sum(frames for _, frames in known)
    return (sum(health * frames for health, frames in known) / total if total else None), total
