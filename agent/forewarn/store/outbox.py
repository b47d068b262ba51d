"""The outbox: events that are waiting to be written to the database or sent to the broker."""

from collections import deque
from collections.abc import Sequence
from itertools import islice, starmap
from typing import NamedTuple

import msgspec
from sqlite_utils import Database

from forewarn.core.payloads import Payload
from forewarn.store.database import ResilientDatabase
from forewarn.store.schema import DamagedRowError

MAX_UNWRITTEN_EVENTS = 50_000
"""Events kept in memory while the database cannot be written. The oldest are dropped first."""


class EventRow(NamedTuple):
    """A row of the `events` table: one event with its JSON payload."""

    seq: int
    time: float
    running_time_s: float
    payload: str


def parse_event(seq: int, payload: str) -> Payload | None:
    """Returns the decoded payload, or None if the stored text is damaged."""
    try:
        event = msgspec.json.decode(payload, type=dict)
    except (msgspec.DecodeError, TypeError):
        return None
    return event if event.get("seq") == seq else None


class Outbox:
    """The writer of all events, and the queue of those that the broker has yet to confirm.

    An event that cannot be written waits in memory, and is published from there. The class is not
    thread-safe: `Store` holds the lock.
    """

    def __init__(self, database: ResilientDatabase) -> None:
        self._database = database
        self._unwritten: deque[tuple[EventRow, bool]] = deque(maxlen=MAX_UNWRITTEN_EVENTS)
        """The events not yet in the database, each with whether it is to be published."""
        self.delivered_seq = 0
        """The broker has confirmed every event up to this seq."""
        self._deleted_seq = 0
        """The outbox table has no row up to this seq."""
        self._is_table_unreadable = False
        self._delivered_from_memory = 0
        """The last seq confirmed while the table was unreadable. It is kept apart from
        `delivered_seq` because earlier events in the table may still be unsent.
        """

    @property
    def has_unwritten_events(self) -> bool:
        return bool(self._unwritten)

    @property
    def has_changes(self) -> bool:
        return self.has_unwritten_events or self.delivered_seq != self._deleted_seq

    def add(self, row: EventRow, publish: bool) -> None:
        self._unwritten.append((row, publish))

    def add_salvaged(self, unsent: Sequence[EventRow], unread: Sequence[EventRow]) -> None:
        """Takes the events of a damaged database that the broker, or a reader, has yet to get."""
        by_seq = {row.seq: (row, False) for row in unread}
        by_seq |= {row.seq: (row, True) for row in unsent}
        capacity = MAX_UNWRITTEN_EVENTS + len(by_seq)
        by_seq |= {row.seq: (row, publish) for row, publish in self._unwritten}
        self._unwritten = deque(sorted(by_seq.values()), capacity)

    def read_back(self, read_seq: int) -> None:
        """Takes the stored events that are unsent, or after `read_seq`, to write them again."""
        query = "SELECT events.* FROM outbox CROSS JOIN events USING (seq) WHERE seq > ?"
        unsent = self._database.select(query, self.delivered_seq)
        unread = self.events_after(read_seq, MAX_UNWRITTEN_EVENTS)
        self.add_salvaged([EventRow(*row) for row in unsent or ()], unread)

    def oldest_unconfirmed(self, limit: int) -> list[tuple[int, str]]:
        """Returns the seq and payload of the oldest unconfirmed events."""
        stored = self._database.read(lambda db: _read_queued(db, self.delivered_seq, limit))
        self._is_table_unreadable = stored is None
        sent = max(
            self.delivered_seq, self._delivered_from_memory if self._is_table_unreadable else 0
        )
        unwritten = {r.seq: r.payload for r, publish in self._unwritten if publish and r.seq > sent}
        return sorted((dict(stored or ()) | unwritten).items())[:limit]

    def events_after(self, seq: int, limit: int) -> list[EventRow]:
        """Returns the oldest events after `seq`, whether or not they are to be published."""
        query = "SELECT * FROM events WHERE seq > ? ORDER BY seq LIMIT ?"
        stored = self._database.select(query, seq, limit)
        unwritten = list(islice((row for row, _ in self._unwritten if row.seq > seq), limit))
        if stored is None and unwritten and unwritten[0].seq > seq + 1:
            return []  # the caller would skip the earlier events, which cannot be read now
        by_seq = {row.seq: row for row in (*starmap(EventRow, stored or ()), *unwritten)}
        return sorted(by_seq.values())[:limit]

    def confirm(self, seq: int) -> None:
        """Marks the events up to `seq` as delivered.

        Their outbox rows are deleted by the next write. A crash before then only repeats the
        events.
        """
        if self._is_table_unreadable:
            self._delivered_from_memory = seq
        else:
            self.delivered_seq = seq

    def count(self) -> int:
        query, after = "SELECT count(*) FROM outbox WHERE seq > ?", self.delivered_seq
        stored = self._database.read(lambda db: db.execute(query, [after]).fetchone()[0]) or 0
        return int(stored) + sum(publish and row.seq > after for row, publish in self._unwritten)

    def write(self, db: Database) -> None:
        """Writes the pending changes. Call `mark_written` once they have been committed."""
        execute_many, rows = db.conn.executemany, self._unwritten
        execute_many("REPLACE INTO events VALUES (?, ?, ?, ?)", [row for row, _ in rows])
        execute_many(
            "REPLACE INTO outbox VALUES (?)", [[row.seq] for row, publish in rows if publish]
        )
        db.execute("DELETE FROM outbox WHERE seq <= ?", [self.delivered_seq])

    def mark_written(self) -> None:
        self._unwritten.clear()
        self._deleted_seq = self.delivered_seq


def _read_queued(db: Database, after: int, limit: int) -> list[tuple[int, str]]:
    query = """SELECT seq, payload FROM outbox CROSS JOIN events USING (seq)
        WHERE seq > ? ORDER BY seq LIMIT ?"""
    rows = db.execute(query, [after, limit]).fetchall()
    if not all(parse_event(*row) for row in rows):
        raise DamagedRowError("the text of an event is damaged")
    return rows
