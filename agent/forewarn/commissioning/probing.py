"""Reads devices once, and shows all that came back."""

import contextlib
import time
from collections.abc import Iterator, Sequence
from typing import get_args

from forewarn.core.payloads import Payload
from forewarn.daemon.wiring import Terminal
from forewarn.formats import number
from forewarn_bridge.lines.bus import LinesBus
from forewarn_bridge.modbus.decoding import BIT_TABLES, FORMATS, as_in_manual, unpack
from forewarn_bridge.modbus.master import Master, Refused
from forewarn_bridge.modbus.planning import Request
from forewarn_bridge.modbus.unit import Unit
from forewarn_bridge.readings import NoValue, Reading
from forewarn_bridge.settings import Device, Order, Table

NEIGHBOURS = 3
LAST = 65535


def probe_sensors(name: str, device: Device, terminals: Sequence[Terminal]) -> list[Payload]:
    records: list[Payload] = [
        {"record": "sensor", "machine": t.machine, "sensor": t.name, "device": name, "raw": None}
        | {"value": None, "unit": t.sensor.unit, "latency_ms": None, "problem": None}
        for t in terminals
    ]
    (_listen if device.type == "serial-lines" else _ask)(name, device, terminals, records)
    return records


def _ask(name: str, device: Device, terminals: Sequence[Terminal], records: list[Payload]) -> None:
    unit = Unit(name, device, [terminal.sensor for terminal in terminals])
    with contextlib.closing(Master(device)) as master:
        try:
            for request, data, seconds in unit.replies(master):
                for start, _, position in request.spans:
                    record, decoder = records[position], unit.decoders[position]
                    record["latency_ms"] = round(1000 * seconds, 1)
                    if isinstance(data, Refused):
                        record["problem"] = str(data)
                        continue
                    words = decoder.words(data, start - request.start)
                    record["raw"] = words.hex(" ", 2).upper()
                    try:
                        record["value"] = decoder.value(words)
                    except NoValue as problem:
                        record["problem"] = str(problem)
        except OSError as error:
            for record in records:
                if record["latency_ms"] is None:
                    record["problem"] = str(error)


def _listen(
    name: str, device: Device, terminals: Sequence[Terminal], records: list[Payload]
) -> None:
    bus = LinesBus(name, device, [terminal.sensor for terminal in terminals])
    began, reading = time.monotonic(), Reading.failed(name, len(records), "it sends nothing")
    with contextlib.closing(bus):
        while time.monotonic() < began + device.stale_after:
            *_, reading = reading, *bus.poll(time.monotonic())
            if not reading.failure and not reading.problems:
                break
            time.sleep(bus.interval)
    for position, (record, terminal) in enumerate(zip(records, terminals, strict=True)):
        record["value"] = number(reading.values[position], 15)
        record["problem"] = reading.failure or reading.problems.get(position)
        if heard := bus.texts.get(str(terminal.sensor.field)):
            record["latency_ms"], record["raw"] = round(1000 * (heard[0] - began)), heard[1].strip()


def probe_address(device: Device, table: Table, address: int) -> Iterator[Payload]:
    """The address and its neighbours, and then every decoding. Raises `OSError`."""
    words: dict[int, bytes] = {}
    with contextlib.closing(Master(device)) as master:
        for place in range(max(address - NEIGHBOURS, 0), min(address + NEIGHBOURS, LAST) + 1):
            record = {"record": "address", "address": place, "register": as_in_manual(table, place)}
            try:
                words |= _words_at(master, device, table, place)
            except Refused as refusal:
                if place not in words:
                    yield record | {"raw": None, "problem": str(refusal)}
                    continue
            yield record | {"raw": words[place].hex().upper(), "problem": None}
    if table not in BIT_TABLES:
        yield from _decodings(words, address)


def _words_at(master: Master, device: Device, table: Table, place: int) -> dict[int, bytes]:
    try:
        return {place: master.read(device, Request(table, place, 1, ())).rjust(2, b"\0")}
    except Refused:
        if table in BIT_TABLES or place == LAST:
            raise
    pair = master.read(device, Request(table, place, 2, ()))  # some give no half of a 32-bit value
    return {place: pair[:2], place + 1: pair[2:]}


def _decodings(words: dict[int, bytes], address: int) -> Iterator[Payload]:
    for kind, layout in FORMATS.items():
        places = range(address, address + layout.size // 2)
        if all(place in words for place in places):
            data = b"".join(words[place] for place in places)
            values = {order: unpack(data, kind, order) for order in get_args(Order)}
            shown = {o: number(v, 7) if "float" in kind else v for o, v in values.items()}
            yield {"record": "decoding", "type": kind, **shown}
