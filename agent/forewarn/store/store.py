"""Frames, events and the outbox, shared by the agent's loop, the uplinks and the page."""

import contextlib
import json
import threading
import uuid
import zlib
from collections import Counter, deque
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
from sqlite_utils import Database

from forewarn.config.schema import Storage
from forewarn.core.payloads import event_payload, telemetry_payload
from forewarn.core.records import Alarm, AlarmKey, Assessment, Event, Frame
from forewarn.errors import InputError
from forewarn.store import retention
from forewarn.store.database import SturdyDatabase, Unwritable
from forewarn.store.folder import Folder
from forewarn.store.frames import FrameRow, Layout, pack_statistics, read_layouts
from forewarn.store.reading import read_alarms

BATCH, BATCH_SECONDS = 5, 10.0
"""A machine's frames wait until there are this many, over this long, to spare an SD card."""
MOST_UNWRITTEN_FRAMES, MOST_UNWRITTEN_EVENTS = 2000, 50_000
EMPTY_BYTES = 4096
Memory = tuple[dict[str, int], dict[int, Layout], dict[AlarmKey, Alarm]]
"""The counters, layouts and alarms of an earlier run."""


class EventRow(NamedTuple):
    seq: int
    time: float
    odometer: float
    payload: str


class Store:
    """What cannot be written waits in memory, and is published from there.

    Counters: `seq` and `frame` are the last numbers given out; `odometer` is seconds of running
    time; the rest are each reader's place.
    """

    def __init__(self, path: Path, publishing: bool = True) -> None:
        self.publishing = publishing
        """Without a broker in the config, nothing is queued for one."""
        self.folder = Folder(path)
        self._lock = threading.RLock()
        self.database = SturdyDatabase(self.folder)
        try:
            counters, layouts, alarms = self._recall()
        except BaseException:
            self.folder.close()
            raise
        self._counters, self._layouts, self._alarms = Counter(counters), layouts, alarms
        self._counters["seq"] = max(self._counters["seq"], self.folder.highest_seq)
        self._odometer = float(self._counters["odometer"])
        self._frames: deque[FrameRow] = deque(maxlen=MOST_UNWRITTEN_FRAMES)
        self._events: deque[tuple[EventRow, bool]] = deque(maxlen=MOST_UNWRITTEN_EVENTS)
        self._changed: set[AlarmKey] = set()
        self._saved_layouts, self._generation = len(self._layouts), 0
        self._delivered = self._struck = 0
        """The last seq that the broker confirmed, and the last taken out of the outbox."""
        self._blind, self._sent_blind = False, 0
        """While the outbox cannot be read, what is sent says nothing of the events before it."""

    def _recall(self) -> Memory:
        if memory := self.database.read(_read_memory):
            return memory
        path = self.database.path
        if path.exists() and path.stat().st_size > EMPTY_BYTES:  # going on would overwrite it
            raise InputError(f"{self.database.trouble}; check the owner and the disk of {path}")
        return {}, {}, {}

    def alarms(self) -> dict[AlarmKey, Alarm]:
        with self._lock:
            return dict(self._alarms)

    def record(self, news: Sequence[Event | Alarm]) -> None:
        """Each state, its event and its outbox row commit together, before anything is sent."""
        with self._lock:
            for item in news:
                alarm = item.alarm if isinstance(item, Event) else item
                self._alarms[alarm.finding.key] = alarm
                self._changed.add(alarm.finding.key)
                if isinstance(item, Event):
                    self._counters["seq"] += 1
                    seq = self._counters["seq"]
                    payload = {"id": str(uuid.uuid4()), "seq": seq, **event_payload(item)}
                    text = msgspec.json.encode(payload).decode()
                    row = EventRow(seq, item.time, self._odometer, text)
                    self._events.append((row, self.publishing and not item.withheld))
            self.flush(frames=False)
            self.folder.mark(self._counters["seq"])

    def add_frame(self, assessment: Assessment, layout: Layout) -> None:
        payload = zlib.compress(msgspec.json.encode(telemetry_payload(assessment, layout.sensors)))
        with self._lock:
            row = self._queue(assessment.frame, layout, payload)
            own = sum(waiting.layout == row.layout for waiting in self._frames)
            if own >= max(BATCH, BATCH_SECONDS / layout.step):
                self.flush()

    def import_frame(self, frame: Frame, layout: Layout) -> None:
        """Raises `Unwritable`."""
        with self._lock:
            self._queue(frame, layout, None)
            if len(self._frames) == MOST_UNWRITTEN_FRAMES and not self.flush():
                raise Unwritable(self.database.trouble)

    def _queue(self, frame: Frame, layout: Layout, telemetry: bytes | None) -> FrameRow:
        number = next((n for n, known in self._layouts.items() if known == layout), None)
        if number is None:
            # Numbered as its first frame is, so that a frame whose layout was lost is never
            # misread, and a search for a new machine's frames knows where to stop.
            number = self.last_frame + 1
            self._layouts[number] = layout
        self._counters["frame"] += 1
        statistics = pack_statistics(frame)
        row = FrameRow(self.last_frame, number, frame.time, self._odometer, statistics, telemetry)
        self._frames.append(row)
        return row

    @property
    def last_frame(self) -> int:
        return self._counters["frame"]

    def next_event(self) -> tuple[int, str] | None:
        """The oldest event that the broker has not confirmed: its seq and payload."""
        query = """SELECT seq, payload FROM outbox CROSS JOIN events USING (seq)
            WHERE seq > ? ORDER BY seq LIMIT 1"""
        with self._lock:
            after = self._delivered
            stored = self.database.read(lambda db: db.execute(query, [after]).fetchall())
            self._blind, sent = stored is None, max(after, self._sent_blind)
            unwritten = ((r.seq, r.payload) for r, due in self._events if due and r.seq > sent)
            return stored[0] if stored else next(unwritten, None)

    def event_delivered(self, seq: int) -> None:
        """Its outbox row goes with the next write. A crash before that only repeats the event."""
        with self._lock:
            if self._blind:
                self._sent_blind = seq
            else:
                self._delivered = seq

    def frames_after(self, last: int, most: int) -> list[tuple[Layout, FrameRow]]:
        query = "SELECT * FROM frames WHERE id > ? ORDER BY id LIMIT ?"
        with self._lock:
            rows = [row for row in self._frames if row.id > last]
            if last < self.last_frame - len(rows):
                stored = self.database.read(lambda db: db.execute(query, (last, most)).fetchall())
                rows = [FrameRow(*row) for row in stored or ()] + rows
            return [(self._layouts.get(row.layout, _LOST), row) for row in rows[:most]]

    def frames_back(self, machine: str, count: int) -> int:
        """The id after which a machine's last `count` frames lie."""
        with self._lock:
            found = self._newest(machine, "id", "1 OFFSET ?", count)
            return int(found[0][0]) if found else 0

    def last_frames(self, machine: str, count: int) -> list[tuple[Layout, FrameRow]]:
        with self._lock:
            rows = map(FrameRow._make, self._newest(machine, "*", "?", count)[::-1])
            return [(self._layouts[row.layout], row) for row in rows]

    def _newest(self, machine: str, columns: str, limit: str, count: int) -> list[Any]:
        if self._frames:
            self.flush()
        numbers = [n for n, layout in self._layouts.items() if layout.machine == machine]
        query = f"""SELECT {columns} FROM frames WHERE layout IN ({",".join("?" * len(numbers))})
            AND id >= ? ORDER BY id DESC LIMIT {limit}"""
        values = [*numbers, min(numbers, default=0), count]
        return self.database.read(lambda db: db.execute(query, values).fetchall()) or []

    def place(self, reader: str) -> int:
        with self._lock:
            return self._counters[reader]

    def move(self, reader: str, place: int) -> None:
        with self._lock:
            self._counters[reader] = place

    def backlog(self) -> dict[str, int]:
        query = "SELECT count(*) FROM outbox WHERE seq > ?"
        with self._lock:
            after = self._delivered
            events = self.database.read(lambda db: db.execute(query, [after]).fetchone()[0]) or 0
            events += sum(due and row.seq > after for row, due in self._events)
            frames = self.last_frame - self._counters["telemetry"] if self.publishing else 0
            return {"events": events, "frames": frames}

    def size(self) -> int:
        with self._lock:
            return self.database.read(retention.used_bytes) or 0

    def tend(self, elapsed: float) -> None:
        """Called every second or so, with the running time since the last call."""
        with self._lock:
            self._odometer += elapsed
            if not self.publishing:
                self._counters["telemetry"] = self.last_frame
            replaced = self._generation != self.database.generation
            if self._events or self._changed or self._delivered != self._struck or replaced:
                self.flush(frames=False)

    def trim(self, settings: Storage) -> bool:
        """Says whether there may be more to delete."""
        more = []
        with self._lock, contextlib.suppress(Unwritable):
            self.folder.take_on_ballast()
            self.database.write(
                lambda db: more.append(retention.trim(db, settings, self._odometer))
            )
        return any(more)

    def condemn(self, reason: str) -> None:
        with self._lock:
            self.database.replace(reason)

    def flush(self, frames: bool = True) -> bool:
        """Says whether it could be written."""
        with self._lock:
            try:
                self.database.write(lambda db: self._write(db, frames))
            except Unwritable:
                return False
            if frames:
                self._frames.clear()
            self._events.clear()
            self._changed.clear()
            self._saved_layouts, self._generation = len(self._layouts), self.database.generation
            self._struck = self._delivered
            return True

    def _write(self, db: Database, frames: bool) -> None:
        many, replaced = db.conn.executemany, self._generation != self.database.generation
        many("REPLACE INTO events VALUES (?, ?, ?, ?)", [row for row, _ in self._events])
        many("REPLACE INTO outbox VALUES (?)", [[row.seq] for row, due in self._events if due])
        db.execute("DELETE FROM outbox WHERE seq <= ?", [self._delivered])
        keys = self._alarms if replaced else self._changed
        states = [(*key, msgspec.json.encode(self._alarms[key]).decode()) for key in keys]
        many("REPLACE INTO alarms VALUES (?, ?, ?, ?)", states)
        if replaced or self._saved_layouts != len(self._layouts):
            layouts = self._layouts.items()
            rows = [(n, each.machine, each.step, json.dumps(each.sensors)) for n, each in layouts]
            many("REPLACE INTO layouts VALUES (?, ?, ?, ?)", rows)
        if frames:
            many("REPLACE INTO frames VALUES (?, ?, ?, ?, ?, ?)", self._frames)
        counters = {**self._counters, "odometer": self._odometer}
        many("REPLACE INTO counters VALUES (?, ?)", counters.items())

    def close(self) -> None:
        with self._lock:
            if not self.flush():
                self.flush(frames=False)
            self.database.close()
            self.folder.close()


_LOST = Layout("", 0.0, ())


def _read_memory(db: Database) -> Memory:
    """The tables themselves have the last word, in case the counters were not salvaged."""
    counters = dict(db.execute("SELECT * FROM counters").fetchall())
    for name, table in (("seq", "events"), ("frame", "frames"), ("frame", "layouts")):
        highest = db.execute(f"SELECT max(rowid) FROM {table}").fetchone()[0]
        counters[name] = max(counters.get(name, 0), highest or 0)
    return counters, read_layouts(db), read_alarms(db.conn)
