"""Lines as serial devices print them, and simulated devices that print them on a `Pty`."""

import binascii
import contextlib
import os
import select
import threading

from forewarn_bridge.lines.bus import LinesBus
from forewarn_bridge.lines.kinds import LineFilter
from forewarn_bridge.lines.parsing import LineParser, parse_number
from forewarn_bridge.lines.splitting import LineSplitter
from forewarn_bridge.settings import Device, SensorSource

FRAMINGS = {
    "CR": b"%s\r",
    "CR LF": b"%s\r\n",
    "CR LF NUL": b"%s\r\n\0",
    "NUL CR LF": b"%s\0\0\r\n",
    "NUL": b"%s\0",
    "ETX": b"%s\x03",
    "STX ETX": b"\x02%s\x03",
    "STX ETX check": b"\x02%s\x037",
    "STX ETX check CR LF": b"\x02%s\x0347\r\n",
    "STX CR LF ETX": b"\x02%s\r\n\x03",
    "STX CR check": b"\x02%s\r7",
    "SOH STX ETX EOT": b"\x01\x02%s\x03\x04",
    "LF CR ETX": b"\n%s\r\x03",
}
"""The bytes that devices put around a line."""
END_MARK = b"<end>"


def sentence(body):
    """Returns an NMEA sentence, with its checksum."""
    checksum = 0
    for byte in body:
        checksum ^= byte
    return b"$%s*%02X" % (body, checksum)


def forewarn_line(sequence, pairs):
    body = b"FW,%d,%s" % (sequence, pairs)
    return b"$%s*%04X" % (body, binascii.crc_hqx(body, 0xFFFF))


def ended(*lines):
    """Returns the lines as one stream, each with CR LF."""
    return b"".join(line + b"\r\n" for line in lines)


def split(stream):
    return list(LineSplitter().split(stream))


def numbers(stream, line_format, field, line_kind=None):
    """Returns each number that a sensor takes from the stream."""
    lines = filter(None, map(LineParser(line_format).parse, split(stream)))
    taken = filter(LineFilter(line_format, line_kind).accepts, lines)
    return [parse_number(line.fields[field]) for line in taken if field in line.fields]


class SteppedBus:
    """A `LinesBus` on a `Pty`, which the test polls at times of its own choice."""

    def __init__(self, pty, sensors, **keys):
        device = Device(type="serial-lines", port=str(pty.path), **keys)
        self._pty, self._bus = pty, LinesBus("d", device, [SensorSource(**s) for s in sensors])
        self._watched_port = os.open(pty.path, os.O_RDWR | os.O_NOCTTY)
        self.poll(0)

    def poll(self, now, data=b""):
        """Has the device print `data`, and returns the readings of one poll."""
        if data:
            self._pty.write(data)
            assert select.select([self._watched_port], [], [], 10)[0]
        return list(self._bus.poll(now))

    def sent(self):
        """Returns what the device has been sent since the last call."""
        # A pty passes bytes on with a delay, so a mark is sent behind them.
        os.write(self._watched_port, END_MARK)
        data = b""
        while not data.endswith(END_MARK):
            data += os.read(self._pty.device_fd, 4096)
        return data.removesuffix(END_MARK)

    def close(self):
        self._bus.close()
        os.close(self._watched_port)


class LineDevice:
    """A device that prints `data` 20 times a second, or else whenever it is sent `request`."""

    def __init__(self, pty, data, request=None):
        self.data, self.received = data, b""
        self._pty, self._request, self._stop = pty, request, threading.Event()
        os.set_blocking(pty.device_fd, False)
        self._thread = threading.Thread(target=self._serve)
        self._thread.start()

    def _serve(self):
        while not self._stop.wait(0.05):
            news = b""
            with contextlib.suppress(BlockingIOError):
                news = os.read(self._pty.device_fd, 4096)
            self.received += news
            if not self._request or self._request in news:
                with contextlib.suppress(BlockingIOError):
                    self._pty.write(self.data)

    def close(self):
        self._stop.set()
        self._thread.join()
