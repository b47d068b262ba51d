"""A survey of a `serial-lines` device, which listens briefly to find its format and fields."""

import contextlib
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from forewarn.core.payloads import Payload
from forewarn.formatting import format_duration, json_number
from forewarn_bridge.lines.driver import for_probing
from forewarn_bridge.lines.kinds import LineFilter, has_kind, kind_of
from forewarn_bridge.lines.mixing import HeardLines
from forewarn_bridge.lines.parsing import Fields, LineParser, parse_number
from forewarn_bridge.lines.port import PORT_TIMING, LinePort
from forewarn_bridge.lines.splitting import RawLine
from forewarn_bridge.settings import Device, LineFormat

ENOUGH_LINES = 10
"""Listening ends after this many lines, unless they name their kind. Some devices spread their
fields over several."""
MAX_HEARD_LINES = 500
MAX_FIELDS = 200
SHOWN_LINES, SHOWN_CHARACTERS = 3, 160
FORMATS_BY_STRICTNESS: tuple[LineFormat, ...] = (
    "forewarn", "nmea", "json", "key-value", "delimited",
)  # fmt: skip
"""A line in one of these formats may also pass for a later one."""


class Place(NamedTuple):
    """Where a value is in a device's lines, as the keys of a sensor give it."""

    line_kind: str | None
    field: str


@dataclass(frozen=True)
class LineSurvey:
    """What a device was heard to send."""

    lines: list[str] = field(default_factory=list)
    """The last few lines."""
    heard: HeardLines | None = None
    """All valid lines, if there were any."""
    fields: dict[Place, str] = field(default_factory=dict)
    """The latest text of each field."""
    failure: str | None = None
    """Why no field was found."""

    @property
    def format(self) -> LineFormat | None:
        return self.heard.format if self.heard else None

    def text_at(self, place: Place) -> str | None:
        """Returns the text that a sensor with this place would have read."""
        return _latest_fields(self.heard, place.line_kind).get(place.field) if self.heard else None

    def places_meant_by(self, place: Place) -> list[Place]:
        """Returns the places in `fields` that a sensor with this place would read."""
        if not self.heard or not place.line_kind:
            return []
        lines = [line for line in self.heard.lines if has_kind(line, place.line_kind)]
        takes_all = len(lines) == len(self.heard.lines)
        kinds = {kind_of(line) for line in lines} | ({None} if takes_all else set())
        return [
            each for each in self.fields if each.field == place.field and each.line_kind in kinds
        ]

    def records(self) -> list[Payload]:
        records: list[Payload] = [{"record": "line", "line": line} for line in self.lines]
        for (kind, key), text in self.fields.items():
            record: Payload = {"record": "field", "field": key, "raw": text}
            record["value"] = json_number(parse_number(text))
            records.append(record | {"line_kind": kind} if kind else record)
        if self.heard and self.heard.mixed_kinds:
            records.append({"record": "warning", "message": self.heard.mixing_advice})
        return records


def listen_to_lines(device: Device) -> LineSurvey:
    """Listens for up to `stale_after`, and sends only `request`. It detects a missing format."""
    device = for_probing(device)
    try:
        with contextlib.closing(LinePort(device)) as port:
            lines = _receive(port, device)
    except OSError as error:
        return LineSurvey(failure=str(error))
    if port.last_byte_at == -math.inf:
        waited = format_duration(device.stale_after)
        return LineSurvey(failure=f"it sent nothing in {waited}; {port.silence_advice}")
    return survey_lines(lines or [RawLine(port.partial_line, is_whole=False)], device)


def _receive(port: LinePort, device: Device) -> list[RawLine]:
    lines: list[RawLine] = []
    began = time.monotonic()
    while (now := time.monotonic()) - began < device.stale_after and len(lines) < MAX_HEARD_LINES:
        lines += port.poll(now)
        if len(lines) >= ENOUGH_LINES:
            heard = _parse(lines, device.format or _detect_format(lines, device), device)
            if not heard.may_yet_show_mixing(now - began):
                break
        time.sleep(PORT_TIMING.poll_interval_s)
    return lines[:MAX_HEARD_LINES]


def survey_lines(lines: Sequence[RawLine], device: Device) -> LineSurvey:
    """Returns the format and the fields of these lines, or why they have none."""
    # What is not whole is a fragment or a check byte. It is shown only if there is nothing else.
    last = ([line for line in lines if line.is_whole] or lines)[-SHOWN_LINES:]
    shown = [line.text.decode(errors="replace")[:SHOWN_CHARACTERS] for line in last]
    detected = _detect_format(lines, device)
    heard = _parse(lines, device.format or detected, device)
    if (device.format or detected) and (fields := _find_fields(heard)):
        return LineSurvey(shown, heard, fields)
    advice = f"they look like the format {detected}" if detected else "check the baud and parity"
    failure = f"bytes come, but no {device.format or 'readable'} line; {advice}"
    return LineSurvey(shown, failure=failure)


def _parse(lines: Sequence[RawLine], line_format: LineFormat | None, device: Device) -> HeardLines:
    line_format = line_format or "delimited"
    parser = LineParser(line_format, device.separator)
    return HeardLines([line for raw in lines if (line := parser.parse(raw))], line_format)


def _detect_format(lines: Sequence[RawLine], device: Device) -> LineFormat | None:
    """Returns the strictest format in which the lines hold a number."""
    for line_format in FORMATS_BY_STRICTNESS:
        for place, text in _find_fields(_parse(lines, line_format, device)).items():
            # A time of day such as 12:30 is no key with a value.
            is_time = line_format == "key-value" and not place.field[:1].isalpha()
            if parse_number(text) is not None and not is_time:
                return line_format
    return None


def _find_fields(heard: HeardLines) -> dict[Place, str]:
    """Returns the latest text of each field, for each kind of line if sensors need a kind."""
    kinds: Sequence[str | None] = heard.kinds if heard.format == "nmea" else heard.mixed_kinds
    fields = (
        (Place(kind, key), text)
        for kind in kinds or [None]
        for key, text in _latest_fields(heard, kind).items()
    )
    return dict(islice(fields, MAX_FIELDS))


def _latest_fields(heard: HeardLines, line_kind: str | None) -> Fields:
    lines = filter(LineFilter(heard.format, line_kind).accepts, heard.lines)
    return {key: text.strip() for line in lines for key, text in line.fields.items() if key}


def survey_device(device: Device) -> tuple[list[Payload], str | None]:
    """Returns records of the lines that were heard and their fields, and why none came."""
    survey = listen_to_lines(device)
    return survey.records(), survey.failure
