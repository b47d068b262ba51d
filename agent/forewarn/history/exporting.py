"""The work of `export`: stored frames and summaries as flat records, and records as CSV."""

from collections.abc import Iterable, Iterator
from typing import TextIO

import numpy as np

from forewarn.core.payloads import Payload
from forewarn.core.records import Frame
from forewarn.formatting import format_time, json_number
from forewarn.history.csv_writing import format_cells
from forewarn.store.reader import DatabaseReader
from forewarn.store.summary_format import Period

EVENT_COLUMNS = [
    "time", "seq", "id", "machine", "alarm", "kind", "change", "state", "priority", "message",
    "sensors", "horizon_s", "by", "via", "reason", "raised_seq", "note", "verdict",
]  # fmt: skip
HEALTH_COLUMN = "health:mean"
"""The suffix keeps it apart from a sensor named `health`."""
_DIGITS_BY_SUFFIX = {"": 15, ":min": 7, ":max": 7, ":count": 15}
"""The significant digits of a sensor's columns. The minimum and maximum are stored as float32."""
_HEALTH_DIGITS = 4


def frame_records(
    database: DatabaseReader, machine: str, since: float, statistics: bool
) -> tuple[list[str], Iterator[Payload]]:
    """Returns the column names, and a record for each of the machine's frames from `since` on.

    Every sensor that the machine has ever had gets a column. With `statistics` it gets three
    more, for its minimum, maximum and number of samples.
    """
    sensors = database.sensors(machine)
    suffixes = list(_DIGITS_BY_SUFFIX) if statistics else [""]
    header = _frame_header(sensors, suffixes)
    layouts, stored = database.renamed_layouts(machine), database.frames(machine, since)
    frames = (row.to_frame(layouts[row.layout], sensors) for _, row in stored)
    return header, (dict(zip(header, _frame_cells(each, suffixes), strict=True)) for each in frames)


def summary_records(
    database: DatabaseReader, machine: str, since: float, period: Period
) -> tuple[list[str], Iterator[Payload]]:
    """Returns the column names, and a record for each hour or day that starts from `since` on.

    The columns are those of frames with their statistics, followed by the machine's health.
    """
    sensors, suffixes = database.sensors(machine), list(_DIGITS_BY_SUFFIX)
    header = [*_frame_header(sensors, suffixes), HEALTH_COLUMN]
    rows = (
        [*_frame_cells(summary.frame, suffixes), json_number(summary.health, _HEALTH_DIGITS)]
        for summary in database.summaries(machine, period, sensors, since)
    )
    return header, (dict(zip(header, cells, strict=True)) for cells in rows)


def _frame_header(sensors: list[str], suffixes: list[str]) -> list[str]:
    return ["time", *(name + suffix for name in sensors for suffix in suffixes)]


def _frame_cells(frame: Frame, suffixes: list[str]) -> list[object]:
    table = np.array([frame.mean, frame.low, frame.high, frame.count][: len(suffixes)])
    digits = [_DIGITS_BY_SUFFIX[suffix] for suffix in suffixes] * len(frame.mean)
    return [format_time(frame.time), *map(json_number, table.T.ravel().tolist(), digits)]


def write_csv(file: TextIO, header: list[str], records: Iterable[Payload]) -> None:
    """Writes records as CSV. An event's list of sensors becomes one cell of their names."""
    print(format_cells(header), file=file)
    for record in records:
        cells = (
            "; ".join(sensor["name"] for sensor in value) if isinstance(value, list) else value
            for value in map(record.get, header)
        )
        print(format_cells(cells), file=file)
