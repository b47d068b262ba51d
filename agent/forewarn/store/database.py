"""A SQLite file that goes on working when the disk fills or the file is damaged.

On a full disk, a file that tried to grow would jam its own journal, and then not even a deletion
could be written. So the ballast is turned into free pages, which no other program can take; the
file is held at that size; and old frames give way to whatever is new.
"""

import contextlib
import logging
import sqlite3
from collections.abc import Callable
from typing import TypeVar

from sqlite_utils import Database

from forewarn.store import schema
from forewarn.store.folder import Folder
from forewarn.store.salvage import is_damage, salvage, set_aside

log = logging.getLogger(__name__)
T = TypeVar("T")
SHED = 100
"""Frames deleted at a time. Deleting also needs room, for its journal."""
RESERVE = 2**20
"""Bytes of free pages to go on with when the disk is full."""
_UNLIMITED = 2**30
_LACK_OF_ROOM = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR)


class Unwritable(Exception):
    """The caller keeps what it wanted to write, and tries again later."""


class SturdyDatabase:
    """Not thread-safe: the store holds the lock."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._db: Database | None = None
        self._alone = False
        self.path = folder.path / schema.FILE
        self.trouble: str | None = None
        """Why a write last failed, for whoever announces it."""
        self.mishap: str | None = None
        """The last damage, for whoever announces it."""
        self.generation = 0
        """Rises whenever the file is replaced."""

    def read(self, job: Callable[[Database], T]) -> T | None:
        """None if the file cannot be read even now."""
        for _ in range(2):
            try:
                return job(self._open())
            except sqlite3.Error as error:
                if not is_damage(error):
                    self._folder.drop_ballast()
                    self.trouble = self._explain(error)
                else:
                    self.replace(str(error))
        return None

    def write(self, job: Callable[[Database], object]) -> None:
        """In one transaction, which is on the disk when this returns."""
        for attempt in range(4):
            try:
                db = self._open()
                _allow_growth(db, not self._folder.cramped)
                with db.atomic():
                    job(db)
                return
            except sqlite3.Error as error:
                if is_damage(error):
                    self.replace(str(error))
                    continue
                self.trouble = self._explain(error)
                if error.sqlite_errorcode & 0xFF not in _LACK_OF_ROOM:
                    break
                self._make_room(shed=attempt > 0)
        raise Unwritable(self.trouble or "the database is damaged as fast as it is replaced")

    def replace(self, reason: str) -> None:
        self.close()
        self.generation += 1
        try:
            aside = set_aside(self.path)
            saved = salvage(aside, self._open())
            outcome = f"It was set aside as {aside.name}, and {saved} events were salvaged"
        except (OSError, sqlite3.Error) as error:
            outcome = f"Replacing it failed: {error}"
        self.mishap = f"The database was corrupt ({reason[:100]}). {outcome}"
        log.error("%s", self.mishap)

    def close(self) -> None:
        if self._db:
            with contextlib.suppress(sqlite3.Error):
                self._db.close()
        self._db = None

    def _open(self) -> Database:
        if self._alone and not self._folder.cramped:
            self.close()
        if not self._db:
            try:
                self._db, self._alone = schema.connect(self.path), False
            except sqlite3.Error as error:
                if (
                    error.sqlite_errorcode != sqlite3.SQLITE_IOERR_SHMSIZE
                    or not self._folder.cramped
                ):
                    raise
                self._db, self._alone = schema.connect(self.path, alone=True), True
        return self._db

    def _make_room(self, shed: bool) -> None:
        had_ballast = not self._folder.cramped
        self._folder.drop_ballast()
        with contextlib.suppress(sqlite3.Error):
            db = self._open()
            db.conn.rollback()
            db.execute("PRAGMA wal_checkpoint(RESTART)")
            if had_ballast:
                self._set_reserve_by(db)
            elif shed and page_bytes(db, "freelist_count") < RESERVE:  # else it would not help
                with db.atomic():
                    any_left = shed_frames(db, SHED)
                if not any_left:
                    self._set_reserve_by(db)

    def _set_reserve_by(self, db: Database) -> None:
        """The pages go through the journal, which keeps that size too."""
        if self._folder.free_bytes > 2.5 * RESERVE:
            _allow_growth(db, True)
            db.conn.executescript(
                f"""CREATE TABLE IF NOT EXISTS reserve AS SELECT zeroblob({RESERVE});
                DROP TABLE reserve; PRAGMA wal_checkpoint(RESTART)"""
            )

    def _explain(self, error: sqlite3.Error) -> str:
        return f"Cannot write {self.path.name}: {error}"


def _allow_growth(db: Database, allowed: bool) -> None:
    db.execute(f"PRAGMA max_page_count = {_UNLIMITED if allowed else 1}")  # 1 means "as it is"


def page_bytes(db: Database, counter: str) -> int:
    pages, size = (db.execute(f"PRAGMA {name}").fetchone()[0] for name in (counter, "page_size"))
    return int(pages * size)


def shed_frames(db: Database, count: int) -> int:
    query = "DELETE FROM frames WHERE id IN (SELECT id FROM frames ORDER BY id LIMIT ?)"
    return db.execute(query, [count]).rowcount
