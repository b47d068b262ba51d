"""A Modbus server that can be made to misbehave. It shares no code with the agent or pymodbus."""

import contextlib
import os
import select
import socket
import struct
import threading
import time
import tty
from collections import namedtuple

Asked = namedtuple("Asked", "unit function address count time")


def crc(data):
    value = 0xFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ (0xA001 if value & 1 else 0)
    return value.to_bytes(2, "little")


class Pty:
    """A serial port at a fixed path, like a link in /dev/serial/by-id."""

    def __init__(self, path):
        self.path = path
        self.plug()

    def plug(self):
        self.end, self._far = os.openpty()
        tty.setraw(self._far)
        self.path.symlink_to(os.ttyname(self._far))

    def unplug(self):
        if self.path.is_symlink():
            self.path.unlink()
            os.close(self.end)
            os.close(self._far)

    def write(self, data):
        os.write(self.end, data)


class ScriptedDevice:
    """Register n holds n, unless `registers` says otherwise; bit n is on if n is a multiple of 3.

    `script(asked)` may sleep, and gives None to answer, an exception code, or "silence".
    """

    def __init__(self, kind="modbus-tcp", script=lambda asked: None, pty=None, port=0, echo=False):
        self.kind, self.script, self.echo = kind, script, echo
        self.registers, self.asked, self.connected = {}, [], []
        self._open = True
        if pty:
            self.settings = {"type": kind, "port": str(pty.path), "baud": 115200}
            self._threads = [threading.Thread(target=self._serve, args=[pty.end], daemon=True)]
        else:
            self._listener = socket.create_server(("127.0.0.1", port))
            self.port = self._listener.getsockname()[1]
            self.settings = {"type": kind, "host": "127.0.0.1", "port": self.port}
            self._threads = [threading.Thread(target=self._accept, daemon=True)]
        self._threads[0].start()

    def close(self):
        self._open = False
        for thread in self._threads:
            thread.join()

    def _accept(self):
        with self._listener:
            while self._open:
                if select.select([self._listener], [], [], 0.05)[0]:
                    self.connected.append(time.monotonic())
                    link = self._listener.accept()[0]
                    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self._threads.append(threading.Thread(target=self._client, args=[link]))
                    self._threads[-1].start()

    def _client(self, link):
        with link:
            self._serve(link.fileno())

    def _serve(self, end):
        size, pending = {"modbus-tcp": 12, "modbus-ascii": 17}.get(self.kind, 8), b""
        with contextlib.suppress(OSError):
            while self._open:
                if len(pending) >= size:
                    frame, pending = pending[:size], pending[size:]
                    os.write(end, frame * self.echo + self._reply(frame))
                elif select.select([end], [], [], 0.05)[0]:
                    if not (data := os.read(end, 999)):
                        return
                    pending += data

    def _reply(self, frame):
        if self.kind == "modbus-tcp":
            body = self._answer(frame[6:])
            return body and frame[:4] + len(body).to_bytes(2) + body
        if self.kind == "modbus-ascii":
            body = self._answer(bytes.fromhex(frame[1:13].decode()))
            return body and b":%s%02X\r\n" % (body.hex().upper().encode(), -sum(body) % 256)
        assert frame[6:] == crc(frame[:6])
        body = self._answer(frame[:6])
        return body and body + crc(body)

    def _answer(self, request):
        asked = Asked(*struct.unpack(">BBHH", request), time.monotonic())
        self.asked.append(asked)
        if (verdict := self.script(asked)) == "silence":
            return b""
        if verdict:
            return bytes([asked.unit, asked.function | 0x80, verdict])
        addresses = range(asked.address, asked.address + asked.count)
        if asked.function <= 2:
            bits = sum(1 << n for n, address in enumerate(addresses) if address % 3 == 0)
            data = bits.to_bytes((asked.count + 7) // 8, "little")
        else:
            data = b"".join(
                self.registers.get(address, address).to_bytes(2) for address in addresses
            )
        return bytes([asked.unit, asked.function, len(data)]) + data
