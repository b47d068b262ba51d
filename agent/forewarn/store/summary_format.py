"""The format in which hourly and daily summaries are stored."""

import zlib
from collections.abc import Sequence
from typing import Literal, NamedTuple

import msgspec

from forewarn.store.frame_format import are_plausible_statistics
from forewarn.store.schema import are_plausible_times

Period = Literal["hour", "day"]
PERIOD_S: dict[Period, int] = {"hour": 3600, "day": 86_400}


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
    """The agent's running time at the last frame that was added."""
    statistics: bytes
    health: float | None
    """The mean over the frames that had a health figure."""
    health_frames: int
    frame_starts: bytes
    """One bit for each second of the period, compressed. It is set if a frame started then, so that
    a frame which is imported again is not counted again.
    """


def period_start(time: float, period: Period) -> float:
    return time // PERIOD_S[period] * PERIOD_S[period]


def parse_summary(columns: Sequence[object]) -> SummaryRow | None:
    """Returns the row, or None if it holds a value that the agent cannot have written."""
    try:
        row = msgspec.convert(columns, SummaryRow)
        zlib.decompress(row.frame_starts)  # zlib has a checksum
    except (msgspec.ValidationError, zlib.error):
        return None
    plausible_times = are_plausible_times(row.time, row.running_time_s)
    return row if plausible_times and are_plausible_statistics(row.statistics) else None
