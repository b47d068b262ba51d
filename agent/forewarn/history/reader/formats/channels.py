"""What LabVIEW and TwinCAT files have in common: channels that may each have their own times.

Both are read as a long table, with a row for each reading.
"""

from collections import Counter
from datetime import datetime, timedelta
from functools import lru_cache

COLUMN_NAMES = ["time", "channel", "value", "unit"]
_UNIX_EPOCH = datetime(1970, 1, 1)

Properties = dict[str, list[str]]
"""The rows of a header, by their first cell."""


def find_channels(names: list[str]) -> list[tuple[str, int, int]]:
    """Returns each channel's unique name, its column, and the column of its times.

    That is the nearest one before it that has the same heading as the first column.
    """
    channels, counts, time_column = [], Counter[str](), 0
    for column, name in enumerate(map(str.strip, names)):
        counts[name] += 1
        if name == names[0].strip():
            time_column = column
        elif name:
            unique_name = name if counts[name] == 1 else f"{name} ({counts[name]})"
            channels.append((unique_name, column, time_column))
    return channels


@lru_cache(16)
def to_iso(seconds: float, is_utc: bool) -> str:
    """Returns a time in seconds since 1970 as ISO 8601, or "" if there is no such time."""
    try:
        return (_UNIX_EPOCH + timedelta(seconds=seconds)).isoformat() + ("Z" if is_utc else "")
    except (ValueError, OverflowError):
        return ""
