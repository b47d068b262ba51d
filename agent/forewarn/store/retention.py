"""Retention: deleting frames, summaries and events that are too old, or exceed the size limit."""

from sqlite_utils import Database

from forewarn.config.schema import StorageSettings
from forewarn.store import summary_tables
from forewarn.store.space import DELETE_BATCH_ROWS, delete_oldest_rows, oldest_rows_sql, used_bytes
from forewarn.store.summarising import summarise_oldest_frames

GRACE_DIVISOR, MAX_GRACE_S = 10, 7200.0
"""Deletion waits until a row is overdue by a tenth of its retention time, or by two hours if that
is less. A commit for each row as it expired would wear out an SD card.
"""
SUMMARY_SHARE = 0.25
"""The part of the size limit that summaries keep when space is short. Of the default limit, that
holds five years for 200 sensors, and leaves most of the space to frames.
"""
HEADROOM_BYTES, MAX_HEADROOM_SHARE = 4e6, 0.05
"""Deletion starts this far below the size limit, to leave room for the journal of 1 MB and for the
rows that arrive before the next check.
"""


def delete_batch(
    db: Database, settings: StorageSettings, running_time_s: float, read_seq: int
) -> bool:
    """Deletes one small batch from each table that needs it. Returns whether more may be due.

    A frame is summarised before it is deleted. An undelivered event is never deleted: one that
    is in the outbox, or after `read_seq`, up to which every reader has got.
    """
    is_delivered_sql = _is_delivered_sql(read_seq)
    deleted_counts = [
        _delete_expired(db, "frames", "TRUE", running_time_s, settings.keep_frames),
        _delete_expired(db, "events", is_delivered_sql, running_time_s, settings.keep_events),
    ]
    with summary_tables.counting_bytes(db):
        deleted_counts += [
            _delete_expired(db, table, "TRUE", running_time_s, settings.keep_summaries)
            for table in summary_tables.TABLES.values()
        ]
    max_bytes = settings.max_megabytes * 1e6
    if used_bytes(db) <= max_bytes - min(HEADROOM_BYTES, MAX_HEADROOM_SHARE * max_bytes):
        return DELETE_BATCH_ROWS in deleted_counts
    return bool(_delete_excess(db, max_bytes, read_seq))


def _delete_excess(db: Database, max_bytes: float, read_seq: int) -> int:
    """Deletes a batch of the rows that are first to go at the size limit. Returns how many."""
    if summary_tables.read_progress(db.conn).used_bytes > SUMMARY_SHARE * max_bytes and (
        count := summary_tables.delete_oldest(db, "hour") or summary_tables.delete_oldest(db, "day")
    ):
        return count
    summarise_oldest_frames(db)
    return delete_least_needed(db, read_seq)


def delete_least_needed(db: Database, read_seq: int) -> int:
    """Deletes a batch of the oldest rows, but no undelivered event. Returns how many."""
    events = f"{oldest_rows_sql('events')} AND {_is_delivered_sql(read_seq)}"
    return (
        delete_oldest_rows(db, "frames")
        or summary_tables.delete_oldest(db, "hour")
        or db.execute(f"DELETE FROM events WHERE {events}").rowcount
        or summary_tables.delete_oldest(db, "day")
    )


def _is_delivered_sql(read_seq: int) -> str:
    return f"seq <= {read_seq} AND seq NOT IN (SELECT seq FROM outbox)"


def _delete_expired(
    db: Database, table: str, condition: str, running_time_s: float, max_age_s: float
) -> int:
    """Deletes a batch of expired rows once the grace period has passed. Returns how many."""
    expired = f"FROM {table} WHERE {oldest_rows_sql(table)} AND {condition} AND odometer < ?"
    overdue = db.execute(
        f"SELECT 1 {expired}",
        [running_time_s - max_age_s - min(max_age_s / GRACE_DIVISOR, MAX_GRACE_S)],
    ).fetchall()
    if not overdue:
        return 0
    if table == "frames":
        summarise_oldest_frames(db)
    return db.execute(f"DELETE {expired}", [running_time_s - max_age_s]).rowcount
