"""Deletes what is too old, or too much."""

from sqlite_utils import Database

from forewarn.config.schema import Storage
from forewarn.store.database import SHED, page_bytes, shed_frames

_DELIVERED = "seq NOT IN (SELECT seq FROM outbox)"


def trim(db: Database, settings: Storage, odometer: float) -> bool:
    """One small batch of each kind. Says whether there may be more to do."""
    deleted = 0
    for table, key, age, may in (
        ("frames", "id", settings.keep_frames, "1"),
        ("events", "seq", settings.keep_events, _DELIVERED),
    ):
        # Rows are in order of age, so only the first few need to be looked at.
        oldest = f"SELECT {key} FROM {table} ORDER BY {key} LIMIT {SHED}"
        query = f"DELETE FROM {table} WHERE {key} IN ({oldest}) AND odometer < ? AND {may}"
        deleted = max(deleted, db.execute(query, [odometer - age]).rowcount)
    if used_bytes(db) <= settings.max_megabytes * 1e6:
        return deleted == SHED
    oldest = f"SELECT seq FROM events ORDER BY seq LIMIT {SHED}"
    query = f"DELETE FROM events WHERE seq IN ({oldest}) AND {_DELIVERED}"
    return bool(shed_frames(db, SHED) or db.execute(query).rowcount)


def used_bytes(db: Database) -> int:
    """SQLite reuses freed pages, so the file stops growing when this does."""
    return page_bytes(db, "page_count") - page_bytes(db, "freelist_count")
