"""Sets a damaged database aside, and copies out whatever still reads."""

import contextlib
import itertools
import sqlite3
import time
from pathlib import Path

from sqlite_utils import Database

from forewarn.store import schema

PATIENCE = 20.0
"""Seconds to spend. The rest stays in the file that was set aside."""
CHUNK = 256
_FARTHEST_LEAP = 2**24


def is_damage(error: sqlite3.Error) -> bool:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    missing = str(error).startswith(("no such table", "no such column", "Could not decode"))
    return missing or code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def set_aside(path: Path) -> Path:
    names = (path.with_name(f"{path.name}.corrupt-{number}") for number in itertools.count(1))
    aside = next(name for name in names if not name.exists())
    for suffix in ("", "-wal", "-shm"):
        with contextlib.suppress(FileNotFoundError):
            Path(f"{path}{suffix}").rename(f"{aside}{suffix}")
    return aside


def salvage(damaged: Path, db: Database) -> int:
    """Gives the number of events saved. Alarms come first, and the newest rows before the old."""
    deadline = time.monotonic() + PATIENCE
    with contextlib.suppress(sqlite3.Error), contextlib.closing(schema.read_only(damaged)) as old:
        old.execute("PRAGMA writable_schema = ON")  # reads a file that was cut short
        for table in schema.TABLES:
            with contextlib.suppress(sqlite3.Error):
                _copy(old, db, table, deadline)
    return db.table("events").count


def _copy(old: sqlite3.Connection, db: Database, table: str, deadline: float) -> None:
    """Reads downwards until a bad page, then feels for its far side in growing leaps."""
    marks = ", ".join("?" * len(db.table(table).columns))
    query = f"SELECT rowid, * FROM {table} WHERE rowid < ? ORDER BY rowid DESC LIMIT {CHUNK}"
    counter = db.execute("SELECT max(value) FROM counters WHERE name IN ('seq', 'frame')")
    below, leap = int(counter.fetchone()[0] or 0) + 100 * CHUNK, 1
    while below > 1 and leap < _FARTHEST_LEAP and time.monotonic() < deadline:
        rows, broken = [], False
        try:
            for row in old.execute(query, [below]):
                rows.append(row)
        except sqlite3.DatabaseError:
            broken = True
        with db.atomic():
            insert = f"INSERT OR IGNORE INTO {table} VALUES ({marks})"
            db.conn.executemany(insert, [row[1:] for row in rows])
        if rows:
            below, leap = min(below - 1, rows[-1][0]), 1
        elif broken:
            below, leap = below - 1 - leap // 2000, leap + 1
        else:
            return
