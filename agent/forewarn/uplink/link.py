"""Keeps a speaker connected to the broker, for ever."""

import contextlib
import logging
import random
import socket
import threading
import time
from typing import Protocol

from forewarn.uplink.access import Access
from forewarn.uplink.connection import Connection, Message, Unreachable

log = logging.getLogger(__name__)
LONGEST_RETRY = 8.0
FAREWELL = 2.0
"""Seconds that a stopping agent spends on delivering what is left."""


class Speaker(Protocol):
    """What is said over a connection."""

    client_id: str

    def will(self) -> Message:
        """Asked for once for each CONNECT."""

    def greet(self, connection: Connection) -> None: ...

    def speak(self, connection: Connection) -> bool:
        """Publish whatever is due, without waiting. Says whether to be asked again at once."""

    def part(self, connection: Connection) -> None: ...


class Link:
    def __init__(self, access: Access, speaker: Speaker) -> None:
        self._access = access
        self._speaker = speaker
        self._alarm_clock, self._button = socket.socketpair()
        self._alarm_clock.setblocking(False)
        self._button.setblocking(False)
        self.problem: str | None = "connecting"

    def wake(self) -> None:
        """There is something new to say. Any thread may call this."""
        with contextlib.suppress(OSError):
            self._button.send(b"!")

    def run(self, stop: threading.Event) -> None:
        address = "{}:{}".format(*self._access.settings.address)
        retry, unsent_will = 0.5, None
        while not stop.is_set():
            began = time.monotonic()
            will = unsent_will or self._speaker.will()
            try:
                connection = Connection(self._access, self._speaker.client_id, will)
                log.info("connected to the broker at %s", address)
                self.problem = None
                self._converse(connection, stop)
            except OSError as error:
                unsent_will = will if isinstance(error, Unreachable) else None
                if str(error) != self.problem:
                    log.warning("broker at %s: %s; events wait in the outbox", address, error)
                retry = 0.5 if not self.problem and time.monotonic() - began > 2 else retry
                self.problem = str(error)
                # Jittered, so that a plant's agents do not all return in the same instant.
                stop.wait(retry * random.uniform(0.5, 1))
                retry = min(2 * retry, LONGEST_RETRY)

    def close(self) -> None:
        self._alarm_clock.close()
        self._button.close()

    def _converse(self, connection: Connection, stop: threading.Event) -> None:
        try:
            self._speaker.greet(connection)
            while not stop.is_set():
                more = self._speaker.speak(connection)
                pause = 0.01 if more else min(2, self._access.settings.keepalive / 2)
                connection.wait(pause, self._alarm_clock)
                with contextlib.suppress(BlockingIOError):
                    self._alarm_clock.recv(4096)
            self._take_leave(connection)
        finally:
            connection.abandon()

    def _take_leave(self, connection: Connection) -> None:
        deadline = time.monotonic() + FAREWELL
        self._speaker.speak(connection)
        while not connection.idle and time.monotonic() < deadline:
            connection.wait(0.1)
            self._speaker.speak(connection)
        self._speaker.part(connection)
        while not connection.idle and time.monotonic() < deadline + 0.5:
            connection.wait(0.1)
        if connection.idle:
            connection.close()
