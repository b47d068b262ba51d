"""The queue through which other threads reach the agent's main loop."""

import logging
import queue
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from forewarn.errors import InputError

log = logging.getLogger(__name__)
T = TypeVar("T")
MAX_JOBS = 20_000
SHORT_QUEUE_JOBS = 100
"""A simulated clock waits until no more than this many jobs are queued."""
TIMEOUT_S = 20.0
"""The longest that another thread waits for the loop to start its job, or to make room."""


class JobQueue:
    """A thread-safe queue of functions, which the agent's main loop runs one at a time."""

    def __init__(self) -> None:
        self._jobs: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()

    def put(self, job: Callable[[], None]) -> None:
        """Adds a job, however long the queue is. It is safe to call in a signal handler."""
        self._jobs.put(job)

    def offer(self, job: Callable[[], None], limit: int = MAX_JOBS) -> bool:
        """Adds a job unless `limit` are waiting, to bound the memory. Returns whether it did."""
        if has_room := self._jobs.qsize() < limit:
            self._jobs.put(job)
        return has_room

    def wait_for_room(self) -> None:
        deadline = time.monotonic() + TIMEOUT_S
        while self._jobs.qsize() > SHORT_QUEUE_JOBS and time.monotonic() < deadline:
            time.sleep(0.001)

    def call(self, function: Callable[[], T]) -> T:
        """Has the loop run `function`, and returns its result or raises its exception."""
        future: Future[T] = Future()

        def job() -> None:
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(function())
                except Exception as error:
                    future.set_exception(error)

        self.put(job)
        try:
            return future.result(TIMEOUT_S)
        except TimeoutError:
            if not future.cancel():
                return future.result()
            raise InputError("the agent is too busy to answer; try again") from None

    def run_one(self, timeout: float) -> bool:
        """Runs the next job, waiting up to `timeout` for one. Returns whether there was one."""
        try:
            job = self._jobs.get(timeout=timeout)
        except queue.Empty:
            return False
        job()
        return True
