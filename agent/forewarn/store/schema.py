"""The database's tables and migrations, and the functions that open it and detect damage."""

import contextlib
import sqlite3
from collections.abc import Sized
from pathlib import Path

from sqlite_utils import Database

from forewarn.errors import InputError

DATABASE_FILE = "forewarn.db"
PAGE_SIZE = 4096
MAX_PLAUSIBLE_VERSION = 2**20
"""A higher format number means a damaged header, not a later release."""
_MAX_PLAUSIBLE_TIME_S = 1e11
"""About 3,000 years."""
_DAMAGE_MESSAGES = (
    "no such table",
    "no such column",
    "Could not decode",
    "unsupported file format",
)
"""The starts of error messages that mean damage, although SQLite's code does not say so."""

_SUMMARY_COLUMNS_2 = """
        id INTEGER PRIMARY KEY,
        layout INTEGER NOT NULL,
        period TEXT NOT NULL,
        time REAL NOT NULL,
        odometer REAL NOT NULL,
        statistics BLOB NOT NULL,
        health REAL,
        health_frames INTEGER NOT NULL,
        frame_starts BLOB NOT NULL,
        UNIQUE (time, layout)
    """
"""The columns of both summary tables in format 2. They are part of that step, and never change."""

# Step n takes a database from version n to n + 1. A released step never changes: add another.
# The `odometer` columns hold the agent's total running time, in seconds, when the row was made.
# Retention goes by running time, so that a wrong clock cannot delete anything.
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
    f"""
    ALTER TABLE frames ADD COLUMN health REAL;
    CREATE TABLE hourly_summaries ({_SUMMARY_COLUMNS_2});
    CREATE TABLE daily_summaries ({_SUMMARY_COLUMNS_2});
    CREATE TABLE summary_progress (last_frame_id INTEGER NOT NULL, used_bytes INTEGER NOT NULL);
    INSERT INTO summary_progress VALUES (0, 0);
    """,
]


class DamagedRowError(sqlite3.DatabaseError):
    """An error raised for a value that SQLite accepts but the agent cannot have written."""

    sqlite_errorcode = sqlite3.SQLITE_CORRUPT


def error_code(error: sqlite3.Error) -> int:
    """Returns SQLite's extended error code, or 0 for an error raised by Python's own module."""
    return getattr(error, "sqlite_errorcode", 0)


def is_damage(error: sqlite3.Error) -> bool:
    corrupt = error_code(error) & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
    return corrupt or str(error).startswith(_DAMAGE_MESSAGES)


def are_plausible_times(*seconds: float) -> bool:
    """Returns whether all these values could be times. Damaged bytes mostly read as far larger."""
    return all(abs(each) < _MAX_PLAUSIBLE_TIME_S for each in seconds)


def placeholders(values: Sized) -> str:
    """Returns the SQL `?, ?, ?`, with one parameter for each value."""
    return ", ".join("?" * len(values))


def connect(path: Path, exclusive: bool = False) -> Database:
    """Opens the database for writing. A new one gets its tables; an older one needs `migrate`.

    `exclusive` locks readers out. It is for a disk with no space for the index that they would
    share.
    """
    db = Database(sqlite3.connect(path, timeout=1, check_same_thread=False), execute_plugins=False)
    try:
        if exclusive:
            db.execute("PRAGMA locking_mode = EXCLUSIVE")
        version = check_version(db.conn, path)
        db.execute(f"PRAGMA page_size = {PAGE_SIZE}")  # salvage cannot trust the header's size
        db.execute("PRAGMA journal_mode = WAL")
        # In WAL mode, any lower setting can lose commits in a power cut.
        db.execute("PRAGMA synchronous = FULL")
        db.execute("PRAGMA secure_delete = OFF")  # wiping old frames would wear an SD card
        db.execute("PRAGMA cache_size = -500")  # 500 KiB
        db.execute("PRAGMA wal_autocheckpoint = 250")  # 1 MB, the journal's preallocated size
        if not version:
            migrate(db.conn)
    except BaseException:
        db.close()
        raise
    return db


def migrate(connection: sqlite3.Connection) -> None:
    """Brings the database to this release's format, with one transaction for each step."""
    version = read_version(connection)
    for number, script in enumerate(MIGRATIONS[version:], version + 1):
        connection.executescript(f"BEGIN; {script} PRAGMA user_version = {number}; COMMIT;")


def read_version(connection: sqlite3.Connection) -> int:
    return int(connection.execute("PRAGMA user_version").fetchone()[0])


def connect_read_only(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)


def check_version(connection: sqlite3.Connection, path: Path) -> int:
    """Returns the format number, after checking that the tables match it.

    Raises `InputError` for a later release's database, and `sqlite3.Error` for damage.
    """
    version = read_version(connection)
    if not 0 <= version <= MAX_PLAUSIBLE_VERSION:
        raise DamagedRowError(f"its format number reads {version}")
    if version > len(MIGRATIONS):
        raise InputError(
            f"{path} has format {version}, newer than this release's {len(MIGRATIONS)}; "
            "it was left untouched; upgrade Forewarn, or choose another data_dir"
        )
    with contextlib.closing(sqlite3.connect(":memory:")) as reference:
        reference.executescript("".join(MIGRATIONS[:version]))
        expected = _table_columns(reference)
    try:
        found = _table_columns(connection)
    except UnicodeDecodeError as error:  # SQLite's error message quotes the damaged text
        raise DamagedRowError("its schema is malformed") from error
    if not expected <= found or (found and not version):
        raise DamagedRowError(f"its tables are not those of format {version}")
    return version


def _table_columns(connection: sqlite3.Connection) -> set[tuple[object, ...]]:
    query = "SELECT t.name, c.* FROM sqlite_master AS t, pragma_table_info(t.name) AS c"
    return set(connection.execute(query))
