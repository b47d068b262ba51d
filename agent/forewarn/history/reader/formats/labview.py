"""LabVIEW measurement files (.lvm), whose segments each count seconds from a time in a header."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from forewarn.errors import InputError
from forewarn.history.reader.cells.number_parsing import parse_plain_number
from forewarn.history.reader.cells.timestamp_parsing import parse_timestamp
from forewarn.history.reader.formats import channels
from forewarn.history.reader.formats.channels import Properties, to_iso
from forewarn.history.reader.formats.table_source import Rows, TableSource, cell_at

SIGNATURE = "LabVIEW Measurement"
_EPOCH_S = -2_082_844_800
"""1904-01-01 in Unix seconds."""
_MIN_ABSOLUTE_X_S = 2e9
"""An X value from here up counts from 1904 in UTC, since no recording lasts 63 years."""


@dataclass
class _Clock:
    """The relation of one channel's X values to the local time."""

    stated_start: float
    """The date and time in the latest header, which are those of its segment's first sample."""
    origin: float
    """The time at which X was 0."""


def read_table(text: TableSource) -> TableSource:
    text.remark("a LabVIEW file: its X values count from its Date and Time")
    return text.as_table(partial(_read_rows, text), names=channels.COLUMN_NAMES)


def _read_rows(text: TableSource) -> Rows:
    properties: Properties = {}
    clocks: dict[str, _Clock] = {}
    segment = None
    for line_number, cells in text.rows():
        key = cells[0].strip()
        if key[:1].isalpha() or key.startswith("***"):
            properties[key] = cells
            if key == "X_Value":
                segment = _Segment(text.at(line_number), properties, clocks)
        elif segment:
            yield from ((line_number, reading) for reading in segment.read(cells))


class _Segment:
    """The rows under one line of channel names."""

    def __init__(self, where: str, properties: Properties, clocks: dict[str, _Clock]) -> None:
        self._properties, self._clocks = properties, clocks
        self._channels = [
            channel
            for channel in channels.find_channels(properties["X_Value"])
            if channel[0] != "Comment"
        ]
        self._row_count = 0
        if self._get("X_Dimension") not in ("", "Time"):
            raise InputError(f"{where}: the X values are not times; export a time waveform")
        start = parse_timestamp(f"{self._get('Date')} {self._get('Time')}")
        if not start or not isinstance(start.date, float):
            raise InputError(f"{where}: the header lacks a Date and Time like 2024/01/31 14:05:00")
        self._start = start.date + (start.time_of_day or 0)

    def read(self, cells: list[str]) -> Iterator[list[str]]:
        """Yields the time, channel, value and unit of each reading in the segment's next row."""
        for name, column, x_column in self._channels:
            first_x = parse_plain_number(self._get("X0", column) or "0")
            x_cell, value = cell_at(cells, x_column), cell_at(cells, column)
            x = parse_plain_number(x_cell)
            if self._get("X_Columns") == "No":
                x = first_x + self._row_count * parse_plain_number(self._get("Delta_X", column))
            clock = self._clocks.setdefault(name, _Clock(self._start, self._start - first_x))
            if clock.stated_start != self._start and not math.isnan(x):
                # X may restart with each segment, or go on counting.
                clock.stated_start, clock.origin = self._start, self._start - x
            if x_cell or value:
                is_absolute = x >= _MIN_ABSOLUTE_X_S
                time = to_iso(x + (_EPOCH_S if is_absolute else clock.origin), is_absolute)
                yield [time, name, value.replace(",", "."), self._get("Y_Unit_Label", column)]
        self._row_count += 1

    def _get(self, key: str, column: int = 1) -> str:
        """Returns a property of the channel in that column, or of the whole file."""
        return cell_at(self._properties.get(key, []), column)
