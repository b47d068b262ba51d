"""The log of every machine's frames, in the order in which they were made."""

import contextlib
import math
from collections import Counter, deque
from collections.abc import Callable, Sequence
from itertools import starmap

from sqlite_utils import Database

from forewarn.core.records import Frame
from forewarn.store.database import ResilientDatabase
from forewarn.store.frame_format import (
    FrameLayout,
    FrameRow,
    StoredFrame,
    machine_layouts,
    pack_statistics,
)
from forewarn.store.metadata import StoreMetadata
from forewarn.store.schema import placeholders

MAX_UNWRITTEN_FRAMES = 2000
"""Frames kept in memory while the database cannot be written. The oldest are dropped first."""
MAX_SCANNED_FRAMES = 2000
"""Frames scanned in one search for a machine's frames, so that the lock is not held for long."""
_LOST_LAYOUT = FrameLayout("", 0.0, ())
"""The stand-in for a layout that was lost to damage. It matches no machine."""


class FrameLog:
    """The stored frames of all machines, followed by those that are not yet written.

    It is not thread-safe: `Store` holds the lock.
    """

    def __init__(self, database: ResilientDatabase, metadata: StoreMetadata) -> None:
        self._database = database
        self._metadata = metadata
        self.unwritten: deque[FrameRow] = deque(maxlen=MAX_UNWRITTEN_FRAMES)
        self.newest_ids: dict[str, int] = {}
        """For each machine, an upper bound on the id of its newest frame."""
        self._added_counts: Counter[str] = Counter()

    @property
    def last_id(self) -> int:
        return self._metadata.counters["frame"]

    def index_machines(self) -> None:
        """Rebuilds `newest_ids` from the layouts. Call it after the metadata has been loaded."""
        machines = (layout.machine for layout in self._metadata.layouts.values())
        self.newest_ids = dict.fromkeys(machines, self.last_id)

    def add(
        self,
        frame: Frame,
        layout: FrameLayout,
        running_time_s: float,
        telemetry: bytes | None = None,
        health: float | None = None,
    ) -> int:
        """Queues a frame to be written, and returns the id of its layout."""
        layouts, frame_id = self._metadata.layouts, self._metadata.increment("frame")
        # A new layout takes the id of its first frame. Ids are never reused, so a frame whose
        # layout was lost is never read with another, and a search for a machine's frames can
        # skip every lower id.
        layout_id = next((n for n, known in layouts.items() if known == layout), frame_id)
        layouts[layout_id], self.newest_ids[layout.machine] = layout, frame_id
        self._added_counts[layout.machine] += 1
        statistics = pack_statistics(frame)
        self.unwritten.append(
            FrameRow(frame_id, layout_id, frame.time, running_time_s, statistics, telemetry, health)
        )
        return layout_id

    def frames_after(self, after_id: int, limit: int) -> list[StoredFrame]:
        """Returns up to `limit` frames that follow `after_id`, each with its layout."""
        query = "SELECT * FROM frames WHERE id > ? ORDER BY id LIMIT ?"
        rows = [row for row in self.unwritten if row.id > after_id]
        if after_id < self.last_id - len(rows):
            stored = self._database.select(query, after_id, limit)
            rows = [FrameRow(*row) for row in stored or ()] + rows
        return [(self._metadata.layouts.get(row.layout, _LOST_LAYOUT), row) for row in rows[:limit]]

    def machine_frames_after(
        self, machine: str, after_id: int, limit: int
    ) -> tuple[list[FrameRow], int]:
        """Returns a batch of a machine's frames after `after_id`, and the last id scanned."""
        if after_id >= self.newest_ids.get(machine, 0):
            return [], self.last_id
        layout_ids = self._layout_ids(machine)
        after_id = max(after_id, min(layout_ids) - 1)
        unwritten = [row for row in self.unwritten if row.id > after_id]
        if after_id < self.last_id - len(unwritten):
            stored = self._database.read(lambda db: _scan_frames(db, layout_ids, after_id, limit))
            if not stored:  # the database cannot be read just now
                return [], after_id
            if stored[1] > after_id:
                return stored
        return [row for row in unwritten if row.layout in layout_ids], self.last_id

    def last_stored(self, machine: str, count: int, skip: int) -> list[StoredFrame]:
        """Returns a machine's last `count` written frames, leaving out the newest `skip`."""
        layout_ids = self._layout_ids(machine)
        query = f"""SELECT * FROM frames WHERE layout IN ({placeholders(layout_ids)})
            AND id >= ? ORDER BY id DESC LIMIT ? OFFSET ?"""
        first_id = min(layout_ids, default=0)
        found = self._database.select(query, *layout_ids, first_id, count, skip) or []
        return [(self._metadata.layouts[row.layout], row) for row in starmap(FrameRow, found[::-1])]

    def estimate_count_after(self, position: Callable[[str], int]) -> int:
        """Estimates how many frames follow the id that `position` returns for each machine.

        The machines share one sequence of ids, so each machine's distance from the last id is
        weighted by its share of the frames added since the start.
        """
        shares = self._added_counts or Counter(self.newest_ids.keys())
        behind = sum(
            share * (self.last_id - position(machine))
            for machine, share in shares.items()
            if position(machine) < self.newest_ids[machine]
        )
        return math.ceil(behind / shares.total()) if behind else 0

    def _layout_ids(self, machine: str) -> list[int]:
        return list(machine_layouts(self._metadata.layouts, machine))


def _scan_frames(
    db: Database, layouts: Sequence[int], position: int, limit: int
) -> tuple[list[FrameRow], int]:
    """Returns the next frames that have one of these layouts, and the last id scanned."""
    query = "SELECT id, layout FROM frames WHERE id > ? ORDER BY id LIMIT ?"
    ids: list[int] = []
    with contextlib.closing(db.execute(query, (position, MAX_SCANNED_FRAMES))) as cursor:
        while len(ids) < limit and (row := cursor.fetchone()):
            position, layout = row
            if layout in layouts:
                ids.append(position)
    query = f"SELECT * FROM frames WHERE id IN ({placeholders(ids)}) ORDER BY id"
    return [FrameRow(*row) for row in db.execute(query, ids)], position
