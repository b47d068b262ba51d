"""TwinCAT Scope exports, which have a block of properties above each channel.

A column of times, in milliseconds from the start of the export, has the properties' keys.
"""

import itertools
import math
import re

from forewarn.history.reader.cells.number_parsing import parse_plain_number
from forewarn.history.reader.cells.timestamp_parsing import FILE_TIME_EPOCH_S, UNDATED_START_S
from forewarn.history.reader.cells.vocabulary import TIME_HEADINGS
from forewarn.history.reader.formats import channels
from forewarn.history.reader.formats.channels import Properties, to_iso
from forewarn.history.reader.formats.header import read_head
from forewarn.history.reader.formats.table_source import Rows, TableSource, cell_at, filled_width

SIGNATURE = re.compile(r'^"?(Starttime of export|SampleTime\[ms\]|Name([\t;,]).*\2Name\2)', re.M)
_FILE_TIMES_PER_S = 1e7
_MIN_FILE_TIME = 1e16
"""A time from here up is a file time, as the export's option of full timestamps writes it."""


def read_table(text: TableSource) -> TableSource | None:
    """Returns the export's readings, or None if the text turns out to be another kind of table."""
    properties, first_line = _read_header(text)
    names = max((properties.get(key, []) for key in ("Name", "SymbolName")), key=len)
    last_key = next(reversed(properties), "")
    has_own_names = last_key in TIME_HEADINGS and last_key != "SampleTime[ms]"
    if not first_line or not names or has_own_names:
        return None
    start_cell = cell_at(properties.get("Starttime of export", []), 1)
    start = _from_file_time(parse_plain_number(start_cell))
    if math.isnan(start):
        start = UNDATED_START_S
    text.remark(f"a TwinCAT export: its times count from {to_iso(start, True)}")
    all_channels = channels.find_channels(names)
    # A unit is written like "V (Voltage)" or "(None)".
    units = [cell.partition("(")[0] for cell in properties.get("Unit", [])]

    def rows() -> Rows:
        for line_number, cells in itertools.dropwhile(lambda row: row[0] < first_line, text.rows()):
            if filled_width(cells) > len(names):
                yield line_number, ["", "", " ".join(cells), ""]  # It counts as having no time.
                continue
            for name, column, time_column in all_channels:
                if value := cell_at(cells, column).replace(",", "."):
                    x = parse_plain_number(cells[time_column])
                    time = _from_file_time(x) if x >= _MIN_FILE_TIME else start + x / 1000
                    yield line_number, [to_iso(time, True), name, value, cell_at(units, column)]

    return text.as_table(rows, names=channels.COLUMN_NAMES)


def _read_header(text: TableSource) -> tuple[Properties, int]:
    """Returns the properties, and the first line of data or 0."""
    properties: Properties = {}
    for line_number, cells in read_head(text):
        if not math.isnan(parse_plain_number(cells[0]) + parse_plain_number(cell_at(cells, 1))):
            return properties, line_number
        properties[cells[0].strip()] = cells
    return properties, 0


def _from_file_time(file_time: float) -> float:
    # The epoch is subtracted first, which keeps the microseconds.
    return (file_time + FILE_TIME_EPOCH_S * _FILE_TIMES_PER_S) / _FILE_TIMES_PER_S
