"""The format in which frames are stored in the database."""

import json
import math
import struct
import zlib
from collections.abc import Callable, Sequence
from typing import NamedTuple

import msgspec
from sqlite_utils import Database

from forewarn.config.schema import Machine
from forewarn.core.records import Frame
from forewarn.store.schema import DamagedRowError, are_plausible_times

STATISTICS_FIELDS = [("mean", "<f8"), ("low", "<f4"), ("high", "<f4"), ("count", "<i4")]
"""The binary record of one sensor in a frame, as a numpy type. A row has one for each sensor."""
_RECORD = struct.Struct("<dffi")
"""The same record, for the checks that run without numpy."""
_MISSING_SENSOR = _RECORD.pack(math.nan, math.nan, math.nan, 0)
_NAME_LISTS = ("sensors", "counters", "angles")


class FrameLayout(NamedTuple):
    """The machine, step and sensor order that stored frames were written with.

    Each frame refers to its layout, so old frames stay readable when sensors are added or removed.
    """

    machine: str
    step: float
    sensors: tuple[str, ...]
    counters: tuple[str, ...] = ()
    """The sensors that are stored as rates."""
    angles: tuple[str, ...] = ()
    """The sensors that are stored with a circular mean."""

    @classmethod
    def of(cls, name: str, machine: Machine) -> "FrameLayout":
        roles = tuple(machine.counters), tuple(machine.angles)
        return cls(name, machine.step, tuple(machine.sensors), *roles)

    def renamed_for(self, wanted: "FrameLayout") -> "FrameLayout":
        """Returns the layout for a reader that expects the roles and the step of `wanted`.

        A sensor that was stored as something else gets another name, such as `parts:total`. So a
        total is never read as a rate, a rate as a total or as that of another step, or a plain
        mean as a direction.
        """
        suffixes = {name: ":plain" for name in wanted.angles if name not in self.angles}
        suffixes |= {name: ":total" for name in wanted.counters if name not in self.counters}
        suffixes |= {name: ":rate" for name in self.counters if name not in wanted.counters}
        if self.step != wanted.step:
            suffixes |= dict.fromkeys(self.counters, f":per_{self.step:g}s")
        if not suffixes:
            return self
        names = (
            tuple(name + suffixes.get(name, "") for name in each)
            for each in (self.sensors, self.counters, self.angles)
        )
        return FrameLayout(self.machine, self.step, *names)

    def sensors_json(self) -> str:
        """Returns the `sensors` column of its row: their list, or an object if any has a role."""
        if not (self.counters or self.angles):
            return json.dumps(self.sensors)
        return json.dumps({key: getattr(self, key) for key in _NAME_LISTS})

    def fits(self, statistics: bytes) -> bool:
        """Returns whether these packed statistics have one record for each sensor."""
        return len(statistics) == len(self.sensors) * _RECORD.size

    def reorder(self, statistics: bytes, sensors: Sequence[str]) -> bytes:
        """Returns packed statistics for `sensors` in that order. One not in the layout is NaN."""
        return self.picker(sensors)(statistics)

    def picker(self, sensors: Sequence[str]) -> Callable[[bytes], bytes]:
        """Returns `reorder` for these sensors, which is quicker for many rows."""
        if self.sensors == tuple(sensors):
            return bytes
        offsets = {name: index * _RECORD.size for index, name in enumerate(self.sensors)}
        starts = [offsets.get(name) for name in sensors]
        return lambda statistics: b"".join(
            _MISSING_SENSOR if start is None else statistics[start : start + _RECORD.size]
            for start in starts
        )


class FrameRow(NamedTuple):
    """A row of the `frames` table: one frame in its stored form."""

    id: int
    layout: int
    """The id of its `FrameLayout`."""
    time: float
    running_time_s: float
    statistics: bytes
    telemetry: bytes | None
    """The compressed JSON payload. It is None for imported frames, which are not published."""
    health: float | None = None
    """The machine's health figure. Rows written in format 1 do not have this column."""

    def to_frame(self, layout: FrameLayout, sensors: Sequence[str]) -> Frame:
        """Returns the frame with `sensors` in that order. A sensor not in `layout` is NaN."""
        statistics = layout.reorder(self.statistics, sensors)
        return unpack_statistics(layout.machine, self.time, statistics)

    def to_frame_as(self, layout: FrameLayout, wanted: FrameLayout) -> Frame:
        """Returns the frame in the `wanted` layout. A sensor stored with another role is NaN."""
        return self.to_frame(layout.renamed_for(wanted), wanted.sensors)

    def payload(self) -> bytes | None:
        """Returns the telemetry JSON, or None if the row has none or it is damaged."""
        try:
            return zlib.decompress(self.telemetry) if self.telemetry else None
        except zlib.error:  # one damaged row must not block the rows after it
            return None

    @property
    def is_intact(self) -> bool:
        """Whether the row holds only values that the agent could have written."""
        if self.telemetry is not None and self.payload() is None:  # zlib has a checksum
            return False
        plausible_times = are_plausible_times(self.time, self.running_time_s)
        return plausible_times and are_plausible_statistics(self.statistics)


StoredFrame = tuple[FrameLayout, FrameRow]


def are_plausible_statistics(statistics: bytes) -> bool:
    """Returns whether the agent could have packed these bytes.

    A sensor with no samples must have a NaN mean, so zeroed bytes do not pass for readings of 0.
    """
    return not len(statistics) % _RECORD.size and all(
        count > 0 or (count == 0 and math.isnan(mean))
        for mean, _, _, count in _RECORD.iter_unpack(statistics)
    )


def pack_statistics(frame: Frame) -> bytes:
    import numpy as np

    table = np.empty(len(frame.mean), STATISTICS_FIELDS)
    with np.errstate(over="ignore"):
        for name in ("mean", "low", "high", "count"):
            table[name] = getattr(frame, name)
    return table.tobytes()


def unpack_statistics(machine: str, time: float, statistics: bytes) -> Frame:
    import numpy as np

    table = np.frombuffer(statistics, STATISTICS_FIELDS)
    mean, low, high = (table[name].astype(float) for name in ("mean", "low", "high"))
    return Frame(machine, time, mean, low, high, table["count"])


def machine_layouts(layouts: dict[int, FrameLayout], machine: str) -> dict[int, FrameLayout]:
    return {number: layout for number, layout in layouts.items() if layout.machine == machine}


def parse_layout(machine: object, step: object, sensors: object) -> FrameLayout:
    """Returns the layout that these columns of a `layouts` row describe."""
    try:
        names = msgspec.json.decode(str(sensors))
        lists = [names.get(key) for key in _NAME_LISTS] if isinstance(names, dict) else [names]
        return msgspec.convert([machine, step, *lists], FrameLayout)
    except msgspec.DecodeError as error:
        raise DamagedRowError("a layout of frames is damaged") from error


def read_layouts(db: Database) -> dict[int, FrameLayout]:
    return {number: parse_layout(*row) for number, *row in db.execute("SELECT * FROM layouts")}
