"""Summarising: adding stored frames to the hourly and daily summaries, in order of frame id.

This one procedure serves live frames, imports, the migration from format 1, and the rebuilding of
summaries that a salvage could not recover. Adding a frame a second time changes nothing.
"""

import contextlib
import sqlite3
from collections import defaultdict
from collections.abc import Sequence

import msgspec
import numpy as np
from sqlite_utils import Database

from forewarn.store import schema, space, summary_tables
from forewarn.store.frame_format import FrameLayout, FrameRow, machine_layouts, read_layouts
from forewarn.store.summary_format import (
    PERIOD_S,
    Period,
    SummaryRow,
    combine_health,
    combine_statistics,
    pack_start_flags,
    period_start,
)

BATCH_FRAMES = 500
"""Frames wait until there are this many, so that the summaries are seldom rewritten."""
BATCH_BYTES = 2**19
"""A batch ends early once it has this many bytes of statistics. That bounds its time and memory."""
BACKLOG_FRAMES = 2 * BATCH_FRAMES
"""With this many frames waiting, batches get their own commits. Live frames seldom reach it."""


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
        starts = {layout: row.start_flags() for layout, row in rows.items()}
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
            changed[layout] = SummaryRow(
                id=added[-1].id,
                layout=layout,
                period=self._period,
                time=start,
                running_time_s=added[-1].running_time_s,
                statistics=combine_statistics(statistics),
                health=health,
                health_frames=health_frames,
                frame_starts=pack_start_flags(starts[layout]),
            )


def read_batch(
    connection: sqlite3.Connection, layouts: dict[int, FrameLayout], after_id: int
) -> tuple[list[FrameRow], int]:
    """Returns the next batch's undamaged frames of these layouts, and the last id scanned."""
    query = "SELECT * FROM frames WHERE id > ? ORDER BY id LIMIT ?"
    frames, size = [], 0
    with contextlib.closing(connection.execute(query, (after_id, BATCH_FRAMES))) as cursor:
        while size < BATCH_BYTES and (columns := cursor.fetchone()):
            after_id = columns[0]
            try:
                frame = msgspec.convert(columns, FrameRow)
            except msgspec.ValidationError:
                continue
            size += len(frame.statistics)
            layout = layouts.get(frame.layout)
            if layout and layout.fits(frame.statistics) and schema.are_plausible_times(frame.time):
                frames.append(frame)
    return frames, after_id


def count_waiting_frames(db: Database) -> int:
    """Returns how many stored frames are not yet summarised, counting any gaps in their ids."""
    newest_id: int = db.execute("SELECT max(id) FROM frames").fetchone()[0] or 0
    return newest_id - summary_tables.read_progress(db.conn).last_frame_id


def summarise_batch(db: Database) -> None:
    """Adds the next batch of frames to the stored summaries, within the caller's transaction."""
    layouts = read_layouts(db)
    after_id = summary_tables.read_progress(db.conn).last_frame_id
    frames, last_id = read_batch(db.conn, layouts, after_id)
    for period in PERIOD_S:
        builder = SummaryBuilder(db.conn, period, layouts)
        builder.add(frames)
        summary_tables.write_rows(db, builder.changed_rows())
    summary_tables.mark_summarised(db, last_id)


def summarise_oldest_frames(db: Database) -> None:
    """Makes sure that the frames which retention would delete next are summarised."""
    query = f"SELECT max(id) FROM frames WHERE {space.oldest_rows_sql('frames')}"
    last_id = db.execute(query).fetchone()[0] or 0
    for _ in range(space.DELETE_BATCH_ROWS):  # each batch takes at least one frame
        if summary_tables.read_progress(db.conn).last_frame_id >= last_id:
            return
        summarise_batch(db)
