"""Byte streams to devices. They open when first used, and raise `OSError` when they break."""

import select
import socket
from typing import Protocol

CHUNK = 4096


class Wire(Protocol):
    def open(self, timeout: float) -> bool:
        """Connect if need be, and say whether it was needed."""

    def send(self, data: bytes) -> None: ...

    def receive(self, timeout: float) -> bytes:
        """What has arrived, waiting up to `timeout` for the first byte."""

    def close(self) -> None: ...


class TcpWire:
    def __init__(self, host: str, port: int) -> None:
        self._address = (host, port)
        self._socket: socket.socket | None = None

    def open(self, timeout: float) -> bool:
        if self._socket:
            return False
        self._socket = socket.create_connection(self._address, timeout)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return True

    def send(self, data: bytes) -> None:
        assert self._socket
        self._socket.sendall(data)

    def receive(self, timeout: float) -> bytes:
        assert self._socket
        if not select.select([self._socket], [], [], max(timeout, 0))[0]:
            return b""
        if data := self._socket.recv(CHUNK):
            return data
        raise ConnectionResetError("the device closed the connection")

    def close(self) -> None:
        if self._socket:
            self._socket.close()
            self._socket = None
