"""Salvage: recovering every row of a damaged database that is not itself on a damaged page."""

import contextlib
import sqlite3
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import msgspec

from forewarn.core.payloads import Payload, alarm_from_payload
from forewarn.core.records import Alarm, AlarmKey
from forewarn.store import schema, summary_tables
from forewarn.store.database import ResilientDatabase, unfinished_marker_path
from forewarn.store.frame_format import FrameRow, parse_layout
from forewarn.store.metadata import MAX_COUNTER, StoreMetadata
from forewarn.store.outbox import EventRow, parse_event
from forewarn.store.sqlite_pages import Row, SqlitePageReader
from forewarn.store.summary_format import SummaryRow, parse_summary

BATCH_BYTES = 2**19
"""Bytes copied in one transaction. A batch fits in the journal's preallocated space."""
_FRAME_COLUMN_COUNTS = (len(FrameRow._fields) - 1, len(FrameRow._fields))
"""A frame that was written in format 1 lacks the last column, even after the migration."""
_SUMMARY_OVERHEAD_BYTES = 100
"""Roughly what a summary's other columns and its index entry add to its statistics."""


class SalvageJob:
    """A job that recovers the rows of one damaged database file, in two stages.

    First, what the agent needs in order to continue is read into memory: `metadata`,
    `unsent_events` and `events_after`. That works on a full disk. Then `copy_batch` copies the
    events, the summaries, and the frames, newest first. Either stage may be repeated, so an
    interrupted salvage simply starts again.

    The progress of the summaries is not copied. All frames are therefore summarised again, which
    rebuilds lost summaries and leaves the others as they are.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.metadata = StoreMetadata()
        self._event_pages: list[int] = []
        self._summary_pages: list[tuple[int, int]] = []
        """The highest id and the number of each page, sorted. The first is copied first."""
        self._frame_pages: list[tuple[int, int]] = []
        """The highest frame id and the number of each page, sorted. The last is copied first."""
        self._queued_seqs = _checked_rowids(path, "outbox")
        alarms_intact = _checked_rowids(path, "alarms") is not None
        # Free pages still hold deleted rows. The oldest rows are deleted first, so any row below
        # a table's first rowid is a deleted one.
        tables = ("events", "frames", *summary_tables.TABLES.values())
        self._first_rowids = {table: _first_rowid(path, table) for table in tables}
        self._pages = SqlitePageReader(path)
        self._read_small_tables(self._classify_pages())
        self.metadata.merge_older(StoreMetadata.read_backup(path.parent))
        last_events = self._scan_events()
        if not alarms_intact:
            self._restore_alarms(last_events)
        for frame in self._read_frames([page for _, page in self._frame_pages[-1:]]):
            self.metadata.raise_counter("frame", frame.id)
            self.metadata.raise_counter("odometer", frame.running_time_s)
        for _, page in self._summary_pages[-1:]:
            for summary in self._read_summaries(page):
                self.metadata.raise_counter("frame", summary.id)

    def unsent_events(self, delivered: int, assume_queued: bool) -> tuple[list[EventRow], int]:
        """Returns the unsent events after `delivered`, and how many unsent events were lost.

        If the outbox table is damaged, there is no record of which events were queued.
        `assume_queued` then decides whether all of them count as unsent, or none.
        """
        queued = self._queued_seqs
        rows = {
            row.seq: row
            for row, _ in self._read_events(self._event_pages)
            if row.seq > delivered and (assume_queued if queued is None else row.seq in queued)
        }
        return list(rows.values()), sum(seq > delivered and seq not in rows for seq in queued or ())

    def events_after(self, seq: int) -> list[EventRow]:
        """Returns the events after `seq`, whether or not they were queued for the broker."""
        pages = self._event_pages if seq < self.metadata.counters["seq"] else []
        return [row for row, _ in self._read_events(pages) if row.seq > seq]

    @property
    def newest_uncopied_frame_id(self) -> int:
        """The highest frame id that is still to be copied, or 0 if there is none."""
        return self._frame_pages[-1][0] if self._frame_pages else 0

    @property
    def is_finished(self) -> bool:
        """Whether every page has been copied, or the user has deleted the damaged file."""
        pages_left = self._event_pages or self._summary_pages or self._frame_pages
        return not pages_left or not self.path.exists()

    def copy_batch(self, database: ResilientDatabase) -> None:
        """Copies the next batch. After a `DatabaseWriteError`, the same batch is next again."""
        if self._event_pages:
            pages = self._event_pages[-BATCH_BYTES // schema.PAGE_SIZE :]
            _insert(database, "events", [row for row, _ in self._read_events(pages)])
            del self._event_pages[-len(pages) :]
        elif self._summary_pages:
            self._copy_summaries(database)
        else:
            self._copy_frames(database)

    def _copy_summaries(self, database: ResilientDatabase) -> None:
        rows: list[SummaryRow] = []
        size = pages_read = 0
        while pages_read < len(self._summary_pages) and size < BATCH_BYTES:
            for row in self._read_summaries(self._summary_pages[pages_read][1]):
                rows.append(row)
                size += len(row.statistics) + _SUMMARY_OVERHEAD_BYTES
            pages_read += 1
        database.write(lambda db: summary_tables.write_rows(db, rows))
        del self._summary_pages[:pages_read]

    def _copy_frames(self, database: ResilientDatabase) -> None:
        frames: list[FrameRow] = []
        size, pages_left = 0, len(self._frame_pages)
        while pages_left and size < BATCH_BYTES:
            pages_left -= 1
            for frame in self._read_frames([self._frame_pages[pages_left][1]]):
                frames.append(frame)
                size += len(frame.statistics) + len(frame.telemetry or b"")
        _insert(database, "frames", frames)
        del self._frame_pages[pages_left:]

    def close(self, complete: bool) -> None:
        self._pages.close()
        if complete:
            unfinished_marker_path(self.path).unlink(missing_ok=True)

    def _classify_pages(self) -> list[Row]:
        """Lists the pages of events, summaries and frames, and returns the small tables' rows.

        A page's table is recognised by the column types of one of its rows.
        """
        others: list[Row] = []
        for number in range(2, self._pages.page_count + 1):
            match next(self._pages.rows(number), None):
                case rowid, values if len(values) in _FRAME_COLUMN_COUNTS:
                    if rowid >= self._first_rowids["frames"]:
                        self._frame_pages.append((rowid, number))
                case rowid, values if len(values) == len(SummaryRow._fields):
                    self._summary_pages.append((rowid, number))
                case _, [None, int() | float(), _, _]:  # a layout has text in its second column
                    self._event_pages.append(number)
                case _, [_, _, *_]:
                    others += self._pages.rows(number)
        self._frame_pages.sort()
        self._summary_pages.sort()
        return others

    def _read_small_tables(self, rows: list[Row]) -> None:
        """Fills `metadata` from these rows.

        A replaced row gets a higher rowid, so the last version read is the current one.
        """
        for rowid, values in sorted(rows, key=lambda row: row[0]):
            with contextlib.suppress(ValueError, msgspec.DecodeError, schema.DamagedRowError):
                match values:
                    case str(name), int(value) | float(value) if 0 <= value <= MAX_COUNTER:
                        self.metadata.counters[name] = int(value)
                    case None, machine, step, sensors:
                        self.metadata.layouts[rowid] = parse_layout(machine, step, sensors)
                        self.metadata.raise_counter("frame", rowid)
                    case str(), str(), str(), str(state):
                        alarm = msgspec.json.decode(state, type=Alarm)
                        self.metadata.alarms[alarm.finding.key] = alarm

    def _scan_events(self) -> list[tuple[Payload, int]]:
        """Returns each alarm's last event, and how many of its stored events are raisings.

        It also raises the `seq` and running-time counters to the highest values in the events.
        """
        last: dict[object, Payload] = {}
        raised: dict[int, object] = {}
        for row, event in self._read_events(self._event_pages):
            self.metadata.raise_counter("seq", row.seq)
            self.metadata.raise_counter("odometer", row.running_time_s)
            key = tuple(str(event.get(part)) for part in AlarmKey._fields)
            if key not in last or last[key]["seq"] < row.seq:
                last[key] = event
            if event.get("change") == "raised":
                raised[row.seq] = key
        counts = Counter(raised.values())
        return [(event, counts[key]) for key, event in last.items()]

    def _restore_alarms(self, last_events: list[tuple[Payload, int]]) -> None:
        """Rebuilds each alarm from its last event, if its row is lost or older than that event.

        An older row can come from a free page. The counts are compared before the times, since
        the clock may have been set back.
        """
        for event, raisings in last_events:
            with contextlib.suppress(KeyError, TypeError, ValueError, msgspec.DecodeError):
                alarm = alarm_from_payload(event)
                old = self.metadata.alarms.get(alarm.finding.key)
                if "count" not in event:  # it is from release 1.0
                    alarm = replace(alarm, count=max(raisings, old.count if old else 0))
                if old is None or (old.count, round(old.since, 3)) < (alarm.count, alarm.since):
                    self.metadata.alarms[alarm.finding.key] = alarm

    def _read_rows(self, table: str, pages: Iterable[int]) -> Iterator[Row]:
        rows = (row for page in pages for row in self._pages.rows(page))
        return (row for row in rows if row[0] >= self._first_rowids[table])

    def _read_events(self, pages: Iterable[int]) -> Iterator[tuple[EventRow, Payload]]:
        for seq, values in self._read_rows("events", pages):
            match values:
                case None, int() | float() as time, int() | float() as running_time_s, str(payload):
                    event = parse_event(seq, payload)
                    if event and schema.are_plausible_times(time, running_time_s):
                        yield EventRow(seq, time, running_time_s, payload), event

    def _read_frames(self, pages: Iterable[int]) -> Iterator[FrameRow]:
        for rowid, values in self._read_rows("frames", pages):
            with contextlib.suppress(msgspec.ValidationError):
                if (frame := msgspec.convert([rowid, *values[1:]], FrameRow)).is_intact:
                    yield frame

    def _read_summaries(self, page: int) -> Iterator[SummaryRow]:
        for rowid, values in self._pages.rows(page):
            row = parse_summary([rowid, *values[1:]])
            if row and rowid >= self._first_rowids[summary_tables.TABLES[row.period]]:
                yield row


def _insert(database: ResilientDatabase, table: str, rows: list[EventRow] | list[FrameRow]) -> None:
    """Inserts rows in order of rowid, which packs SQLite's pages best."""
    if rows:
        statement = f"INSERT OR IGNORE INTO {table} VALUES ({schema.placeholders(rows[0])})"
        ordered = sorted(rows, key=lambda row: row[0])
        database.write(lambda db: db.conn.executemany(statement, ordered))


@contextlib.contextmanager
def _open_damaged(path: Path) -> Iterator[sqlite3.Connection]:
    with contextlib.closing(schema.connect_read_only(path)) as connection:
        connection.execute("PRAGMA writable_schema = ON")  # lets SQLite open a truncated file
        yield connection


def _checked_rowids(path: Path, table: str) -> set[int] | None:
    """Returns a table's rowids, or None unless SQLite's own check finds the table undamaged."""
    with contextlib.suppress(sqlite3.Error, UnicodeDecodeError), _open_damaged(path) as connection:
        if connection.execute(f"PRAGMA quick_check({table})").fetchall() == [("ok",)]:
            return {rowid for (rowid,) in connection.execute(f"SELECT rowid FROM {table}")}
    return None


def _first_rowid(path: Path, table: str) -> int:
    """Returns a table's lowest rowid, or 0 if it cannot be read.

    It reads 1,000 rows, more than a page holds, so one damaged page cannot give a wrong answer.
    """
    query = f"SELECT min(n) FROM (SELECT rowid AS n FROM {table} ORDER BY rowid LIMIT 1000)"
    with contextlib.suppress(sqlite3.Error, UnicodeDecodeError), _open_damaged(path) as connection:
        return int(connection.execute(query).fetchone()[0] or 0)
    return 0
