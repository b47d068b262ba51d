"""The `Store`, through which the agent's loop, the publishers and the page use the database."""

import contextlib
import logging
import math
import threading
import time
import uuid
import zlib
from collections.abc import Collection, Sequence
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Literal

import msgspec
from sqlite_utils import Database

from forewarn.config.schema import StorageSettings
from forewarn.core.payloads import event_payload, telemetry_payload
from forewarn.core.records import Alarm, AlarmKey, Assessment, Event, Frame
from forewarn.errors import InputError
from forewarn.store import retention, space, summarising
from forewarn.store.database import (
    DatabaseWriteError,
    ResilientDatabase,
    interrupted_salvages,
    lacks_free_pages,
)
from forewarn.store.event_readers import EventReaders
from forewarn.store.folder import DataFolder
from forewarn.store.frame_format import FrameLayout, FrameRow, StoredFrame
from forewarn.store.frame_log import MAX_UNWRITTEN_FRAMES, FrameLog
from forewarn.store.metadata import StoreMetadata
from forewarn.store.outbox import EventRow, Outbox
from forewarn.store.salvage import SalvageJob
from forewarn.store.schema import PAGE_SIZE

log = logging.getLogger(__name__)
WRITE_BATCH_FRAMES, WRITE_BATCH_S = 5, 10.0
"""A machine's frames are written once at least this many are waiting, and they span at least this
many seconds. Fewer commits mean less wear on an SD card.
"""
INITIAL_SALVAGE_S = 5.0
"""Time spent copying rows from a damaged database before the agent continues. The remaining rows
are copied in short slices afterwards.
"""
BACKUP_INTERVAL_S = 3600.0
"""Running time between backups of the metadata. A new layout is backed up at once."""
PublisherCounter = Literal["telemetry", "sparkplug", "sparkplug-unchecked"]
"""The names of the counters that record how far each publisher has got through the frames."""


class Store:
    """The thread-safe store of alarm states, events, frames and counters in the data folder.

    What cannot be written to the database waits in memory. Beyond `MAX_UNWRITTEN_EVENTS` events or
    `MAX_UNWRITTEN_FRAMES` frames, the oldest are dropped.
    """

    def __init__(self, path: Path, publishing: bool = True) -> None:
        self.publishing = publishing
        """Whether events are queued for a broker. It is False if the config has none."""
        self.damage_report: str | None = None
        """A description of the last database damage. The code that reports it resets it to None."""
        self.alarm_changes = 0
        """The number of calls to `record`, which shows a publisher that alarm states changed."""
        self.folder = DataFolder(path)
        self.database = ResilientDatabase(self.folder, self._begin_salvage)
        self._lock = threading.RLock()
        self._metadata = StoreMetadata()
        self._outbox = Outbox(self.database)
        self._readers = EventReaders(self._metadata)
        self._frames = FrameLog(self.database, self._metadata)
        self._salvages: list[SalvageJob] = []
        self._is_salvaging = False
        self._uncounted_s = 0.0
        """The fraction of a second of running time that is not yet in the counter."""
        self._changed_alarms: set[AlarmKey] = set()
        self._saved_layout_count = self._backup_layout_count = 0
        self._backup_time_s = -math.inf
        try:
            self._load()
        except BaseException:
            self.folder.close()
            raise

    def _load(self) -> None:
        """Loads the metadata, and resumes any salvage that was interrupted."""
        path, interrupted = self.database.path, interrupted_salvages(self.folder.path)
        empty = path.exists() and not path.stat().st_size
        # SQLite would take an empty file for a new database, but events have been recorded here.
        if empty and self.folder.highest_seq and not interrupted:
            self.database.replace("it is empty")
        if stored := self.database.read(StoreMetadata.read):
            self._metadata.merge_older(stored)
            self._saved_layout_count = len(stored.layouts)
        elif path.exists() and path.stat().st_size > PAGE_SIZE:
            # Continuing with empty counters would overwrite the rows that could not be read.
            raise InputError(f"{self.database.last_error}; check the owner and the disk of {path}")
        for damaged_path in interrupted:
            self._begin_salvage(damaged_path, "at an earlier start")
        self._metadata.raise_counter("seq", self.folder.highest_seq)
        self._frames.index_machines()

    # Alarms and events.

    def alarms(self) -> dict[AlarmKey, Alarm]:
        with self._lock:
            return dict(self._metadata.alarms)

    def record(self, changes: Sequence[Event | Alarm]) -> None:
        """Stores events and alarm states, and queues the events for the broker.

        A state, its event and its outbox row are committed together, before anything is sent.
        """
        with self._lock:
            for item in changes:
                alarm = item.alarm if isinstance(item, Event) else item
                self._metadata.alarms[alarm.finding.key] = alarm
                self._changed_alarms.add(alarm.finding.key)
                if isinstance(item, Event):
                    seq = self._metadata.increment("seq")
                    payload = {"id": str(uuid.uuid4()), "seq": seq, **event_payload(item)}
                    text = msgspec.json.encode(payload).decode()
                    row = EventRow(seq, item.time, self.running_time_s, text)
                    self._outbox.add(row, self.publishing and not item.withheld)
            self.alarm_changes += 1
            self._flush_events()
            self.folder.save_highest_seq(self.counter("seq"))

    def next_events(self, limit: int) -> list[tuple[int, str]]:
        """Returns the seq and payload of the oldest events that the broker has not confirmed."""
        with self._lock:
            return self._outbox.oldest_unconfirmed(limit)

    def mark_event_delivered(self, seq: int) -> None:
        """Records that the broker confirmed this event and those before it from `next_events`."""
        with self._lock:
            self._outbox.confirm(seq)

    def events_after(self, seq: int, limit: int) -> list[EventRow]:
        """Returns the oldest events after `seq`, including those that are not yet written."""
        with self._lock:
            return self._outbox.events_after(seq, limit) if seq < self.counter("seq") else []

    def configure_readers(self, names: Collection[str]) -> None:
        """Names all who follow `events_after`. Retention keeps the events that they still need."""
        with self._lock:
            self._readers.configure(names)

    def reader_position(self, name: str) -> tuple[int, int]:
        """Returns the last seq that the reader is done with, and the first since it was added."""
        with self._lock:
            return self._readers.position(name)

    def set_reader_position(self, name: str, seq: int) -> None:
        """Records that the reader is done with the events up to `seq`. The next tick saves that."""
        with self._lock:
            self._readers.move(name, seq)

    # Frames.

    def add_frame(self, assessment: Assessment, layout: FrameLayout) -> None:
        """Adds a live frame with its telemetry payload. Frames are written in batches."""
        payload = zlib.compress(msgspec.json.encode(telemetry_payload(assessment, layout.sensors)))
        frame, health = assessment.frame, assessment.health
        with self._lock:
            layout_id = self._frames.add(frame, layout, self.running_time_s, payload, health)
            waiting_count = sum(waiting.layout == layout_id for waiting in self._frames.unwritten)
            if waiting_count >= max(WRITE_BATCH_FRAMES, WRITE_BATCH_S / layout.step):
                self.flush()

    def import_frame(self, frame: Frame, layout: FrameLayout) -> None:
        """Adds a frame of imported history, which is not published.

        Raises `DatabaseWriteError` if a full batch cannot be written.
        """
        with self._lock:
            self._frames.add(frame, layout, self.running_time_s)
            if len(self._frames.unwritten) == MAX_UNWRITTEN_FRAMES:
                if not self.flush():
                    raise DatabaseWriteError(self.database.last_error)
                self.summarise_backlog(math.inf)

    @property
    def last_frame_id(self) -> int:
        with self._lock:
            return self._frames.last_id

    def machines(self) -> list[str]:
        """Returns the name of every machine that has ever had a frame."""
        with self._lock:
            return list(self._frames.newest_ids)

    def unwritten_frames(self, machine: str) -> list[StoredFrame]:
        """Returns the machine's newest frames, which a `DatabaseReader` cannot see yet."""
        with self._lock:
            rows = ((self._metadata.layouts[row.layout], row) for row in self._frames.unwritten)
            return [(layout, row) for layout, row in rows if layout.machine == machine]

    def frames_after(self, after_id: int, limit: int) -> list[StoredFrame]:
        with self._lock:
            return self._frames.frames_after(after_id, limit)

    def frames_to_publish(
        self, machine: str, after_id: int, limit: int
    ) -> tuple[list[FrameRow], int]:
        """Returns a batch of a machine's frames after `after_id`, and the last id scanned.

        It returns no frames while earlier ones are still being salvaged, unless the disk has no
        space for those.
        """
        with self._lock:
            found = self._frames.machine_frames_after(machine, after_id, limit)
            missing = any(after_id < each.newest_uncopied_frame_id for each in self._salvages)
            return ([], after_id) if missing and not self.folder.is_nearly_full else found

    def frame_id_before_last(self, machine: str, count: int) -> int:
        """Returns the id of the frame before a machine's last `count`, or 0 if there is none."""
        found = self.last_frames(machine, 1, skip=count)
        return found[0][1].id if found else 0

    def last_frames(self, machine: str, count: int, skip: int = 0) -> list[StoredFrame]:
        """Returns a machine's last `count` frames, in order, leaving out the newest `skip`."""
        with self._lock:
            if self._frames.unwritten:
                self.flush()
            return self._frames.last_stored(machine, count, skip)

    # Counters, and the publishers' positions.

    def counter(self, name: str) -> int:
        with self._lock:
            return self._metadata.counters[name]

    def has_counter(self, name: str) -> bool:
        with self._lock:
            return name in self._metadata.counters

    def set_counter(self, name: str, value: int) -> None:
        with self._lock:
            self._metadata.counters[name] = value

    @property
    def running_time_s(self) -> float:
        """The agent's total running time, over all its starts."""
        with self._lock:
            return self._metadata.counters["odometer"] + self._uncounted_s

    def published_up_to(self, publisher: PublisherCounter, machine: str) -> int:
        """Returns the frame id up to which this publisher has sent this machine's frames.

        The counter named after the publisher alone is a lower bound for every machine.
        """
        return max(self.counter(publisher), self.counter(f"{publisher}/{machine}"))

    def mark_published(self, publisher: PublisherCounter, machine: str, frame_id: int) -> None:
        self.set_counter(f"{publisher}/{machine}", frame_id)

    def backlog(self) -> dict[str, int]:
        """Returns how many events and (by estimate) frames the broker has not confirmed."""
        with self._lock:
            frames = self._frames.estimate_count_after(partial(self.published_up_to, "telemetry"))
            return {"events": self._outbox.count(), "frames": frames if self.publishing else 0}

    # Maintenance.

    def used_bytes(self) -> int:
        """Returns the bytes that are in use in the database."""
        with self._lock:
            return self.database.read(space.used_bytes) or 0

    def tick(self, elapsed: float) -> None:
        """Adds `elapsed` seconds of running time, and writes pending events and alarm states.

        It is called about once a second.
        """
        with self._lock:
            self._replace_if_deleted()
            whole, self._uncounted_s = divmod(self._uncounted_s + elapsed, 1)
            self._metadata.counters["odometer"] += int(whole)
            positions = (
                self.published_up_to("telemetry", machine) for machine in self._frames.newest_ids
            )
            slowest = min(positions, default=0) if self.publishing else self.last_frame_id
            self._metadata.raise_counter("telemetry", slowest)
            if self._outbox.has_changes or self._readers.has_changes or self._changed_alarms:
                self._flush_events()

    def apply_retention(self, settings: StorageSettings) -> bool:
        """Deletes one batch of expired or excess rows. Returns whether more may be due."""
        more = []

        def delete_batch(db: Database) -> None:
            if self._can_summarise:  # frames are summarised before they are deleted
                read_seq = self._readers.slowest_position
                more.append(retention.delete_batch(db, settings, self.running_time_s, read_seq))

        with self._lock, contextlib.suppress(DatabaseWriteError):
            self.folder.create_reserve()
            self.database.write(delete_batch)
        return any(more)

    def summarise_backlog(self, seconds: float) -> None:
        """Summarises frames for about `seconds`, if a migration or an import has left many."""
        deadline = time.monotonic() + seconds
        with self._lock, contextlib.suppress(DatabaseWriteError):
            while self._can_summarise and time.monotonic() <= deadline:
                waiting = self.database.read(summarising.count_waiting_frames) or 0
                if waiting < summarising.BACKLOG_FRAMES:
                    return
                self.database.write(self._summarise_if_due)

    def _summarise_if_due(self, db: Database) -> None:
        if self._can_summarise and summarising.count_waiting_frames(db) >= summarising.BATCH_FRAMES:
            summarising.summarise_batch(db)

    @property
    def _can_summarise(self) -> bool:
        """False during a salvage, which restores frames out of order. Any write may start one."""
        return not self._salvages

    def replace_damaged_database(self, reason: str) -> None:
        with self._lock:
            self.database.replace(reason)

    def _replace_if_deleted(self) -> None:
        """Carries on in a new file, with everything but the history."""
        if not self.database.is_deleted:
            return
        self._outbox.read_back(self._readers.slowest_position)
        self.database.close_deleted()
        self.folder.restore_lock()
        self._write_all_metadata_next()
        self.damage_report = (
            f"{self.database.path} was deleted or replaced while in use. The alarm states and "
            "unsent events are kept, but not the history"
        )
        log.error("%s", self.damage_report)
        self.flush()

    def _write_all_metadata_next(self) -> None:
        self._changed_alarms = set(self._metadata.alarms)
        self._saved_layout_count = self._backup_layout_count = 0

    def _begin_salvage(self, damaged_path: Path, reason: str) -> None:
        """Starts recovering a damaged file. Data in memory is newer, so it takes precedence."""
        salvage = SalvageJob(damaged_path)
        self._salvages.append(salvage)
        self._metadata.merge_older(salvage.metadata)
        self._metadata.raise_counter("delivered", self._outbox.delivered_seq)
        unsent, lost = salvage.unsent_events(
            self.counter("delivered"), assume_queued=self.publishing
        )
        # A reader would pass over its events if it had to wait for them to be copied.
        self._outbox.add_salvaged(unsent, salvage.events_after(self._readers.slowest_position))
        self._write_all_metadata_next()
        self._frames.index_machines()
        # SQLite's message may quote damaged bytes.
        reason = "".join(takewhile(str.isprintable, " ".join(reason.split())))
        self.damage_report = (
            f"The database was corrupt ({reason[:100]}). It was set aside as {damaged_path.name}, "
            "and the rows on its sound pages are salvaged"
            + (f". Events lost before they were sent: {lost}" if lost else "")
        )
        log.error("%s", self.damage_report)
        self.continue_salvage(INITIAL_SALVAGE_S)

    def continue_salvage(self, seconds: float) -> bool:
        """Copies rows for up to `seconds`, if the disk has space. Returns whether any remain."""
        with self._lock:
            # The flag stops recursion: if the new file proves damaged too, this is called again.
            if self._salvages and not self._is_salvaging:
                self._is_salvaging = True
                try:
                    self._copy_salvaged(time.monotonic() + seconds)
                finally:
                    self._is_salvaging = False
            return bool(self._salvages)

    def _copy_salvaged(self, deadline: float) -> None:
        # The flush comes first, so that nothing is only in memory when a salvage ends.
        if not self.flush(frames=False):
            return
        with contextlib.suppress(DatabaseWriteError):
            for salvage in list(self._salvages):
                while not salvage.is_finished:
                    if self.folder.is_nearly_full or time.monotonic() > deadline:
                        return
                    salvage.copy_batch(self.database)
                salvage.close(complete=True)
                self._salvages.remove(salvage)

    def _flush_events(self) -> None:
        """Writes all but the frames. On a full disk, delivered events make room for new ones."""
        while not self.flush(frames=False):
            if not (self._outbox.has_unwritten_events and self._make_room()):
                return

    def _make_room(self) -> bool:
        """Deletes a batch of rows, if the disk is full and that helps. Returns whether it did."""
        if not self.folder.is_nearly_full:
            return False
        deleted_counts, read_seq = [], self._readers.slowest_position

        def delete_batch(db: Database) -> None:
            if lacks_free_pages(db) and not self._salvages:
                deleted_counts.append(retention.delete_least_needed(db, read_seq))

        try:
            self.database.write(delete_batch)
        except DatabaseWriteError:
            return False
        return any(deleted_counts)

    def flush(self, frames: bool = True) -> bool:
        """Writes the data that is waiting in memory. Returns whether the write succeeded.

        With `frames=False`, frames stay in memory to wait for a full batch.
        """
        with self._lock:
            try:
                self.database.write(lambda db: self._write(db, frames))
            except DatabaseWriteError:
                return False
            if frames:
                self._frames.unwritten.clear()
            self._outbox.mark_written()
            self._readers.has_changes = False
            self._changed_alarms.clear()
            self._saved_layout_count = len(self._metadata.layouts)
            overdue = self.running_time_s - self._backup_time_s >= BACKUP_INTERVAL_S
            if overdue or self._backup_layout_count != self._saved_layout_count:
                self._back_up_metadata()
            return True

    def _write(self, db: Database, frames: bool) -> None:
        execute_many, metadata = db.conn.executemany, self._metadata
        self._outbox.write(db)
        states = [
            (*k, msgspec.json.encode(metadata.alarms[k]).decode()) for k in self._changed_alarms
        ]
        execute_many("REPLACE INTO alarms VALUES (?, ?, ?, ?)", states)
        if self._saved_layout_count != len(metadata.layouts):
            layouts = metadata.layouts.items()
            rows = [(n, each.machine, each.step, each.sensors_json()) for n, each in layouts]
            execute_many("REPLACE INTO layouts VALUES (?, ?, ?, ?)", rows)
        if frames and self._frames.unwritten:
            execute_many("REPLACE INTO frames VALUES (?, ?, ?, ?, ?, ?, ?)", self._frames.unwritten)
            self._summarise_if_due(db)
        metadata.raise_counter("delivered", self._outbox.delivered_seq)
        execute_many("REPLACE INTO counters VALUES (?, ?)", metadata.counters.items())

    def _back_up_metadata(self) -> None:
        self._metadata.write_backup(self.folder.path)
        self._backup_time_s = self.running_time_s
        self._backup_layout_count = len(self._metadata.layouts)

    def close(self) -> None:
        with self._lock:
            self._replace_if_deleted()
            if self.flush() or self.flush(frames=False):
                self._back_up_metadata()
            for salvage in self._salvages:
                salvage.close(complete=False)
            self.database.close()
            self.folder.close()
