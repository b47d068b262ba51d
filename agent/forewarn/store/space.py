"""Functions that measure the space in use in the database, and free some of it."""

from sqlite_utils import Database

DELETE_BATCH_ROWS = 100
"""Rows deleted in one transaction. It is small because a deletion needs journal space too."""


def page_bytes(db: Database, pragma: str) -> int:
    """Returns the bytes in the pages that `pragma` counts: `page_count` or `freelist_count`."""
    pages, size = (db.execute(f"PRAGMA {name}").fetchone()[0] for name in (pragma, "page_size"))
    return int(pages * size)


def used_bytes(db: Database) -> int:
    """Returns the bytes in use. SQLite reuses freed pages, so the file grows only if this does."""
    return page_bytes(db, "page_count") - page_bytes(db, "freelist_count")


def oldest_rows_sql(table: str, count: int = DELETE_BATCH_ROWS) -> str:
    """Returns an SQL condition for a table's oldest rows. Rowids are in order of age."""
    return f"rowid IN (SELECT rowid FROM {table} ORDER BY rowid LIMIT {count})"


def delete_oldest_rows(db: Database, table: str, count: int = DELETE_BATCH_ROWS) -> int:
    """Deletes up to `count` rows, and returns how many were deleted."""
    return db.execute(f"DELETE FROM {table} WHERE {oldest_rows_sql(table, count)}").rowcount
