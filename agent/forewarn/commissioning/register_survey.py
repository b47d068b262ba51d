"""One reading of Modbus addresses whose meaning is not known yet."""

import contextlib
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, cast

from forewarn_bridge.modbus.decoding import (
    BIT_TABLES,
    format_register_number,
    parse_register_number,
)
from forewarn_bridge.modbus.framing import GATEWAY_EXCEPTION_CODES
from forewarn_bridge.modbus.master import ModbusExceptionResponse, ModbusMaster
from forewarn_bridge.modbus.planning import Request
from forewarn_bridge.modbus.unit import SPLIT_EXCEPTION_CODES
from forewarn_bridge.settings import Device, ModbusTable

LAST_ADDRESS = 65535
MAX_SURVEYED_ADDRESSES = 200
"""This bounds the load on a device, which gets at most three requests for each address."""
_WIRE_RANGE = re.compile(r"(holding|input|coil|discrete):(\d{1,5})(?:-(\d{1,5}))?", re.ASCII)
_MANUAL_RANGE = re.compile(r"(\d+)(?:-(\d+))?", re.ASCII)


class Location(NamedTuple):
    """One address in one of a Modbus device's tables."""

    table: ModbusTable
    address: int

    @property
    def register(self) -> str:
        """The number that a manual would give it."""
        return format_register_number(self.table, self.address)

    def span(self, count: int) -> "list[Location]":
        """Returns `count` consecutive locations, starting with this one."""
        return [Location(self.table, self.address + offset) for offset in range(count)]


@dataclass
class RegisterSurvey:
    """What a device said about each location that it was asked for."""

    locations: Sequence[Location]
    words: dict[Location, bytes] = field(default_factory=dict)
    """Two bytes for each location that was read. A coil's or discrete input's hold 0 or 1."""
    refusals: dict[Location, str] = field(default_factory=dict)
    failure: str | None = None
    """Why the device did not answer, which ended the survey."""

    def data(self, locations: Sequence[Location]) -> bytes | None:
        """Returns the words of these locations, or None unless all of them were read."""
        words = [self.words[each] for each in locations if each in self.words]
        return b"".join(words) if len(words) == len(locations) else None


def parse_locations(text: str) -> list[Location]:
    """Returns the locations in a text such as `40001-40010, input:7`, or raises `ValueError`."""
    locations: set[Location] = set()
    for part in re.sub(r"\s*[-\N{EN DASH}]\s*", "-", text).replace(",", " ").split():
        first, last = _parse_range(part)
        if first.table != last.table or not first.address <= last.address <= LAST_ADDRESS:
            raise ValueError(f"{part} must rise within one table, which has 65,536 addresses")
        locations.update(first.span(last.address - first.address + 1))
        if len(locations) > MAX_SURVEYED_ADDRESSES:
            raise ValueError(
                f"that is over {MAX_SURVEYED_ADDRESSES} registers; for more, use a register map"
            )
    if not locations:
        raise ValueError("no register is named; write them like 40001-40010")
    return sorted(locations)


def _parse_range(text: str) -> tuple[Location, Location]:
    if found := _WIRE_RANGE.fullmatch(text):
        table = cast(ModbusTable, found[1])
        return Location(table, int(found[2])), Location(table, int(found[3] or found[2]))
    if found := _MANUAL_RANGE.fullmatch(text):
        with contextlib.suppress(ValueError):
            first, last = map(parse_register_number, (found[1], found[2] or found[1]))
            return Location(*first), Location(*last)
    raise ValueError(
        f"{text!r} is not like 40001 or 30001-30010; for addresses as on the wire, counted from 0, "
        "write holding:0-9 or input:0-9"
    )


def consecutive_runs(locations: Iterable[Location], longest: int) -> Iterator[list[Location]]:
    """Yields the locations in order, in lists that have no gaps."""
    run: list[Location] = []
    for location in sorted(locations):
        if run and (len(run) == longest or location != (run[-1].table, run[-1].address + 1)):
            yield run
            run = []
        run.append(location)
    if run:
        yield run


def survey_registers(device: Device, locations: Sequence[Location]) -> RegisterSurvey:
    """Reads the locations once. It stops at the first request that gets no answer."""
    survey = RegisterSurvey(locations)
    # An even length keeps 32-bit values whole, which some devices insist on.
    longest = 1 if device.one_per_request else max(device.max_registers // 2 * 2, 1)
    with contextlib.closing(ModbusMaster(device)) as master:
        try:
            for run in consecutive_runs(locations, longest):
                _read_run(master, device, run, survey)
        except OSError as error:
            survey.failure = str(error)
    return survey


def _read_run(
    master: ModbusMaster, device: Device, run: Sequence[Location], survey: RegisterSurvey
) -> None:
    """Reads consecutive locations in one request, or one by one if that is refused."""
    table, start = run[0]
    try:
        data = master.read(device, Request(table, start, len(run), ()))
    except ModbusExceptionResponse as refusal:
        if refusal.code in GATEWAY_EXCEPTION_CODES:
            raise OSError(str(refusal)) from refusal
        if refusal.code in SPLIT_EXCEPTION_CODES:
            _read_one_by_one(master, device, run, survey)
        else:
            survey.refusals |= dict.fromkeys(run, str(refusal))
        return
    for offset, location in enumerate(run):
        if table in BIT_TABLES:
            survey.words[location] = bytes([0, data[offset // 8] >> offset % 8 & 1])
        else:
            survey.words[location] = data[2 * offset : 2 * offset + 2]


def _read_one_by_one(
    master: ModbusMaster, device: Device, run: Sequence[Location], survey: RegisterSurvey
) -> None:
    for location in run:
        if location in survey.words:
            continue
        try:
            words = read_word_or_pair(master, device, *location)
        except ModbusExceptionResponse as refusal:
            survey.refusals[location] = str(refusal)
        else:
            survey.words |= {Location(location.table, each): word for each, word in words.items()}


def read_word_or_pair(
    master: ModbusMaster, device: Device, table: ModbusTable, address: int
) -> dict[int, bytes]:
    """Returns a map from `address` to the word that it holds.

    Some devices refuse to read half of a 32-bit value. So if one word is refused, this reads and
    returns the next word with it.
    """
    try:
        return {address: master.read(device, Request(table, address, 1, ())).rjust(2, b"\0")}
    except ModbusExceptionResponse:
        if table in BIT_TABLES or address == LAST_ADDRESS:
            raise
    pair = master.read(device, Request(table, address, 2, ()))
    return {address: pair[:2], address + 1: pair[2:]}
