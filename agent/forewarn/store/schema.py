"""The database's tables, and how it is opened."""

import sqlite3
from pathlib import Path

from sqlite_utils import Database

from forewarn.errors import InputError

FILE = "forewarn.db"
TABLES = ("counters", "alarms", "outbox", "events", "layouts", "frames")
"""Most precious first."""

# Step n takes a database from version n to n + 1. A released step never changes: add another.
MIGRATIONS = [
    """
    CREATE TABLE counters (name TEXT PRIMARY KEY, value NUMERIC NOT NULL);
    CREATE TABLE events (
        seq INTEGER PRIMARY KEY,
        time REAL NOT NULL,
        odometer REAL NOT NULL,
        payload TEXT NOT NULL
    );
    CREATE TABLE outbox (seq INTEGER PRIMARY KEY);
    CREATE TABLE alarms (
        machine TEXT, alarm TEXT, kind TEXT,
        state TEXT NOT NULL,
        PRIMARY KEY (machine, alarm, kind)
    );
    CREATE TABLE layouts (
        id INTEGER PRIMARY KEY,
        machine TEXT NOT NULL,
        step REAL NOT NULL,
        sensors TEXT NOT NULL
    );
    CREATE TABLE frames (
        id INTEGER PRIMARY KEY,
        layout INTEGER NOT NULL,
        time REAL NOT NULL,
        odometer REAL NOT NULL,
        statistics BLOB NOT NULL,
        telemetry BLOB
    );
    """,
]


def connect(path: Path, alone: bool = False) -> Database:
    """Open for writing, and bring up to this release's version.

    `alone` shuts readers out, for a disk that has no room for the index that they would share.
    """
    db = Database(sqlite3.connect(path, timeout=1, check_same_thread=False), execute_plugins=False)
    try:
        if alone:
            db.execute("PRAGMA locking_mode = EXCLUSIVE")
        version = checked_version(db.conn, path)
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = FULL")  # in WAL mode, less loses commits with the power
        db.execute("PRAGMA secure_delete = OFF")  # wiping old frames would wear an SD card
        db.execute("PRAGMA cache_size = -500")
        db.execute("PRAGMA wal_autocheckpoint = 250")  # 1 MB, as much as is reserved
        for number, script in enumerate(MIGRATIONS[version:], version + 1):
            db.conn.executescript(f"BEGIN; {script} PRAGMA user_version = {number}; COMMIT;")
    except BaseException:
        db.close()
        raise
    return db


def read_only(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)


def checked_version(connection: sqlite3.Connection, path: Path) -> int:
    version: int = connection.execute("PRAGMA user_version").fetchone()[0]
    if version > len(MIGRATIONS):
        raise InputError(
            f"{path} has format {version}, newer than this release's {len(MIGRATIONS)}; "
            "it was left untouched; upgrade Forewarn, or choose another data_dir"
        )
    return version
