"""The format in which hourly and daily summaries are stored, and how they are combined."""

import zlib
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from forewarn.store.frame_format import STATISTICS_DTYPE, are_plausible_statistics
from forewarn.store.schema import are_plausible_times

Period = Literal["hour", "day"]
PERIOD_S: dict[Period, int] = {"hour": 3600, "day": 86_400}
_MAX_COUNT = np.iinfo(STATISTICS_DTYPE["count"]).max


class SummaryRow(NamedTuple):
    """The stored summary of the frames that have one layout and start in one UTC hour or day.

    If a machine's sensors change during the period, it has a row for each layout.
    """

    id: int
    """The id of the last frame that was added. Frames are added in order of id, so this tells
    whether a frame is already counted, and which of two versions of a row is the newer.
    """
    layout: int
    period: Period
    time: float
    """The start of the period."""
    running_time_s: float
    """That of the last frame that was added."""
    statistics: bytes
    health: float | None
    """The mean over the frames that had a health figure."""
    health_frames: int
    frame_starts: bytes
    """One bit for each second of the period, compressed. It is set if a frame started then, so that
    a frame which is imported again is not counted again.
    """

    def start_flags(self) -> NDArray[np.bool_]:
        """Returns `frame_starts` with one element for each second."""
        packed = np.frombuffer(zlib.decompress(self.frame_starts), np.uint8)
        return np.unpackbits(packed, count=PERIOD_S[self.period]).view(np.bool_)


def period_start(time: float, period: Period) -> float:
    return time // PERIOD_S[period] * PERIOD_S[period]


def pack_start_flags(flags: NDArray[np.bool_]) -> bytes:
    return zlib.compress(np.packbits(flags).tobytes())


def parse_summary(columns: Sequence[object]) -> SummaryRow | None:
    """Returns the row, or None if it holds a value that the agent cannot have written."""
    try:
        row = msgspec.convert(columns, SummaryRow)
        zlib.decompress(row.frame_starts)  # zlib has a checksum
    except (msgspec.ValidationError, zlib.error):
        return None
    plausible_times = are_plausible_times(row.time, row.running_time_s)
    return row if plausible_times and are_plausible_statistics(row.statistics) else None


def combine_statistics(parts: Sequence[bytes]) -> bytes:
    """Returns the statistics of all the samples in these parts, which have the same sensors.

    A sensor that has no samples in any part stays missing.
    """
    table = np.frombuffer(b"".join(parts), STATISTICS_DTYPE).reshape(len(parts), -1)
    present = (table["count"] > 0) & np.isfinite(table["mean"])
    counts = np.where(present, table["count"], 0)
    total = counts.sum(axis=0, dtype=np.int64)
    means = np.where(present, table["mean"], np.nan)
    # Weights that add up to 1 keep the sum from overflowing.
    mean = np.nansum(means * (counts / np.maximum(total, 1)), axis=0)
    combined = np.empty(table.shape[1], STATISTICS_DTYPE)
    # Clipping makes a constant's mean exact, and a missing sensor's mean NaN.
    combined["mean"] = np.clip(mean, np.fmin.reduce(means), np.fmax.reduce(means))
    combined["low"] = np.fmin.reduce(np.where(present, table["low"], np.nan))
    combined["high"] = np.fmax.reduce(np.where(present, table["high"], np.nan))
    combined["count"] = np.minimum(total, _MAX_COUNT)
    return combined.tobytes()


def combine_health(parts: Iterable[tuple[float | None, int]]) -> tuple[float | None, int]:
    """Combines pairs of a mean health and its number of frames into one such pair."""
    known = [(health, frames) for health, frames in parts if health is not None]
    total = sum(frames for _, frames in known)
    return (sum(health * frames for health, frames in known) / total if total else None), total
