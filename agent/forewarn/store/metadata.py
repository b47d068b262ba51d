"""The database's three small tables (counters, layouts and alarms), as kept in memory."""

import contextlib
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

import msgspec
from sqlite_utils import Database

from forewarn.core.records import Alarm, AlarmKey
from forewarn.store.folder import replace_file
from forewarn.store.frame_format import FrameLayout, read_layouts
from forewarn.store.reader import read_alarms
from forewarn.store.schema import DamagedRowError

BACKUP_FILE = "catalog.json"
"""A second copy of the layouts and counters, outside the database. No frame can be read without its
layout, so one damaged page of layouts would otherwise lose every frame.
"""
MAX_COUNTER = 2**53
"""A higher value means damage. Up to here a float holds every integer."""
_Counters = dict[str, Annotated[float, msgspec.Meta(ge=0, le=MAX_COUNTER)]]
_MONOTONIC_COUNTERS = ("seq", "frame", "odometer", "delivered")
"""The counters that must never decrease."""


@dataclass
class StoreMetadata:
    """An in-memory copy of the store's counters, frame layouts and alarm states.

    The counters `seq` and `frame` are the last event number and the last frame id that were
    assigned. `delivered` is the last `seq` that the broker confirmed. `odometer` is the agent's
    total running time in seconds. The other counters belong to the publishers, and to the
    `EventReaders`.
    """

    counters: Counter[str] = field(default_factory=Counter)
    layouts: dict[int, FrameLayout] = field(default_factory=dict)
    alarms: dict[AlarmKey, Alarm] = field(default_factory=dict)

    @classmethod
    def read(cls, db: Database) -> "StoreMetadata":
        """Reads the three tables.

        The `seq` and `frame` counters are raised to the highest ids in use, in case they lag behind
        the rows.
        """
        try:
            counters = msgspec.convert(dict(db.execute("SELECT * FROM counters")), _Counters)
        except msgspec.ValidationError as error:
            raise DamagedRowError("a counter is not a number") from error
        metadata = cls(_integer_counters(counters), read_layouts(db), read_alarms(db.conn))
        for name, table in (("seq", "events"), ("frame", "frames"), ("frame", "layouts")):
            highest_id = db.execute(f"SELECT max(rowid) FROM {table}").fetchone()[0] or 0
            metadata.raise_counter(name, highest_id)
        return metadata

    @classmethod
    def read_backup(cls, folder: Path) -> "StoreMetadata":
        """Reads the backup file. Returns empty metadata if the file is missing or damaged."""
        try:
            shape = tuple[_Counters, dict[int, FrameLayout]]
            counters, layouts = msgspec.json.decode((folder / BACKUP_FILE).read_bytes(), type=shape)
        except (OSError, ValueError, msgspec.DecodeError):
            return cls()
        return cls(_integer_counters(counters), layouts)

    def write_backup(self, folder: Path) -> None:
        with contextlib.suppress(OSError), replace_file(folder / BACKUP_FILE) as file:
            file.write(msgspec.json.encode([dict(self.counters), self.layouts]))

    def increment(self, counter: str) -> int:
        """Adds 1 to a counter and returns the new value."""
        self.counters[counter] += 1
        return self.counters[counter]

    def raise_counter(self, counter: str, minimum: float) -> None:
        """Sets a counter to `minimum` unless it is already higher."""
        self.counters[counter] = max(self.counters[counter], int(minimum))

    def merge_older(self, older: "StoreMetadata") -> None:
        """Adds the entries of `older` that are missing here.

        Each counter that must never decrease takes the higher value, so that no id is assigned
        twice.
        """
        self.counters = Counter({**older.counters, **self.counters})
        for name in _MONOTONIC_COUNTERS:
            self.raise_counter(name, older.counters[name])
        self.layouts = older.layouts | self.layouts
        self.alarms = older.alarms | self.alarms


def _integer_counters(counters: dict[str, float]) -> Counter[str]:
    return Counter({name: int(value) for name, value in counters.items()})
