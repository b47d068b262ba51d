"""Periodic maintenance of the data folder, and the `disk` and `database` alarms."""

import contextlib
import sqlite3
import threading
from collections.abc import Iterator

from forewarn.config.schema import StorageSettings
from forewarn.core.records import Finding
from forewarn.daemon.own_alarms import DATABASE, DISK
from forewarn.store import schema
from forewarn.store.store import Store
from forewarn.workers import Worker

RETENTION_INTERVAL_S = 30.0
OFF_DELAY_S = 60.0
"""The disk and database alarms clear after this long without a problem."""
SALVAGE_SLICE_S = 0.25
"""How much of each second is spent on copying rows out of a damaged database."""
SUMMARY_SLICE_S = 0.05
"""How much of each second is spent on a backlog of frames to summarise. Alarms wait meanwhile."""
INTEGRITY_CHECK_INTERVAL_S = 7 * 86_400.0


class StorageMaintenance:
    """The periodic job that summarises and deletes old data, salvages and checks the database.

    It reports a full disk or a damaged database as a `system` alarm.
    """

    def __init__(self, store: Store, now: float) -> None:
        self._store = store
        self._last_run_at = self._next_retention_at = now
        self._last_problem_at = {DISK: now, DATABASE: now}
        self._checker = Worker("checker", self._check_integrity)

    def run(self, now: float, settings: StorageSettings) -> Iterator[Finding]:
        """Does the work that is due, and yields findings. `now` comes from a monotonic clock."""
        store, database = self._store, self._store.database
        store.tick(now - self._last_run_at)
        self._last_run_at = now
        store.summarise_backlog(SUMMARY_SLICE_S)
        if now >= self._next_retention_at and not store.apply_retention(settings):
            self._next_retention_at = now + RETENTION_INTERVAL_S
        if store.continue_salvage(SALVAGE_SLICE_S):
            self._last_problem_at[DATABASE] = now
        if damage := store.damage_report:
            store.damage_report, self._last_problem_at[DATABASE] = None, now
            yield Finding(DATABASE, True, damage, "high")
        if database.last_error or store.folder.is_nearly_full:
            trouble = database.last_error or f"The disk of {store.folder.path} is nearly full"
            database.last_error, self._last_problem_at[DISK] = None, now
            message = f"{trouble}. Old frames give way to new ones, and alarms still go out"
            yield Finding(DISK, True, message, "high")
        for key, last in self._last_problem_at.items():
            if now - last > OFF_DELAY_S:
                yield Finding(key, False, f"The {key.alarm} is working normally", "high")

    def _check_integrity(self, stop: threading.Event) -> None:
        """Checks the whole file, so that damage is found even in pages that are seldom read."""
        database = self._store.database
        generation, verdict = database.generation, "ok"
        try:
            with contextlib.closing(schema.connect_read_only(database.path)) as connection:
                schema.check_version(connection, database.path)
                connection.execute("PRAGMA cache_size = -200")
                verdict = connection.execute("PRAGMA quick_check(1)").fetchone()[0]
        except sqlite3.Error as error:
            verdict = str(error) if schema.is_damage(error) else verdict
        if verdict != "ok" and generation == database.generation and not stop.is_set():
            self._store.replace_damaged_database(verdict)
        stop.wait(INTEGRITY_CHECK_INTERVAL_S)

    def close(self) -> None:
        self._checker.stop.set()
        self._checker.join(0.5)
