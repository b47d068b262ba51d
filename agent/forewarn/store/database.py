"""A SQLite database that keeps working when the disk fills or the file is damaged.

A commit that grows the database stays in the journal (the write-ahead log) until a checkpoint. If
the disk fills before that checkpoint, the journal cannot be emptied, and not even a deletion can be
written. So the database may grow only while the disk has free space, and each growth is
checkpointed at once. The database and its journal also allocate some space in advance, which no
other program can take. On a full disk, the oldest frames are deleted to make room for new rows,
or the oldest hourly summaries if no frame is left.

A database of an older format is migrated by the first write, under the same rules. Until then it is
read as it is, so that the agent can start on a disk with no space for the migration.
"""

import contextlib
import itertools
import os
import sqlite3
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from sqlite_utils import Database

from forewarn.store import schema, summary_tables
from forewarn.store.folder import DataFolder
from forewarn.store.schema import error_code, is_damage
from forewarn.store.space import delete_oldest_rows, page_bytes

T = TypeVar("T")
PREALLOCATED_BYTES = 2**20
"""The space allocated in advance for the database file, and again for its journal."""
_UNLIMITED_PAGES = 2**30
_UNFINISHED_SUFFIX = ".unfinished"
_DISK_FULL_CODES = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR)


class DatabaseWriteError(Exception):
    """An error raised when a write fails despite every attempt to free space or repair the file.

    The caller keeps what it wanted to write, and tries again later.
    """


class ResilientDatabase:
    """A SQLite connection that frees space on a full disk and replaces a damaged file.

    It is not thread-safe: `Store` holds the lock.
    """

    def __init__(self, folder: DataFolder, on_damage: Callable[[Path, str], None]) -> None:
        """`on_damage` is called with each damaged file's new path, and with what was wrong."""
        self._folder = folder
        self._on_damage = on_damage
        self._db: Database | None = None
        self._open_file: os.stat_result | None = None
        self._is_exclusive = False
        """Whether readers are locked out, since the disk had no space for their shared index."""
        self.path = folder.path / schema.DATABASE_FILE
        self._journal = folder.path / f"{schema.DATABASE_FILE}-wal"
        self.last_error: str | None = None
        """Why a read or write last failed. The code that reports the error resets it to None."""
        self.generation = 0
        """The number of times that the file has been replaced."""

    def read(self, job: Callable[[Database], T]) -> T | None:
        """Returns the result of `job`, or None if it fails twice. A damaged file is replaced."""
        for _ in range(2):
            try:
                return job(self._open())
            except sqlite3.Error as error:
                if is_damage(error):
                    self.replace(str(error))
                else:
                    self.last_error = self._error_message(error)
        return None

    def select(self, query: str, *values: object) -> list[Any] | None:
        """Returns all the rows of a query, or None as `read` does."""
        return self.read(lambda db: db.execute(query, values).fetchall())

    def write(self, job: Callable[[Database], object]) -> None:
        """Runs `job` in one transaction, which is on the disk when this returns.

        If space is short, each way of freeing some is tried in turn. Raises `DatabaseWriteError` if
        the write still fails.
        """
        remedies = [_checkpoint, _free_pages, self._release_reserve_and_checkpoint, _free_pages]
        for remedy in (*remedies, None):
            last_resort = remedy is None and self._folder.free_bytes > PREALLOCATED_BYTES
            try:
                return self._commit(job, may_grow=last_resort or not self._folder.is_nearly_full)
            except sqlite3.Error as error:
                if is_damage(error):
                    self.replace(str(error))
                    continue
                self.last_error = self._error_message(error)
                if not remedy or error_code(error) & 0xFF not in _DISK_FULL_CODES:
                    break
                with contextlib.suppress(sqlite3.Error):
                    remedy(self._open())
        raise DatabaseWriteError(
            self.last_error or "the database is damaged as fast as it is replaced"
        )

    def _commit(self, job: Callable[[Database], object], may_grow: bool) -> None:
        db = self._open()
        # SQLite raises a limit of 1 to the file's present size.
        db.execute(f"PRAGMA max_page_count = {_UNLIMITED_PAGES if may_grow else 1}")
        bytes_before = page_bytes(db, "page_count")
        try:
            schema.migrate(db.conn)
            with db.atomic():
                job(db)
        finally:
            db.conn.rollback()  # a failed COMMIT may leave the transaction open
        with contextlib.suppress(sqlite3.Error):
            if page_bytes(db, "page_count") > bytes_before:
                db.execute("PRAGMA wal_checkpoint(PASSIVE)")

    def _release_reserve_and_checkpoint(self, db: Database) -> None:
        self._folder.release_reserve()
        _checkpoint(db)

    def replace(self, reason: str) -> None:
        """Renames the damaged file and calls `on_damage`. The next use creates a new database."""
        self.close()
        self.generation += 1
        try:
            damaged_path = _rename_as_corrupt(self.path)
        except OSError as error:
            self.last_error = (
                f"{self.path.name} is corrupt, and cannot be renamed: {error.strerror}"
            )
        else:
            self._on_damage(damaged_path, reason)

    @property
    def is_deleted(self) -> bool:
        """Whether the open file has been deleted, moved or replaced. SQLite goes on using it."""
        if not (self._db and self._open_file):
            return False
        try:
            return not os.path.samestat(self._open_file, self.path.stat())
        except OSError as error:
            return isinstance(error, FileNotFoundError)

    def close_deleted(self) -> None:
        """Closes a file that `is_deleted`. The next use opens the one at `path`, or creates it."""
        # The journal and its index would otherwise be taken for those of the next file.
        with contextlib.suppress(sqlite3.Error):
            self._open().execute("PRAGMA wal_checkpoint(TRUNCATE)")
        self.close()
        self.generation += 1
        with contextlib.suppress(OSError):
            Path(f"{self.path}-shm").unlink()

    def close(self) -> None:
        if self._db:
            with contextlib.suppress(sqlite3.Error):
                self._db.close()
        self._db = None

    def _open(self) -> Database:
        if self._is_exclusive and not self._folder.is_nearly_full:
            self.close()
        if not self._db:
            self._db = self._connect()
            with contextlib.suppress(OSError):
                self._open_file = self.path.stat()
            self._preallocate(self._db)
        return self._db

    def _connect(self) -> Database:
        """Opens the file, which needs free space for the journal and the readers' shared index."""
        if self._folder.free_bytes < 2 * PREALLOCATED_BYTES and not self._journal.exists():
            self._folder.release_reserve()
        try:
            self._is_exclusive = False
            return schema.connect(self.path)
        except sqlite3.Error as error:
            if error_code(error) != sqlite3.SQLITE_IOERR_SHMSIZE:
                raise
        self._is_exclusive = True
        return schema.connect(self.path, exclusive=True)

    def _preallocate(self, db: Database) -> None:
        """Grows the journal and the database file to `PREALLOCATED_BYTES` each.

        This is safe because SQLite ignores zeros at the end of its journal, and keeps a dropped
        table's pages for reuse.
        """
        with contextlib.suppress(OSError), self._journal.open("r+b") as journal:
            os.posix_fallocate(journal.fileno(), 0, PREALLOCATED_BYTES)
        if (
            page_bytes(db, "page_count") < PREALLOCATED_BYTES
            and self._folder.free_bytes > 2 * PREALLOCATED_BYTES
        ):
            db.conn.executescript(
                f"""CREATE TABLE IF NOT EXISTS reserve AS SELECT zeroblob({PREALLOCATED_BYTES});
                DROP TABLE reserve; PRAGMA wal_checkpoint(RESTART)"""
            )

    def _error_message(self, error: sqlite3.Error) -> str:
        return f"Cannot write {self.path.name}: {error}"


def unfinished_marker_path(damaged_path: Path) -> Path:
    """Returns the path of the empty file that marks a damaged database as not fully salvaged."""
    return Path(f"{damaged_path}{_UNFINISHED_SUFFIX}")


def interrupted_salvages(folder: Path) -> list[Path]:
    """Returns the damaged databases whose salvage was interrupted, the latest first."""
    markers = sorted(
        folder.glob(f"{schema.DATABASE_FILE}.*{_UNFINISHED_SUFFIX}"),
        key=os.path.getmtime,
        reverse=True,
    )
    return [marker.with_suffix("") for marker in markers if marker.with_suffix("").exists()]


def _rename_as_corrupt(path: Path) -> Path:
    """Renames a database and its journal to `NAME.corrupt-N`, and returns the new path.

    The database moves last, because SQLite deletes a journal that it finds without its database.
    """
    names = (path.with_name(f"{path.name}.corrupt-{number}") for number in itertools.count(1))
    damaged_path = next(name for name in names if not name.exists())
    unfinished_marker_path(damaged_path).touch()
    for suffix in ("-wal", "-shm"):
        with contextlib.suppress(FileNotFoundError):
            Path(f"{path}{suffix}").rename(f"{damaged_path}{suffix}")
    return path.rename(damaged_path)


def _checkpoint(db: Database) -> None:
    db.execute("PRAGMA wal_checkpoint(RESTART)")


def lacks_free_pages(db: Database) -> bool:
    """Returns whether the file has so little free space inside it that deleting rows would help."""
    return page_bytes(db, "freelist_count") < PREALLOCATED_BYTES


def _free_pages(db: Database) -> None:
    if lacks_free_pages(db):
        with db.atomic():
            if not delete_oldest_rows(db, "frames"):
                summary_tables.delete_oldest(db, "hour")
