"""A background thread whose job is restarted after an unexpected exception."""

import logging
import threading
from collections.abc import Callable

from forewarn.errors import describe_bug

log = logging.getLogger(__name__)

RESTART_DELAY_S = 1
"""Keeps a job that fails at once from using a whole core and flooding the log."""


class Worker:
    """A daemon thread that calls `job(stop)` repeatedly until the event `stop` is set.

    The thread starts at once. If the job raises an exception, that is logged and the job is
    called again, so that a bug does not silently end part of the agent.
    """

    def __init__(self, name: str, job: Callable[[threading.Event], None]) -> None:
        self._job = job
        self.stop = threading.Event()
        self.failure: str | None = None
        """What went wrong, if the last call of the job ended with an exception."""
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    def join(self, timeout: float) -> None:
        self._thread.join(timeout)

    def _run(self) -> None:
        while not self.stop.is_set():
            try:
                self._job(self.stop)
                self.failure = None
            except Exception as error:
                self.failure = describe_bug(error)
                log.exception("%s failed, and starts again", self._thread.name)
                self.stop.wait(RESTART_DELAY_S)
