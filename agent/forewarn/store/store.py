"""Frames, events and the outbox, shared by the pipeline's thread and the uplink's."""

import json
import threading
import time
import uuid
import zlib
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import msgspec

from forewarn.core.payloads import event_payload, telemetry_payload
from forewarn.core.records import Alarm, AlarmKey, Assessment, Event
from forewarn.store import schema
from forewarn.store.frames import FrameRow, Layout, pack_statistics, read_layouts

BATCH = 5
"""A machine's frames are written this many at a time, to spare an SD card."""


class Store:
    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._lock = threading.RLock()
        self._db = schema.connect(folder / schema.FILE)
        self._counters = Counter(dict(self._db.execute("SELECT * FROM counters").fetchall()))
        self._layouts = read_layouts(self._db)
        self._frames: list[FrameRow] = []
        self._opened = time.monotonic()
        rows = self._db.table("alarms").rows
        alarms = (msgspec.json.decode(row["state"], type=Alarm) for row in rows)
        self._alarms = {alarm.finding.key: alarm for alarm in alarms}

    def alarms(self) -> dict[AlarmKey, Alarm]:
        with self._lock:
            return dict(self._alarms)

    def add_events(self, events: Sequence[Event]) -> None:
        """Each state, its event and its outbox row commit together, before anything is sent."""
        with self._lock, self._db.atomic():
            for event in events:
                self._counters["seq"] += 1
                seq = self._counters["seq"]
                payload = {"id": str(uuid.uuid4()), "seq": seq, **event_payload(event)}
                row = (seq, event.time, 0, msgspec.json.encode(payload).decode())
                state = msgspec.json.encode(event.alarm).decode()
                self._db.execute("INSERT INTO events VALUES (?, ?, ?, ?)", row)
                self._db.execute("INSERT INTO outbox VALUES (?)", [seq])
                self._db.execute("REPLACE INTO alarms VALUES (?, ?, ?, ?)", (*event.key, state))
                self._alarms[event.key] = event.alarm
            self._save_counters()

    def add_frame(self, assessment: Assessment, layout: Layout) -> None:
        frame = assessment.frame
        payload = zlib.compress(msgspec.json.encode(telemetry_payload(assessment, layout.sensors)))
        with self._lock:
            self._counters["frame"] += 1
            number = self._number(layout)
            row = FrameRow(
                self._counters["frame"], number, frame.time, 0, pack_statistics(frame), payload
            )
            self._frames.append(row)
            if sum(waiting.layout == number for waiting in self._frames) >= BATCH:
                self.flush()

    def next_event(self) -> tuple[int, str] | None:
        """The oldest event that the broker has not confirmed: its seq and payload."""
        query = "SELECT seq, payload FROM outbox JOIN events USING (seq) ORDER BY seq LIMIT 1"
        with self._lock:
            row: tuple[int, str] | None = self._db.execute(query).fetchone()
            return row

    def event_delivered(self, seq: int) -> None:
        with self._lock, self._db.atomic():
            self._db.execute("DELETE FROM outbox WHERE seq = ?", [seq])

    def next_frames(self, most: int) -> list[tuple[Layout, FrameRow]]:
        """The oldest frames whose telemetry the broker has not confirmed."""
        query = "SELECT * FROM frames WHERE id > ? ORDER BY id LIMIT ?"
        with self._lock:
            sent = self._counters["frame_sent"]
            rows = [FrameRow(*row) for row in self._db.execute(query, (sent, most))]
            rows += [row for row in self._frames if row.id > sent]
            return [(self._layouts[row.layout], row) for row in rows[:most]]

    def frames_delivered(self, last: int) -> None:
        with self._lock:
            self._counters["frame_sent"] = last

    def flush(self) -> None:
        with self._lock, self._db.atomic():
            self._db.conn.executemany("INSERT INTO frames VALUES (?, ?, ?, ?, ?, ?)", self._frames)
            self._save_counters()
            self._frames = []

    def close(self) -> None:
        with self._lock:
            self.flush()
            self._db.close()

    def _save_counters(self) -> None:
        self._db.conn.executemany("REPLACE INTO counters VALUES (?, ?)", self._counters.items())

    def _number(self, layout: Layout) -> int:
        for number, known in self._layouts.items():
            if known == layout:
                return number
        number = max(self._layouts, default=0) + 1
        row = (number, layout.machine, layout.step, json.dumps(layout.sensors))
        with self._db.atomic():
            self._db.execute("INSERT INTO layouts VALUES (?, ?, ?, ?)", row)
        self._layouts[number] = layout
        return number
