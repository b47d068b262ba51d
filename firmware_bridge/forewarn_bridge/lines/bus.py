"""The bus for a serial port on which a device prints lines of text."""

import math
from collections import deque
from collections.abc import Iterator, Sequence

from forewarn_bridge.driver import REPEAT_AFTER_INTERVALS
from forewarn_bridge.lines.kinds import LineFilter
from forewarn_bridge.lines.mixing import HeardLines
from forewarn_bridge.lines.parsing import Line, LineParser, parse_number
from forewarn_bridge.lines.port import PORT_TIMING, LinePort
from forewarn_bridge.readings import NoValueError, Reading, scaled
from forewarn_bridge.settings import Device, SensorSource

MAX_QUOTED_CHARACTERS = 40
"""How much of a field that is not a number is quoted in the message about it."""
MAX_REMEMBERED_LINES = 64
"""The lines that are kept to see which kinds the device sends. A GPS receiver has about 20."""
MAX_SAMPLES_PER_POLL = 10
"""If more lines than this arrive between two polls, only the newest become samples. That bounds the
work that a fast device causes."""
REOPEN_DELAY_S = 1.0
"""The wait after the port has failed, so that a missing port is not tried in every poll."""


class LinesBus:
    """A `Bus` that makes a reading from each line that a sensor of one serial device takes.

    A field keeps its value until a newer one arrives, or until `stale_after` has passed.
    """

    interval = PORT_TIMING.poll_interval_s

    def __init__(self, name: str, device: Device, sources: Sequence[SensorSource]) -> None:
        assert device.format, "the config check requires a format"
        self.name = device.bus
        self._device_name = name
        self._device = device
        self._format = device.format
        self._sources = sources
        self._port = LinePort(device)
        self._parser = LineParser(device.format, device.separator)
        self._used_fields: dict[str | None, set[str]] = {}
        """By `line_kind`, the fields that sensors use."""
        for source in sources:
            self._used_fields.setdefault(source.line_kind, set()).add(str(source.field))
        self._filters = {kind: LineFilter(device.format, kind) for kind in self._used_fields}
        self._latest_fields: dict[tuple[str | None, str], tuple[float, str]] = {}
        self._remembered: deque[tuple[float, Line]] = deque(maxlen=MAX_REMEMBERED_LINES)
        self._first_poll_at: float | None = None
        self._last_line_at = self._last_reading_at = self._reopen_at = -math.inf
        self._port_error = ""

    def poll(self, now: float) -> Iterator[Reading]:
        """Yields a reading for each new line, or one reading if the next line is overdue."""
        self._first_poll_at = now if self._first_poll_at is None else self._first_poll_at
        taken = [
            (line, line_kinds)
            for line in self._receive_lines(now)
            if (line_kinds := self._filter_line(now, line))
        ]
        for position, (line, line_kinds) in enumerate(taken):
            for kind in line_kinds:
                for key in self._used_fields[kind] & line.fields.keys():
                    self._latest_fields[kind, key] = now, line.fields[key]
            if position >= len(taken) - MAX_SAMPLES_PER_POLL:
                yield self._make_reading(now)
        if now - self._last_reading_at > REPEAT_AFTER_INTERVALS * self._device.interval:
            yield self._make_reading(now)

    def latest_field(self, source: SensorSource) -> tuple[float, str] | None:
        """Returns when the sensor's field last arrived, and its text."""
        return self._latest_fields.get((source.line_kind, str(source.field)))

    def recent_lines(self, now: float) -> HeardLines:
        """Returns the last lines that came within `stale_after`, taken by a sensor or not."""
        since = now - self._device.stale_after
        return HeardLines([line for at, line in self._remembered if at >= since], self._format)

    def _receive_lines(self, now: float) -> list[Line]:
        if now < self._reopen_at:
            return []
        try:
            raw_lines = self._port.poll(now)
        except OSError as error:
            self._port.close()
            self._port_error, self._reopen_at = str(error), now + REOPEN_DELAY_S
            return []
        self._port_error = ""
        return [line for raw in raw_lines if (line := self._parser.parse(raw))]

    def _filter_line(self, now: float, line: Line) -> list[str | None]:
        """Remembers the line, and returns each `line_kind` that takes it."""
        line_kinds = [kind for kind, each in self._filters.items() if each.accepts(line)]
        # A line that no sensor takes still shows that the device works, unless it may be noise.
        if (
            line_kinds
            or line.has_checksum
            or any(line.cells[0] == earlier.cells[0] for _, earlier in self._remembered)
        ):
            self._last_line_at = now
        self._remembered.append((now, line))
        return line_kinds

    def _make_reading(self, now: float) -> Reading:
        self._last_reading_at = now
        stale_before = now - self._device.stale_after
        overdue = self._first_poll_at is not None and self._first_poll_at < stale_before
        values, problems = [math.nan] * len(self._sources), {}
        if self._last_line_at < stale_before:
            failure = self._explain_missing_lines(stale_before)
            return Reading(self._device_name, values, failure=failure, is_overdue=overdue)
        recent = self.recent_lines(now)
        for position, source in enumerate(self._sources):
            try:
                values[position] = self._read_sensor(source, stale_before, recent)
            except NoValueError as problem:
                problems[position] = str(problem)
        lost, self._parser.lost_lines = self._parser.lost_lines, 0
        return Reading(self._device_name, values, problems, lost_readings=lost)

    def _read_sensor(self, source: SensorSource, stale_before: float, recent: HeardLines) -> float:
        if not source.line_kind and recent.is_ambiguous(str(source.field)):
            raise NoValueError(recent.mixing_advice)
        received_at, text = self.latest_field(source) or (-math.inf, "")
        if received_at < stale_before:
            raise NoValueError(recent.explain_missing_field(source))
        if (raw := parse_number(text)) is None:
            raise NoValueError(f"it reads {text[:MAX_QUOTED_CHARACTERS]!r}, which is no number")
        return scaled(raw, source, source.invalid)

    def _explain_missing_lines(self, stale_before: float) -> str:
        if self._port_error:
            return self._port_error
        if self._port.last_byte_at < stale_before:
            return f"it sends nothing; {self._port.silence_advice}"
        if self._parser.last_checksum_was_wrong:
            return "lines come, but their checksums are wrong; check the cable and the parity"
        return f"bytes come, but no {self._format} line; check the baud rate and format"

    def close(self) -> None:
        self._port.close()
