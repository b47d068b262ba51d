"""Threads that outlive their own bugs."""

import logging
import threading
from collections.abc import Callable

log = logging.getLogger(__name__)


class Worker:
    """Runs `job(stop)` in a thread, and again after any exception, until it is told to stop."""

    def __init__(self, name: str, job: Callable[[threading.Event], None]) -> None:
        self._job = job
        self.stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    def join(self, timeout: float) -> None:
        self._thread.join(timeout)

    def _run(self) -> None:
        while not self.stop.is_set():
            try:
                self._job(self.stop)
            except Exception:
                log.exception("%s failed, and starts again", self._thread.name)
                self.stop.wait(1)
