"""Polls the buses. Polling never waits for scoring, the disk or the broker."""

import threading
import time
from collections.abc import Callable, Iterator
from functools import partial

from forewarn.daemon.inputs.bindings import DeviceBindings
from forewarn.daemon.runtime.clock import Clock
from forewarn.errors import describe_bug
from forewarn.workers import Worker
from forewarn_bridge.readings import Bus, Reading

STAGGER_S = 0.002
"""The delay between one bus's poll and the next bus's, so that they do not compete for the CPU.
After a longer one the processor's caches are cold, and a poll takes up to twice the time."""


class Pollers:
    """The polling threads, one for each bus, which pass every reading to a callback."""

    def __init__(
        self, bindings: DeviceBindings, clock: Clock, on_reading: Callable[[float, Reading], None]
    ) -> None:
        self._bindings = bindings
        self._clock = clock
        self._on_reading = on_reading
        self.missed: dict[str, int] = {}
        """By bus: the polls that were skipped for lateness, plus numbered serial lines lost."""
        self.lateness: dict[str, float] = {}
        """By bus: how late its last poll began, in seconds."""
        self._workers = [
            Worker(bus.name, partial(self._poll, bus, number * STAGGER_S % (bus.interval / 2)))
            for number, bus in enumerate(bindings.create_buses())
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
                for reading in self._readings(bus, tick):
                    if stop.is_set():
                        return
                    self.missed[bus.name] += reading.lost_readings
                    self._on_reading(tick, reading)
        finally:
            bus.close()

    def _readings(self, bus: Bus, tick: float) -> Iterator[Reading]:
        """Polls the bus. If its driver crashes, the devices that were not read count as failed.

        They would otherwise keep their last values, and no alarm would say that they are not read.
        """
        read = set()
        try:
            for reading in bus.poll(tick):
                read.add(reading.device)
                yield reading
        except Exception as error:
            failed = self._bindings.failed_readings(bus.name, describe_bug(error))
            yield from (reading for reading in failed if reading.device not in read)
            raise

    def close(self, timeout: float) -> None:
        """Stops the threads, and waits for them: a serial port cannot be reopened until then."""
        for worker in self._workers:
            worker.stop.set()
        deadline = time.monotonic() + timeout
        for worker in self._workers:
            worker.join(deadline - time.monotonic())
