"""The time zone of a table's local times, and their UTC offsets under daylight saving."""

import itertools
import math
import re
import zoneinfo
from datetime import UTC, datetime, timedelta, timezone, tzinfo

import numpy as np

from forewarn.errors import InputError, suggest_name
from forewarn.formatting import format_time
from forewarn.history.reader.cells.timestamp_parsing import (
    DAY_S,
    MAX_UTC_OFFSET_S,
    parse_utc_offset,
)
from forewarn.history.reader.formats.header import Header
from forewarn.history.reader.report import ReadReport, quote
from forewarn.history.reader.times.time_format import ZONE_STEP_S
from forewarn_models.arrays import Floats

_EXACT_ZONE = re.compile(
    r"(?:Africa|America|Asia|Atlantic|Australia|Europe|Indian|Pacific|US|Etc)/[\w/+-]+"
    r"|(?<![a-z])(?:UTC|GMT)(?: ?[-+] ?\d+(?:[:.]\d+)?)?(?![a-z])|(?<![\w:])[-+]\d\d:\d\d",
    re.I,
)
"""For example Europe/Berlin, UTC, GMT-05:00 or +01:00."""
_ZONE_ABBREVIATION = re.compile(
    r"(?<![A-Za-z])(MES?Z|[CEW]ES?T|A?[ECMP][SD]T|[BIJK]ST)(?![A-Za-z])"
)
_ZONE_STATEMENT = re.compile(
    r"(?:(?:time[ _]?zone|\btz|utc|gmt)[ _]?offset|time[ _]?zone|zeitzone|fuseau(?: horaire)?"
    r"|\btz\b|times? (?:are )?in\b(?! \d)|offset (?:from|to) (?:utc|gmt)"
    r"|time difference(?=[\s:=]*(?:utc|gmt|[-+])))[\s:=]*(.+)",
    re.I,
)
"""A title line like "Time zone: Europe/Berlin"."""
_NUMERIC_OFFSET = re.compile(
    r"(?:(?:UTC|GMT)(?= ?[-+]| \d+$)|[(\[][^)\]]*[)\]]|(?:in|_)? ?(?:hours|minutes|seconds))?"
    r"[\s:=]*([-+]?) ?(\d+(?:[.,:]\d+)?)(?![\d:/]|[.,]\d)[ (\[]*[a-z]*",
    re.I,
)
"""For example 540, "(hours): -3.5" or UTC+5.5. The groups are the sign and the number."""
_OFFSET_UNITS_S = {r"h|hrs?|hours?": 3600, r"min(ute)?s?": 60, r"s|sec(ond)?s?": 1}
_WINDOWS_ZONE_NAME = re.compile(r"\((UTC|GMT)[-+][\d:]+\) *\w")
"""For example "(UTC+01:00) Amsterdam, Berlin". It is not exact: the offset holds only in winter."""


def _parse_zone(name: str) -> tzinfo | None:
    name = name.strip()
    # CET, EET and WET are also zones of the tz database, where they have daylight saving.
    if "/" not in name and name.upper() not in ("CET", "EET", "WET"):
        offset = parse_utc_offset(name)
        if not math.isnan(offset):
            return timezone(timedelta(seconds=offset))
    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return None


def _parse_numeric_offset(text: str) -> tzinfo | None:
    """Returns the zone whose offset starts the text, in hours, minutes or seconds east of UTC.

    If the text names no unit, the size of the number shows it: 9, 540 and 32400 are the same zone.
    """
    if not (match := _NUMERIC_OFFSET.match(text)):
        return None
    sign, number = -1 if match[1] == "-" else 1, match[2].replace(",", ".")
    stated = [
        unit_s
        for words, unit_s in _OFFSET_UNITS_S.items()
        if re.search(f"(?<![a-z])({words})(?![a-z])", match[0], re.I)
    ]
    hours_and_minutes = parse_utc_offset(f"+{number}")
    if ":" in number or (len(number) == len("0900") and not stated and hours_and_minutes >= 0):
        readings = [hours_and_minutes]
    else:
        readings = [float(number) * unit_s for unit_s in stated or (3600, 60)]
        readings += [] if stated else [hours_and_minutes, float(number)]
    for seconds in readings:
        if seconds <= MAX_UTC_OFFSET_S and seconds % ZONE_STEP_S == 0:
            return timezone(timedelta(seconds=sign * seconds))
    return None


def parse_timezone_option(name: str) -> tzinfo:
    """Returns the zone that `--timezone` names, or raises `InputError` if there is no such zone."""
    if zone := _parse_zone(name):
        return zone
    advice = suggest_name(name, sorted(zoneinfo.available_timezones()))
    advice = advice if advice.endswith("?") else "write it like Europe/Berlin or +01:00"
    raise InputError(f"--timezone: no zone '{name}'; {advice}")


def find_zone(header: Header, time_columns: tuple[int, ...]) -> tzinfo:
    """Returns the zone of the table's local times.

    It is the first of: an exact zone in the time column's heading, `--timezone`, any other mention
    of a zone in the header, and UTC. A mention that does not identify a zone is an error.
    """
    source, given_zone = header.source, header.source.options.timezone
    heading = " ".join(header.full_heading(column) for column in time_columns)
    exact = None if _WINDOWS_ZONE_NAME.search(heading) else _EXACT_ZONE.search(heading)
    if exact and (zone := _parse_numeric_offset(exact[0]) or _parse_zone(exact[0])):
        overruled = ", whatever --timezone says" if given_zone else ""
        source.remark(f"times are in {exact[0]}, as their heading says{overruled}")
        return zone
    if given_zone:
        return parse_timezone_option(given_zone)
    is_in_heading = _ZONE_ABBREVIATION.search(heading) or _EXACT_ZONE.search(heading)
    mentions = [heading] if is_in_heading else _find_zone_statement(header)
    if zone := next(filter(None, map(_parse_mention, mentions)), None):
        source.remark(f"times are in {zone}, as the header says (--timezone overrides)")
        return zone
    if mentions:
        raise InputError(
            f"{source.name}: the header gives the zone as {quote(mentions[0])}, which is not "
            "exact; give --timezone, such as Europe/Berlin"
        )
    source.remark("times have no zone and are taken as UTC (--timezone changes that)")
    return UTC


def _find_zone_statement(header: Header) -> list[str]:
    """Returns the text after the first label like "Time zone", and that below it in a table."""
    for row, (_, cells_below) in itertools.pairwise([*header.rows_above_data, (0, [])]):
        if row != header.names_row and (match := _ZONE_STATEMENT.search(" ".join(row[1]))):
            labelled = zip(row[1], cells_below, strict=False)
            below = [
                cell.strip() for label, cell in labelled if _ZONE_STATEMENT.match(f"{label} .")
            ]
            return [match[1].strip(), *(below[:1] if len(row[1]) > 2 else [])]
    return []


def _parse_mention(mention: str) -> tzinfo | None:
    if _WINDOWS_ZONE_NAME.search(mention):
        return None
    match = _EXACT_ZONE.search(mention) or _ZONE_ABBREVIATION.search(mention)
    name = match[0] if match else ""
    offset = None if "/" in name else _parse_numeric_offset(mention) or _parse_numeric_offset(name)
    return offset or _parse_zone(name)


class UtcOffsetResolver:
    """A converter that finds the UTC offset of each local time, in one pass over a table.

    The times must come oldest first. The hour that occurs twice in autumn is taken as summer time
    until the times step back. This is tracked for each sensor, since a long table may list all of
    one sensor's rows before the next sensor's.
    """

    def __init__(
        self, source_name: str, zone: tzinfo, has_whole_hours: bool, report: ReadReport
    ) -> None:
        self._source_name, self._zone, self._report = source_name, zone, report
        self._has_whole_hours = has_whole_hours
        """If all times are whole hours, the repeated hour shows as two equal times."""
        self._latest_summer_times: dict[tuple[float, float], float] = {}
        """By sensor and night: the latest time in the repeated hour, or inf after the step back."""

    def offsets(self, local_times: Floats, sensor_indexes: Floats) -> Floats:
        """Returns the seconds east of UTC for each local time."""
        if (fixed := self._zone.utcoffset(None)) is not None:
            return np.full(len(local_times), fixed.total_seconds())
        quarters, quarter_of_row = np.unique(local_times // ZONE_STEP_S, return_inverse=True)
        pairs = [self._offsets_around_change(quarter * ZONE_STEP_S) for quarter in quarters]
        before, after = np.array(pairs)[quarter_of_row].T
        if len(skipped := local_times[before < after]):
            self._report.add_count(
                f"times that daylight saving skips in {self._zone}, read as winter time",
                f"{self._source_name}, {format_time(skipped[0])[:-1]}",
                len(skipped),
            )
        for row in np.flatnonzero(before > after):
            time = local_times[row]
            sensor_and_night = sensor_indexes[row], (time + DAY_S / 2) // DAY_S
            latest = self._latest_summer_times.get(sensor_and_night, -math.inf)
            is_winter = time < latest or (self._has_whole_hours and time == latest)
            self._latest_summer_times[sensor_and_night] = math.inf if is_winter else time
            if is_winter:
                before[row] = after[row]
        return np.asarray(before)

    def _offsets_around_change(self, local_time: float) -> list[float]:
        """Returns the offsets before and after a change of the clocks at this local time.

        The two are equal unless daylight saving skips or repeats the time.
        """
        moment = datetime(1970, 1, 1) + timedelta(seconds=local_time)
        offsets = (self._zone.utcoffset(moment.replace(fold=fold)) for fold in (0, 1))
        return [offset.total_seconds() if offset else 0.0 for offset in offsets]
