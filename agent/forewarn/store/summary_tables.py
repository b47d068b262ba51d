"""Reading and writing the two tables of summaries, and the table that records their progress.

The functions that only read also work on a format 1 database, which has none of these tables.
"""

import contextlib
import math
import sqlite3
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import msgspec
from sqlite_utils import Database

from forewarn.store import schema, space
from forewarn.store.frame_format import FrameLayout
from forewarn.store.summary_format import Period, SummaryRow, parse_summary, period_start

TABLES: dict[Period, str] = {"hour": "hourly_summaries", "day": "daily_summaries"}
FIRST_FORMAT = 2
"""The first database format that has these tables."""
READ_BATCH_ROWS = 200
"""Rows fetched by one query. For 1,000 sensors they take 4 MB."""
DELETE_BATCH_SUMMARIES = 24
"""Rows deleted at a time to make space. It is small because a row may cover a whole day."""


class Progress(NamedTuple):
    """The one row of `summary_progress`. It changes in the same transaction as the summaries."""

    last_frame_id: int = 0
    """Every frame up to this id has been summarised."""
    used_bytes: int = 0
    """The space that the summaries and their indexes take."""


def read_progress(connection: sqlite3.Connection) -> Progress:
    if schema.read_version(connection) < FIRST_FORMAT:
        return Progress()
    try:
        row = connection.execute("SELECT * FROM summary_progress").fetchone()
        return msgspec.convert(row, Progress)
    except msgspec.ValidationError as error:
        raise schema.DamagedRowError("the progress of the summaries is damaged") from error


def mark_summarised(db: Database, frame_id: int) -> None:
    db.execute("UPDATE summary_progress SET last_frame_id = ?", [frame_id])


def read_rows(
    connection: sqlite3.Connection,
    period: Period,
    layouts: dict[int, FrameLayout],
    since: float,
    until: float,
) -> Iterator[SummaryRow]:
    """Yields the undamaged rows of these layouts with `since <= time < until`, in order of time."""
    if schema.read_version(connection) < FIRST_FORMAT:
        return
    query = f"""SELECT * FROM {TABLES[period]} WHERE (time, layout) > (?, ?) AND time < ?
        AND layout IN ({schema.placeholders(layouts)}) ORDER BY time, layout LIMIT ?"""
    after = (since, -math.inf)
    while rows := connection.execute(query, (*after, until, *layouts, READ_BATCH_ROWS)).fetchall():
        last = SummaryRow._make(rows[-1])
        after = (last.time, last.layout)
        for row in map(parse_summary, rows):
            if row and row.layout in layouts and layouts[row.layout].fits(row.statistics):
                yield row


def has_outlived_detail(
    connection: sqlite3.Connection,
    period: Period,
    layouts: dict[int, FrameLayout],
    since: float,
    until: float,
) -> bool:
    """Returns whether any hour in this range has lost its frames, or any day its hours."""
    if schema.read_version(connection) < FIRST_FORMAT:
        return False
    detail = "frames" if period == "hour" else TABLES["hour"]
    query = f"""SELECT 1 FROM {TABLES[period]} WHERE time >= ? AND time < ?
        AND layout IN ({schema.placeholders(layouts)})
        AND id < ifnull((SELECT min(id) FROM {detail}), id + 1) LIMIT 1"""
    return bool(
        connection.execute(query, (period_start(since, period), until, *layouts)).fetchall()
    )


def write_rows(db: Database, rows: Sequence[SummaryRow]) -> None:
    """Stores each row, unless a newer version of it is already stored."""
    with counting_bytes(db):
        for row in sorted(rows, key=lambda row: row.id):  # this order packs SQLite's pages best
            table = TABLES[row.period]
            older = f"DELETE FROM {table} WHERE time = ? AND layout = ? AND id < ?"
            db.execute(older, [row.time, row.layout, row.id])
            db.execute(f"INSERT OR IGNORE INTO {table} VALUES ({schema.placeholders(row)})", row)


def delete_oldest(db: Database, period: Period) -> int:
    """Deletes a batch of the rows that were last changed longest ago. Returns how many."""
    with counting_bytes(db):
        return space.delete_oldest_rows(db, TABLES[period], DELETE_BATCH_SUMMARIES)


@contextlib.contextmanager
def counting_bytes(db: Database) -> Iterator[None]:
    """Keeps `Progress.used_bytes` up to date. Every change to the summaries is made inside it.

    SQLite can give a table's size only by reading the whole table.
    """
    before = space.used_bytes(db)
    yield
    if growth := space.used_bytes(db) - before:
        db.execute("UPDATE summary_progress SET used_bytes = used_bytes + ?", [growth])
