"""How frames are laid out in the database."""

import json
import zlib
from typing import NamedTuple

import numpy as np
from sqlite_utils import Database

from forewarn.core.records import Frame

STATISTICS = np.dtype([("mean", "<f8"), ("low", "<f4"), ("high", "<f4"), ("count", "<i4")])


class Layout(NamedTuple):
    """Frames keep the layout that they were written with, so sensors can come and go."""

    machine: str
    step: float
    sensors: tuple[str, ...]


class FrameRow(NamedTuple):
    id: int
    layout: int
    time: float
    odometer: float
    statistics: bytes
    telemetry: bytes | None
    """The payload, compressed; None for imported frames, which are not published."""

    def frame(self, machine: str) -> Frame:
        table = np.frombuffer(self.statistics, STATISTICS)
        return Frame(machine, self.time, table["mean"], table["low"], table["high"], table["count"])

    def payload(self) -> bytes | None:
        return zlib.decompress(self.telemetry) if self.telemetry else None


def pack_statistics(frame: Frame) -> bytes:
    table = np.empty(len(frame.mean), STATISTICS)
    with np.errstate(over="ignore"):
        for name in ("mean", "low", "high", "count"):
            table[name] = getattr(frame, name)
    return table.tobytes()


def read_layouts(db: Database) -> dict[int, Layout]:
    return {
        row["id"]: Layout(row["machine"], row["step"], tuple(json.loads(row["sensors"])))
        for row in db.table("layouts").rows
    }
