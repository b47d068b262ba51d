"""The thread that keeps a publisher connected to the broker, and reconnects without limit."""

import contextlib
import logging
import random
import socket
import threading
import time
from typing import Protocol

from forewarn.config.mqtt import MqttSettings
from forewarn.core.conditions.outputs import CONNECTING, OutputProblem, OutputStatus
from forewarn.errors import InputError, describe_bug
from forewarn.uplink.connection import MqttConnection
from forewarn.uplink.credentials import BrokerCredentials
from forewarn.uplink.disconnects import STABLE_CONNECTION_S, DisconnectTracker
from forewarn.uplink.messages import Message
from forewarn.uplink.refusals import RefusedTopics
from forewarn.workers import Worker
from forewarn_bridge.mqtt.errors import (
    BrokerConnectionError,
    BrokerUnreachableError,
    ConnectionClosedError,
    ReplyTimeoutError,
)

log = logging.getLogger(__name__)
FIRST_RETRY_DELAY_S, MAX_RETRY_DELAY_S = 0.5, 8.0
"""The first and the longest wait before reconnecting. The wait doubles after each failure."""
SHUTDOWN_DRAIN_S = 2.0
"""Time that a stopping agent spends on delivering the remaining messages."""
FINAL_MESSAGE_S = 0.5
"""Further time for the last message, which says that the agent is offline."""
MIN_WORKING_CONNECTION_S = 2.0
"""A connection that lasted longer than this resets the wait before reconnecting."""


class Publisher(Protocol):
    """The interface of a protocol that `BrokerLink` runs over each of its connections."""

    client_id: str
    refusals: RefusedTopics
    disconnect_with_will: bool

    def will(self) -> Message:
        """Returns the will for a new connection. It is called once for each CONNECT packet."""

    def on_connect(self, connection: MqttConnection) -> None:
        """Sets up the state of a connection that the broker has just accepted."""

    def publish_due(self, connection: MqttConnection) -> bool:
        """Publishes whatever is due, without blocking. Returns True if more is ready at once."""

    def publish_offline(self, connection: MqttConnection) -> None:
        """Publishes the last message before an orderly disconnection."""

    def problems(self) -> list[OutputProblem]:
        """Returns the connection's problems, other than refused topics. Any thread may call it."""

    def notes(self) -> tuple[str, ...]:
        """Returns remarks for the user about limits that are not problems."""


class BrokerLink:
    """A thread that connects to the broker, runs one publisher, and reconnects on failure."""

    def __init__(self, settings: MqttSettings, publisher: Publisher) -> None:
        self._settings = settings
        self._publisher = publisher
        self._address = settings.host_and_port
        self._credentials: BrokerCredentials | None = None
        self._unsent_will: Message | None = None
        """The will of an attempt that never sent CONNECT. Reusing it skips no `bdSeq`."""
        self._disconnects = DisconnectTracker(publisher.client_id, publisher.refusals)
        self._failure: OutputProblem | None = CONNECTING
        self._wake_reader, self._wake_writer = socket.socketpair()
        self._wake_reader.setblocking(False)
        self._wake_writer.setblocking(False)
        self._worker = Worker("uplink", self._run)

    def status(self) -> OutputStatus:
        """Returns the link's status.

        A series of disconnections remains the problem even while a connection is briefly up.
        """
        failure, publisher = self._failure, self._publisher
        cause = self._disconnects.problem or failure
        problems = [cause] if cause else publisher.problems()
        problems += publisher.refusals.problems()
        return OutputStatus(self._address, not failure, tuple(problems), publisher.notes())

    def wake(self) -> None:
        """Wakes the thread because there is something new to publish. Any thread may call it."""
        with contextlib.suppress(OSError):
            self._wake_writer.send(b"!")

    def stop(self) -> None:
        self._worker.stop.set()
        self.wake()

    def close(self) -> None:
        self.stop()
        self._worker.join(SHUTDOWN_DRAIN_S + 1)
        self._wake_reader.close()
        self._wake_writer.close()

    def _run(self, stop: threading.Event) -> None:
        retry_delay_s = FIRST_RETRY_DELAY_S
        while not stop.is_set():
            try:
                connection = self._connect()
            except (OSError, InputError) as error:
                self._disconnects.reset()
                self._record_failure(error)
            else:
                if self._run_connection(connection, stop):
                    retry_delay_s = FIRST_RETRY_DELAY_S
            # The jitter keeps a plant's agents from all reconnecting in the same instant.
            stop.wait(retry_delay_s * random.uniform(0.5, 1))
            retry_delay_s = min(2 * retry_delay_s, MAX_RETRY_DELAY_S)

    def _connect(self) -> MqttConnection:
        """Opens a connection.

        The credentials are read again each time, so that renewed files take effect. If the files
        cannot be read, the previous credentials are used.
        """
        try:
            self._credentials = BrokerCredentials.load(self._settings)
        except InputError:
            if not self._credentials:
                raise
        will, self._unsent_will = self._unsent_will or self._publisher.will(), None
        try:
            return MqttConnection(self._credentials, self._publisher.client_id, will)
        except BrokerUnreachableError:
            self._unsent_will = will
            raise

    def _run_connection(self, connection: MqttConnection, stop: threading.Event) -> bool:
        """Runs the publisher until the connection ends. Returns whether a quick retry may work."""
        began, connection.send_singly = time.monotonic(), self._disconnects.should_send_singly
        try:
            self._publisher.on_connect(connection)
            if not self._disconnects.problem:
                log.info("connected to the broker at %s", self._address)
            self._failure = None
            while not stop.is_set():
                has_more = self._publisher.publish_due(connection)
                connection.wait(0.001 if has_more else 1, self._wake_reader)
                with contextlib.suppress(BlockingIOError):
                    self._wake_reader.recv(4096)
                if time.monotonic() - began > STABLE_CONNECTION_S:
                    self._disconnects.reset()
                    connection.send_singly = False
            self._drain_and_disconnect(connection)
        except OSError as error:
            if isinstance(error, ReplyTimeoutError):
                self._disconnects.add_timeout(connection)
            topic_was_blamed = False
            if isinstance(error, ConnectionClosedError):
                topic_was_blamed = self._disconnects.add_disconnect(connection, error)
            self._record_failure(error)
            return topic_was_blamed or time.monotonic() - began > MIN_WORKING_CONNECTION_S
        except Exception as error:
            self._failure = OutputProblem(describe_bug(error))
            raise
        finally:
            connection.abort()
        return True

    def _record_failure(self, error: OSError | InputError) -> None:
        transient = (
            error.transient
            if isinstance(error, BrokerConnectionError)
            else isinstance(error, OSError)
        )
        problem = OutputProblem(str(error), transient)
        if problem != self._failure and not self._disconnects.problem:
            log.warning("broker at %s: %s; events wait in the outbox", self._address, error)
        self._failure = problem

    def _drain_and_disconnect(self, connection: MqttConnection) -> None:
        """Delivers what it can in the time allowed, announces the shutdown, and disconnects."""
        deadline = time.monotonic() + SHUTDOWN_DRAIN_S
        self._publisher.publish_due(connection)
        while not connection.is_idle and time.monotonic() < deadline:
            connection.wait(0.1)
            self._publisher.publish_due(connection)
        self._publisher.publish_offline(connection)
        while not connection.is_idle and time.monotonic() < deadline + FINAL_MESSAGE_S:
            connection.wait(0.1)
        if connection.is_idle:
            connection.close(self._publisher.disconnect_with_will)
