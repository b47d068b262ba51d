"""Polls the buses. Polling never waits for scoring, the disk or the broker."""

import threading
import time
from collections.abc import Callable, Iterable
from functools import partial

from forewarn.daemon.runtime.clock import Clock
from forewarn.workers import Worker
from forewarn_bridge.readings import Bus, Reading

STAGGER_S = 0.002
"""The delay between one bus's poll and the next bus's, so that they do not compete for the CPU.
After a longer one the processor's caches are cold, and a poll takes up to twice the time."""


class Pollers:
    """The polling threads, one for each bus, which pass every reading to a callback."""

    def __init__(
        self, buses: Iterable[Bus], clock: Clock, on_reading: Callable[[float, Reading], None]
    ) -> None:
        self._clock = clock
        self._on_reading = on_reading
        self.missed: dict[str, int] = {}
        """By bus: the polls that were skipped for lateness, plus numbered serial lines lost."""
        self.lateness: dict[str, float] = {}
        """By bus: how late its last poll began, in seconds."""
        self._workers = [
            Worker(bus.name, partial(self._poll, bus, number * STAGGER_S % (bus.interval / 2)))
            for number, bus in enumerate(buses)
        ]

    def _poll(self, bus: Bus, lag: float, stop: threading.Event) -> None:
        last = None
        self.missed.setdefault(bus.name, 0)
        try:
            for tick in self._clock.ticks(bus.interval, lag, stop):
                self.lateness[bus.name] = max(self._clock.now() - tick - lag, 0)
                if last is not None and not self._clock.waits_for_pipeline:
                    self.missed[bus.name] += max(round((tick - last) / bus.interval) - 1, 0)
                last = tick
                for reading in bus.poll(tick):
                    if stop.is_set():
                        return
                    self.missed[bus.name] += reading.lost_readings
                    self._on_reading(tick, reading)
        finally:
            bus.close()

    def close(self, timeout: float) -> None:
        """Stops the threads, and waits for them: a serial port cannot be reopened until then."""
        for worker in self._workers:
            worker.stop.set()
        deadline = time.monotonic() + timeout
        for worker in self._workers:
            worker.join(deadline - time.monotonic())
