"""When to poll, and what time to call it."""

import math
import threading
import time
from collections.abc import Iterable, Iterator


class Clock:
    """Steady time: the wall clock as it stood at the start, advanced by the monotonic clock."""

    patient = False
    """Whether polling should wait for the pipeline. Real time waits for nobody."""

    def __init__(self) -> None:
        self._origin = time.time() - time.monotonic()

    def now(self) -> float:
        return time.monotonic() + self._origin

    def ticks(self, interval: float, stop: threading.Event) -> Iterator[float]:
        """Multiples of `interval` as they fall due. One that is a whole interval late is lost."""
        count = math.floor(self.now() / interval)
        while True:
            count = max(count + 1, math.floor(self.now() / interval))
            if stop.wait(count * interval - self.now()):
                return
            yield count * interval


class ScriptedClock(Clock):
    """Gives the ticks of a script, which sets the scene before each. For one bus only."""

    patient = True

    def __init__(self, start: float, script: Iterable[float]) -> None:
        self._now = start
        self._script = iter(script)

    def now(self) -> float:
        return self._now

    def ticks(self, interval: float, stop: threading.Event) -> Iterator[float]:
        for tick in self._script:
            if stop.is_set():
                return
            self._now = tick
            yield tick
        stop.wait()
