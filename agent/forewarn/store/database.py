"""A SQLite file that goes on working when the disk fills or the file is damaged."""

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


class Unwritable(Exception):
    """The caller keeps what it wanted to write, and tries again later."""


class SturdyDatabase:
    """Not thread-safe: the store holds the lock."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._db: Database | None = None
        self.path = folder.path / schema.FILE
        self.trouble: str | None = None
        """Why the last write failed, or what it took to make it succeed."""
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
        trouble = None
        for attempt in range(4):
            try:
                with (db := self._open()).atomic():
                    job(db)
            except sqlite3.Error as error:
                if is_damage(error):
                    self.replace(str(error))
                    continue
                trouble = self._explain(error)
                if error.sqlite_errorcode & 0xFF not in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
                    break
                self._make_room(shed=attempt > 0)
            else:
                self.trouble = trouble
                return
        self.trouble = trouble or "the database is damaged as fast as it is replaced"
        raise Unwritable(self.trouble)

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
        self._db = self._db or schema.connect(self.path)
        return self._db

    def _make_room(self, shed: bool) -> None:
        self._folder.drop_ballast()
        with contextlib.suppress(sqlite3.Error):
            db = self._open()
            db.conn.rollback()
            db.execute("PRAGMA wal_checkpoint(RESTART)")
            if shed:
                with db.atomic():
                    shed_frames(db, SHED)

    def _explain(self, error: sqlite3.Error) -> str:
        return f"Cannot write {self.path.name}: {error}"


def shed_frames(db: Database, count: int) -> int:
    query = "DELETE FROM frames WHERE id IN (SELECT id FROM frames ORDER BY id LIMIT ?)"
    return db.execute(query, [count]).rowcount
