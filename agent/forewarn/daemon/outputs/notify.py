"""The outputs that `[notify.NAME]` turns on: one for each destination."""

import logging
import threading
import time
from functools import partial
from typing import TYPE_CHECKING

from forewarn.config.schema import Config
from forewarn.core.alarms.commands import AgentApi
from forewarn.core.conditions.outputs import OutputProblem, OutputStatus, output_key
from forewarn.daemon.outputs.base import Output, OutputFactory
from forewarn.errors import InputError
from forewarn.extras import require
from forewarn.notify.delivery import APPRISE, Request
from forewarn.notify.messages import MessageWriter
from forewarn.notify.pending import PendingAlarms
from forewarn.notify.urls import load_url
from forewarn.workers import Worker

if TYPE_CHECKING:  # `check` imports this module, and has no use for SQLite
    from forewarn.store.store import Store

log = logging.getLogger(__name__)

POLL_INTERVAL_S = 0.5
EVENTS_PER_READ = 200
"""The agent's loop waits for the store during a read, so reads are short."""
FIRST_RETRY_S, MAX_RETRY_S = 3.0, 120.0
"""The wait doubles with each failure. The first retry comes before the output's alarm does."""
CLOSE_TIMEOUT_S = 1.0
"""A message that is still under way after this is sent again at the next start."""
_FAILED_EARLIER = OutputProblem("the last message failed, and is being sent again", transient=True)
_NOTHING_TO_RETRY = OutputProblem(
    "no alarm is waiting to be sent, so reload the agent once this is mended", transient=True
)


def output_name(destination: str) -> str:
    return f"notify:{destination}"


class NotifyOutput(Output):
    """The output that follows the stored events, and sends messages to one destination."""

    title = "The destination"

    def __init__(self, config: Config, store: "Store", api: AgentApi, destination: str) -> None:
        self._destination, self._name = destination, output_name(destination)
        self._settings = config.notify[destination]
        self._store = store
        self._writer = MessageWriter(config, self._settings)
        key, alarms = output_key(self._name), store.alarms()
        position, first_new_seq = store.reader_position(destination)
        self._pending = PendingAlarms(self._settings, key, alarms, position, first_new_seq)
        self._url_problem: OutputProblem | None = None
        self._send_problem = (
            _FAILED_EARLIER if key in alarms and alarms[key].finding.holds else None
        )
        self._is_url_checked = False
        self._waiting = 0
        self._retry_s = FIRST_RETRY_S
        self._stopped_at = 0.0
        self._worker = Worker(self._name, self._run)

    @classmethod
    def instances(cls, name: str, config: Config) -> dict[str, OutputFactory]:
        return {output_name(each): partial(cls, destination=each) for each in config.notify}

    @classmethod
    def check_files(cls, config: Config, with_credentials: bool) -> None:
        require("apprise", "notify")
        with APPRISE.kept_running():
            for destination, settings in config.notify.items():
                if with_credentials or settings.url_file:
                    load_url(destination, settings)

    def status(self) -> OutputStatus:
        address = str(self._settings.url_file or self._settings.url_credential)
        crash = OutputProblem(failure) if (failure := self._worker.failure) else None
        problem = crash or self._url_problem or self._send_problem
        problems = [problem] if problem else []
        if self._send_problem not in (None, _FAILED_EARLIER) and not self._waiting:
            problems.append(_NOTHING_TO_RETRY)
        notes = (f"alarms waiting to be sent: {self._waiting}",) if self._waiting else ()
        return OutputStatus(address, not problem, tuple(problems), notes)

    def reconfigure(self, config: Config) -> bool:
        """Keeps a working output, so that a reload neither repeats nor hurries a message."""
        self._writer = MessageWriter(config, self._settings)
        return config.notify[self._destination] == self._settings and self.status().connected

    def stop(self) -> None:
        self._stopped_at = self._stopped_at or time.monotonic()
        self._worker.stop.set()

    def close(self) -> None:
        self.stop()
        # The time counts from `stop`, so that the waits for destinations that hang do not add up.
        self._worker.join(self._stopped_at + CLOSE_TIMEOUT_S - time.monotonic())

    def _run(self, stop: threading.Event) -> None:
        while not stop.is_set() and (
            rows := self._store.events_after(self._pending.last_seq, EVENTS_PER_READ)
        ):
            for row in rows:
                self._pending.add(row)
        with APPRISE.kept_running():
            has_failed = not (stop.is_set() or self._send_if_due())
        self._store.set_reader_position(self._destination, self._pending.position)
        if has_failed:
            stop.wait(self._retry_s)
            self._retry_s = min(2 * self._retry_s, MAX_RETRY_S)
        else:
            self._retry_s = FIRST_RETRY_S
            stop.wait(POLL_INTERVAL_S)

    def _send_if_due(self) -> bool:
        """Returns False if the URL or the message failed, and must be tried again."""
        pending, now_s = self._pending, self._store.running_time_s
        if pending.is_message_due(now_s):
            pending.drop_suppressed(self._store.alarms())
        alarms, is_due = pending.ready(now_s), pending.is_message_due(now_s)
        self._waiting = len(alarms)
        if not alarms and self._send_problem is _FAILED_EARLIER:
            self._send_problem = None
        if self._is_url_checked and not is_due:
            return True
        if not (url := self._load_url()):
            return False
        if not is_due:
            return True
        message = self._writer.write(alarms)
        result = APPRISE.run(Request(url, message))
        problem = OutputProblem(result.problem, transient=True) if result.problem else None
        self._log_if_new(problem, self._send_problem)
        self._send_problem = problem
        if result.delivered:
            log.info("%s: sent %s", self._name, message.title)
            pending.mark_sent(alarms, self._store.running_time_s)
        return result.delivered

    def _load_url(self) -> str | None:
        """Reads the file anew for each message, so that a new password needs no reload."""
        try:
            url, problem = load_url(self._destination, self._settings), None
        except InputError as error:
            url, problem = None, OutputProblem(str(error))
        self._log_if_new(problem, self._url_problem)
        self._url_problem, self._is_url_checked = problem, not problem
        return url

    def _log_if_new(self, problem: OutputProblem | None, before: OutputProblem | None) -> None:
        if problem and problem != before:
            log.warning("%s: %s", self._name, problem.text)
