"""Read-only access to the database, which takes no lock and works whether or not an agent runs."""

import contextlib
import math
import sqlite3
import time
from collections.abc import Iterator, Sequence
from itertools import starmap
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec
from sqlite_utils import Database

from forewarn.core.payloads import Payload
from forewarn.core.records import Alarm, AlarmKey
from forewarn.errors import InputError
from forewarn.formatting import format_duration
from forewarn.store import schema, summary_tables
from forewarn.store.frame_format import (
    FrameLayout,
    FrameRow,
    StoredFrame,
    machine_layouts,
    read_layouts,
)
from forewarn.store.frames_by_time import read_frames_between
from forewarn.store.journal import JournalReader
from forewarn.store.summary_format import Period

if TYPE_CHECKING:
    from forewarn.store.summary_reading import Summary

ROWS_PER_QUERY = 2000
"""Rows fetched by one query. A long read would keep SQLite from recycling its write-ahead log."""
STEPS_PER_TIME_CHECK = 1000
"""Steps of SQLite's virtual machine. Reading a row takes about ten."""


def read_alarms(connection: sqlite3.Connection) -> dict[AlarmKey, Alarm]:
    alarms = {}
    for (state,) in connection.execute("SELECT state FROM alarms").fetchall():
        with contextlib.suppress(msgspec.DecodeError, TypeError):  # salvage can leave such rows
            alarm = msgspec.json.decode(state, type=Alarm)
            alarms[alarm.finding.key] = alarm
    return alarms


class DatabaseReader:
    """A read-only view of the alarms, events, frames and summaries, for use outside the agent."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection
        self.layouts = read_layouts(Database(connection, execute_plugins=False))
        self.journal = JournalReader(connection)

    @classmethod
    @contextlib.contextmanager
    def open(cls, folder: Path, time_limit_s: float = math.inf) -> Iterator["DatabaseReader"]:
        """Raises `InputError` if the database cannot be read, or once the time limit has passed."""
        deadline = time.monotonic() + time_limit_s
        path = folder / schema.DATABASE_FILE
        if not path.exists():
            raise InputError(f"there is no {path} yet; run the agent, or import some history")
        try:
            with contextlib.closing(schema.connect_read_only(path)) as connection:
                schema.check_version(connection, path)
                reader = cls(connection)
                connection.set_progress_handler(
                    lambda: time.monotonic() > deadline, STEPS_PER_TIME_CHECK
                )
                yield reader
        except sqlite3.Error as error:
            if schema.error_code(error) == sqlite3.SQLITE_INTERRUPT:
                limit = format_duration(time_limit_s)
                raise InputError(f"the query took over {limit}; choose a shorter period") from error
            advice = (
                "start the agent, which salvages it"
                if schema.is_damage(error)
                else "run this as its owner"
            )
            raise InputError(f"{path}: {error}; {advice}") from error

    def alarms(self) -> dict[AlarmKey, Alarm]:
        return read_alarms(self._connection)

    def backlog(self) -> int:
        """Returns the number of events that the broker has not confirmed."""
        return int(self._connection.execute("SELECT count(*) FROM outbox").fetchone()[0])

    def running_time_s(self) -> float:
        """Returns the agent's total running time in seconds, as last written."""
        query = "SELECT total(value) FROM counters WHERE name = 'odometer'"
        return float(self._connection.execute(query).fetchone()[0])

    def events(self, since: float = -math.inf) -> Iterator[Payload]:
        return self.journal.events(since)

    def frames(self, machine: str, since: float = -math.inf) -> Iterator[StoredFrame]:
        query = "SELECT * FROM frames WHERE id > ? AND time >= ? ORDER BY id LIMIT ?"
        layouts = machine_layouts(self.layouts, machine)
        last = 0
        while rows := self._connection.execute(query, (last, since, ROWS_PER_QUERY)).fetchall():
            last = rows[-1][0]
            yield from (
                (layouts[row.layout], row)
                for row in starmap(FrameRow, rows)
                if row.layout in layouts
            )

    def frames_between(self, machine: str, since: float, until: float) -> Iterator[StoredFrame]:
        """Yields the frames with `since <= time < until`, without reading the others."""
        layouts = machine_layouts(self.layouts, machine)
        return read_frames_between(self._connection, layouts, since, until)

    def has_outlived_detail(self, machine: str, period: Period, since: float, until: float) -> bool:
        """Returns whether the frames of an hour, or the hours of a day, in this range are gone."""
        layouts = machine_layouts(self.layouts, machine)
        return summary_tables.has_outlived_detail(self._connection, period, layouts, since, until)

    def renamed_layouts(self, machine: str) -> dict[int, FrameLayout]:
        """Returns the machine's layouts by id, in which each name stands for one quantity.

        A sensor's own name stands for what it is in the newest frame: a rate per that frame's step
        if it is a counter there. See `FrameLayout.renamed_for`.
        """
        layouts = machine_layouts(self.layouts, machine)
        if not any(layout.counters for layout in layouts.values()):
            return layouts
        query = f"""SELECT layout FROM frames WHERE layout IN ({schema.placeholders(layouts)})
            ORDER BY id DESC LIMIT 1"""
        row = self._connection.execute(query, list(layouts)).fetchone()
        newest = layouts[row[0] if row else max(layouts)]._replace(angles=())
        return {number: layout.renamed_for(newest) for number, layout in layouts.items()}

    def sensors(self, machine: str) -> list[str]:
        """Returns the name of every sensor that the machine has ever had, in `renamed_layouts`."""
        layouts = self.renamed_layouts(machine).values()
        return list(dict.fromkeys(name for layout in layouts for name in layout.sensors))

    def summaries(
        self,
        machine: str,
        period: Period,
        sensors: Sequence[str],
        since: float = -math.inf,
        until: float = math.inf,
    ) -> Iterator["Summary"]:
        """Yields the hours or days that start at or after `since` and before `until`, in order.

        Each has `sensors` in that order. A period with no frames is left out.
        """
        from forewarn.store.summary_reading import read_summaries

        layouts = self.renamed_layouts(machine)
        return read_summaries(self._connection, period, layouts, sensors, since, until)
