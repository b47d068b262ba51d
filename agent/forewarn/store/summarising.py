"""Summarising: adding stored frames to the hourly and daily summaries, in order of frame id.

This one procedure serves live frames, imports, the migration from format 1, and the rebuilding of
summaries that a salvage could not recover. Adding a frame a second time changes nothing.
"""

import contextlib
import sqlite3

import msgspec
from sqlite_utils import Database

from forewarn.store import schema, space, summary_tables
from forewarn.store.frame_format import FrameLayout, FrameRow, read_layouts
from forewarn.store.summary_format import PERIOD_S

BATCH_FRAMES = 500
"""Frames wait until there are this many, so that the summaries are seldom rewritten."""
BATCH_BYTES = 2**19
"""A batch ends early once it has this many bytes of statistics. That bounds its time and memory."""
BACKLOG_FRAMES = 2 * BATCH_FRAMES
"""With this many frames waiting, batches get their own commits. Live frames seldom reach it."""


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
    from forewarn.store.summary_building import SummaryBuilder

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
