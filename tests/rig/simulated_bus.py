"""A Modbus bus with a simulated clock, so that thousands of timeouts take no real time."""

import contextlib
import itertools
import math
import struct
from unittest import mock

from forewarn_bridge.modbus import link, master
from forewarn_bridge.modbus.unit import ModbusUnit
from forewarn_bridge.settings import Device, SensorSource

from .modbus import DEVICE_TYPES, crc, request_body, wrap


class SimulatedBus:
    """A transport and a clock.

    `answer(unit, function, address, count, wrap)` yields the parts of what the bus sends after a
    request, each after a delay. Like a real device, it starts only when the earlier parts are sent.
    """

    def __init__(self, kind, answer):
        self.kind, self._answer = kind, answer
        self.now, self.is_open, self._parts = 0.0, False, []

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds

    def open(self, timeout):
        was_open, self.is_open = self.is_open, True
        return not was_open

    def close(self):
        self.is_open = False
        if self.kind == "modbus-tcp":
            self._parts.clear()

    def send(self, frame):
        at = max([self.now, *(at for at, _ in self._parts)])
        request = struct.unpack(">BBHH", request_body(self.kind, frame))
        for delay, part in self._answer(*request, lambda body: wrap(self.kind, body, frame[:2])):
            at += delay
            if part:
                self._parts.append((at, part))

    def receive(self, timeout):
        if not self._parts or self._parts[0][0] > self.now + timeout:
            self.now += max(timeout, 1e-6)
            return b""
        at, part = self._parts.pop(0)
        self.now = max(self.now, at)
        return part

    @contextlib.contextmanager
    def connect(self, sources, **settings):
        """Yields a function that polls one device on this bus, and returns its reading."""
        device = Device(type=self.kind, **settings)
        with (
            mock.patch.multiple(link, time=self, transport_for=lambda _: self),
            mock.patch.object(master, "time", self),
        ):
            unit, bus_master = ModbusUnit("plc", device, sources), master.ModbusMaster(device)
            yield lambda: unit.read(bus_master)


FUZZED_SOURCES = [
    SensorSource(address=0, exponent_address=300),
    SensorSource(address=0x200, type="bcd16"),
    SensorSource(table="input", address=0, type="mod10k48", order="BADC"),
    SensorSource(table="input", address=3, type="signmag16", invalid=(0xFFFF,)),
    SensorSource(address=7001, type="float32", register_bits=32, exponent_address=7002),
    SensorSource(table="coil", address=9),
]


def poll_with_arbitrary_replies(data):
    """Polls a device whose replies are made from `data`, and checks what must always hold.

    No poll may raise or hang, each value is a number or has a reason, and once the device behaves,
    every value comes back. This is also the entry point for a fuzzer such as Atheris.
    """
    kind, stream = DEVICE_TYPES[sum(data[:1]) % 4], iter(data[1:])

    def take(count):
        return bytes(itertools.islice(stream, count))

    def answer(unit, function, address, count, wrap):
        size = 1 if function == 1 else count * (4 if address > 7000 else 2)
        header = bytes([unit, function, size])
        if len(choice := take(3)) < 3:
            yield 0.001, wrap(header + bytes(size))
            return
        how, length, delay = choice
        frame = wrap(header + take(size).ljust(size, b"\0"))
        replies = [
            lambda: frame,
            lambda: take(length),
            lambda: wrap(take(length % 16)),
            lambda: wrap(header[: length % 4] + take(length // 4 % 16)),
            lambda: frame[: length % 16] + take(1) + frame[length % 16 + 1 :],
            lambda: frame[: length % 16],
            lambda: frame + take(length % 8),
            lambda: take(length % 8) + frame,
            lambda: frame + frame,
            lambda: (body := header + take(length % 8)) + crc(body),
        ]
        reply = replies[how % len(replies)]()
        yield delay % 16 // 15 * 0.7, reply[: delay // 16]
        yield delay % 2 * 0.06, reply[delay // 16 :]

    bus = SimulatedBus(kind, answer)
    with bus.connect(FUZZED_SOURCES) as poll:
        while len(take(1)):
            began, reading = bus.now, poll()
            assert bus.now - began < 70
            for position, value in enumerate(reading.values):
                assert math.isfinite(value) != bool(reading.failure or position in reading.problems)
        for _ in range(2):
            bus.sleep(60)
            reading = poll()
        assert reading.values == [0] * len(FUZZED_SOURCES), reading
