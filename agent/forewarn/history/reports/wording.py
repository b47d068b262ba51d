"""How a report writes counts, shares, times and lists of names."""

from collections.abc import Sequence

from forewarn.formatting import format_duration, format_time
from forewarn.history.episodes import Episode

MAX_NAMES = 3
"""A sentence names this many sensors, and counts the others."""
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")


def format_count(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def format_share(share: float) -> str:
    """Returns a whole percentage that is never rounded to none or to all."""
    if 0 < share < 0.01:
        return "under 1%"
    return "over 99%" if 0.99 < share < 1 else f"{share:.0%}"


def format_day(time: float) -> str:
    """Returns a date in UTC, such as `16 Apr 2018`, whatever the locale."""
    year, month, day = map(int, format_time(time)[:10].split("-"))
    return f"{day} {_MONTHS[month - 1]} {year}"


def format_minute(time: float) -> str:
    return f"{format_day(time)} {format_time(time)[11:16]}"


def format_lasted(episode: Episode) -> str:
    return format_duration(episode.duration_s) + (", to the end" if episode.end is None else "")


def format_names(names: Sequence[str], limit: int = MAX_NAMES) -> str:
    """Returns a list such as `a, b and c`, or `a, b, c and 4 more`."""
    *first, last = [*names[:limit], f"{len(names) - limit:,} more"] if names[limit:] else names
    return f"{', '.join(first)} and {last}" if first else last
