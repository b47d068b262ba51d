"""The database's tables, and how it is opened."""

import contextlib
import sqlite3
from pathlib import Path

from sqlite_utils import Database

from forewarn.errors import InputError

FILE = "forewarn.db"
PAGE_SIZE = 4096
HIGHEST_VERSION = 2**20
"""A format number beyond this is damage, and not a later release's."""
_SIGNS_OF_DAMAGE = (
    "no such table",
    "no such column",
    "Could not decode",
    "unsupported file format",
)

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


class DamagedRow(sqlite3.DatabaseError):
    """A value that SQLite reads without complaint, but that the agent cannot have written."""

    sqlite_errorcode = sqlite3.SQLITE_CORRUPT


def error_code(error: sqlite3.Error) -> int:
    """SQLite's extended code. An error that Python's module raises by itself has none."""
    return getattr(error, "sqlite_errorcode", 0)


def is_damage(error: sqlite3.Error) -> bool:
    corrupt = error_code(error) & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
    return corrupt or str(error).startswith(_SIGNS_OF_DAMAGE)


def plausible(*seconds: float) -> bool:
    """Whether these could be times. Damaged bytes mostly read as far larger numbers."""
    return all(abs(each) < 1e11 for each in seconds)


def connect(path: Path, alone: bool = False) -> Database:
    """Open for writing, and bring up to this release's version.

    `alone` shuts readers out, for a disk that has no room for the index that they would share.
    """
    db = Database(sqlite3.connect(path, timeout=1, check_same_thread=False), execute_plugins=False)
    try:
        if alone:
            db.execute("PRAGMA locking_mode = EXCLUSIVE")
        version = checked_version(db.conn, path)
        db.execute(f"PRAGMA page_size = {PAGE_SIZE}")  # salvage cannot rely on the header for it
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
    """Raises `InputError` for a later release's database, and `sqlite3.Error` for damage."""
    version: int = connection.execute("PRAGMA user_version").fetchone()[0]
    if not 0 <= version <= HIGHEST_VERSION:
        raise DamagedRow(f"its format number reads {version}")
    if version > len(MIGRATIONS):
        raise InputError(
            f"{path} has format {version}, newer than this release's {len(MIGRATIONS)}; "
            "it was left untouched; upgrade Forewarn, or choose another data_dir"
        )
    with contextlib.closing(sqlite3.connect(":memory:")) as model:
        model.executescript("".join(MIGRATIONS[:version]))
        expected = _columns(model)
    try:
        found = _columns(connection)
    except UnicodeDecodeError as error:  # SQLite's complaint quotes the damaged text
        raise DamagedRow("its schema is malformed") from error
    if not expected <= found or (found and not version):
        raise DamagedRow(f"its tables are not those of format {version}")
    return version


def _columns(connection: sqlite3.Connection) -> set[tuple[object, ...]]:
    query = "SELECT t.name, c.* FROM sqlite_master AS t, pragma_table_info(t.name) AS c"
    return set(connection.execute(query))
