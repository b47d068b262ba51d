"""The parsing of one cell as a date, a time of day or both.

A date like 01/02/24 is returned as written. `times.date_order` decides later which part is the day.
"""

import math
import re
from datetime import date
from functools import lru_cache
from string import ascii_lowercase
from typing import Literal, NamedTuple

from forewarn.history.reader.cells.vocabulary import normalize

DAY_S = 86_400
UNDATED_START_S = 946_684_800.0
"""2000-01-01 in Unix seconds. The rows of a file that gives no date start there."""
FILE_TIME_EPOCH_S = -11_644_473_600
"""1601-01-01 in Unix seconds. A Windows file time counts from there."""
_EPOCH_ORDINAL = date(1970, 1, 1).toordinal()
_MIN_TIMESTAMP_CHARS = 3
"""The length of the shortest time, such as 1:5."""
_MAX_TIMESTAMP_CHARS = 90
"""Long enough for a JavaScript date, which ends with the full name of its zone."""
MAX_UTC_OFFSET_S = 14 * 3600
"""No time zone is further from UTC."""
_CENTURY_PIVOT_YEAR = 70
"""Two-digit years run from 1970 to 2069."""

_MONTH_PREFIXES = [
    re.compile(prefixes)
    for prefixes in (
        "jan|ene|gen",
        "feb|fev",
        "mar|mrz|maer|mrt",
        "apr|avr|abr",
        "ma[iyg]|mei",
        "jun|juin|giu",
        "jul|juil|lug",
        "aug|aou|ago",
        "se[pt]",
        "o[ck]t|ott|out",
        "nov",
        "de[czs]|dic",
    )
]
_IGNORED_WORD = re.compile(
    r"(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?|\w+(tag|di|woch)"
    r"|dimanche|mo|di|mi|do|fr|sa|so|t|at|um|de|uhr|st|nd|rd|th"
)
"""A word that adds nothing to a date: a weekday, a preposition or the ending of an ordinal."""
_TIME_OF_DAY = re.compile(
    r"(?<!\d)(\d{1,3}):(\d\d?)(?::(\d\d?)(?:[.,:](\d+))?)?(?!\d)\s*(?:([AaPp])\.? ?[Mm]\b\.?)?\s*"
    r"((?:UTC|GMT)? ?[-+]\d\d?(?::?\d\d)?(?![-\d/.])|Z\b|UTC|GMT|MES?Z|[A-Z]{1,3}[SDE]T\b)?"
    r"(?: ?[(\[].*[)\]])?"
)
"""The groups are hours, minutes, seconds, their fraction, the A or P of AM or PM, and the zone."""
_AM_OR_PM = re.compile(r"\d\s*[ap]\.? ?m\b", re.I)
_COMPACT_DATETIME = re.compile(r"(\d{8})[T _-]?(\d\d)(\d\d)(\d\d)?((?:\.\d+)?(?:Z|[-+]\d{4})?)")
"""For example 20240131T140500Z."""
_DATETIME_WITHOUT_COLONS = re.compile(r"(.{6,}\d[T _-])(\d\d?)[-.h](\d\d)(?:[-.](\d\d))?(\D.*)?")
"""For example 2024-01-31 14.05.00, or 31/01/2024 14h05."""
_NUMERIC_DATE = re.compile(r"(\d{4}|\d\d?) ?([-/.]) ?(\d\d?) ?\2 ?(\d{4}|\d\d?)")
_RANGE_SEPARATOR = re.compile(
    r"->|--?|[\u2010-\u2015\u2212~\u301c\uff5e/]|\.\.+| (?:to|bis|à|a|until) ", re.I
)
_UTC_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+]) ?(\d\d?)(?::?(\d\d))?", re.I)
_OFFSET_HOURS_BY_ZONE = {
    **dict.fromkeys(["Z", "UTC", "GMT", "WET"], 0),
    **{"BST": 1, "WEST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3},
    **{"EDT": -4, "EST": -5, "CDT": -5, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8},
    **{"JST": 9, "KST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
}

TimestampKind = Literal["datetime", "date", "time_of_day"]


class AmbiguousDate(NamedTuple):
    """A date like 01/02/24, whose format does not show the order of day, month and year."""

    first: int
    second: int
    third: int
    separator: str

    def midnight(self, order: str) -> float:
        """Returns the date as seconds since 1970, or NaN if it does not exist in this order."""
        return _midnight(*(self[:3][order.index(part)] for part in "ymd"))

    def __str__(self) -> str:
        return self.separator.join(f"{part:02}" for part in self[:3])


class Timestamp(NamedTuple):
    """The date, time of day and zone that were written in a cell, any of which may be absent."""

    date: float | AmbiguousDate | None
    """The day's midnight in seconds since 1970, unless the order of its parts is ambiguous."""
    time_of_day: float | None
    """Seconds since midnight."""
    zone: str


def parse_timestamp(text: str) -> Timestamp | None:
    """Returns the time in the text, or the start of the range of times in it.

    `10:00-11:00` is read as a time with a UTC offset. Only its column can show that it is a range.
    """
    return _parse_single_time(text) or parse_range_start(text)


def parse_range_start(text: str) -> Timestamp | None:
    """Returns the start of a range like `10:00 to 10:30`, or None if the text is no range.

    A date, a zone, or AM or PM that is written only after the end applies to the start too.
    """
    if len(text) > _MAX_TIMESTAMP_CHARS:
        return None
    for separator in _RANGE_SEPARATOR.finditer(text, max(text.find(":"), _MIN_TIMESTAMP_CHARS)):
        before, after = text[: separator.start()], text[separator.end() :]
        if not (start := _parse_single_time(before)) or not (end := _parse_single_time(after)):
            continue
        if start.time_of_day is None or end.time_of_day is None:
            return start
        time_of_day = start.time_of_day
        if _AM_OR_PM.search(after) and not _AM_OR_PM.search(before):
            time_of_day = (end.time_of_day - (end.time_of_day - time_of_day) % (DAY_S / 2)) % DAY_S
        return Timestamp(start.date or end.date, time_of_day, start.zone or end.zone)
    return None


def _parse_single_time(text: str) -> Timestamp | None:
    if not _MIN_TIMESTAMP_CHARS <= len(text := text.strip().lstrip("'#")) <= _MAX_TIMESTAMP_CHARS:
        return None
    if text[-1] in "TC":
        # In "+0100 CET" or "+0000 UTC", the name only repeats the offset.
        text = re.sub(r"(?<=[-+]\d{4}) [A-Z]+$", "", text)
    if ":" not in text:
        if match := _COMPACT_DATETIME.fullmatch(text):
            text = "{} {}:{}:{}{}".format(*match.groups("00"))
        elif match := _DATETIME_WITHOUT_COLONS.fullmatch(text):
            text = f"{match[1]}{match[2]}:{match[3]}:{match[4] or 0}{match[5] or ''}"
    if not (match := _TIME_OF_DAY.search(text)):
        day = _parse_date(text)
        return None if day is None else Timestamp(day, None, "")
    hours, minutes, seconds, fraction, am_or_pm, zone = match.groups("")
    hour, minute, second = int(hours), int(minutes), float(f"{seconds or 0}.{fraction}")
    if am_or_pm and hour <= 12:
        hour = hour % 12 + (12 if am_or_pm in "Pp" else 0)
    if minute > 59 or second >= 61:  # Second 60 is a leap second.
        return None
    time_of_day = hour * 3600 + minute * 60 + second
    date_text = f"{text[: match.start()]} {text[match.end() :]}"
    if date_text == " ":
        return Timestamp(None, time_of_day, zone)
    day = _parse_date(date_text)
    return None if day is None or time_of_day > DAY_S else Timestamp(day, time_of_day, zone)


def timestamp_kind(text: str) -> TimestampKind | None:
    """Returns the kind of timestamp that the text holds, or None if it holds none.

    Bare digits give None, because only the column's heading can tell 20240131 from a reading.
    """
    if text.strip().replace(".", "", 1).isdigit() or not (timestamp := parse_timestamp(text)):
        return None
    if timestamp.date is None:
        return "time_of_day"
    return "date" if timestamp.time_of_day is None else "datetime"


@lru_cache(256)
def parse_utc_offset(zone: str) -> float:
    """Returns the seconds east of UTC for a text like +01:00 or CET, or NaN if it is unknown.

    CST and IST count as unknown, because each names several zones.
    """
    if match := _UTC_OFFSET.fullmatch(zone):
        seconds = int(match[2]) * 3600 + int(match[3] or 0) * 60
        if seconds > MAX_UTC_OFFSET_S:
            return math.nan
        return -seconds if match[1] == "-" else seconds
    return _OFFSET_HOURS_BY_ZONE.get(zone.upper(), math.nan) * 3600


@lru_cache(4096)
def _parse_date(text: str) -> float | AmbiguousDate | None:
    # Chinese, Japanese and Korean dates have a character after the year, the month and the day.
    text = normalize(re.sub("[年月년월]", "-", re.sub("[日일]", "", text)))
    words = [word for word in re.findall(r"[a-z]+", text) if not _IGNORED_WORD.fullmatch(word)]
    numbers = re.findall(r"\d+", text)
    if words:
        months = [
            month for month, prefix in enumerate(_MONTH_PREFIXES, 1) if prefix.match(words[0])
        ]
        if len(words) > 1 or not months or len(numbers) != 2 or max(map(len, numbers)) > 4:
            return None
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        seconds = _midnight(int(year), months[0], int(day))
    else:
        bare = text.strip(f" ,_-.:{ascii_lowercase}")
        match = _NUMERIC_DATE.fullmatch(bare)
        if match and len(match[1]) < 4 and len(match[4]) > 1:
            return AmbiguousDate(int(match[1]), int(match[3]), int(match[4]), match[2])
        if match and len(match[1]) == 4:
            seconds = _midnight(int(match[1]), int(match[3]), int(match[4]))
        elif re.fullmatch(r"\d{8}", bare):
            seconds = _midnight(int(bare[:4]), int(bare[4:6]), int(bare[6:]))
        else:
            return None
    return None if math.isnan(seconds) else seconds


def _midnight(year: int, month: int, day: int) -> float:
    """Returns the start of the day in seconds since 1970, or NaN if there is no such day."""
    if year < 100:
        year += 2000 if year < _CENTURY_PIVOT_YEAR else 1900
    try:
        return float(date(year, month, day).toordinal() - _EPOCH_ORDINAL) * DAY_S
    except ValueError:
        return math.nan
