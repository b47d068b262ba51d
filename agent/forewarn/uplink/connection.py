"""One MQTT connection, driven by the thread that made it.

paho's own thread, queue and reconnection are not used. Each attempt gets a new client, so nothing
is left queued in memory to be sent out of order later, the will is fresh, and no callback can
run before `publish` has returned.
"""

import select
import socket
import ssl
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from forewarn.uplink.access import Access
from forewarn_bridge.wires import explain_connection

CONNECT_TIMEOUT = 5.0
_HUNG_UP = 'the broker hung up; it may want tls, a client certificate, or protocol = "3.1.1"'
Answer = Callable[[str | None], None]
"""Called with None when the broker accepts a message, and with its reason when it refuses."""


@dataclass(frozen=True, slots=True)
class Message:
    topic: str
    payload: bytes
    qos: int = 1
    retain: bool = False


class Unreachable(OSError):
    """The attempt ended before MQTT's CONNECT was sent."""


class Connection:
    """Every method raises `OSError` once the connection is of no more use."""

    def __init__(self, access: Access, client_id: str, will: Message) -> None:
        settings = access.settings
        self._patience = settings.keepalive
        self._awaited: dict[int, tuple[float, Answer]] = {}
        self._news: deque[Callable[[], None]] = deque()
        self._verdict: ReasonCode | None = None
        self.on_message: Callable[[Message], None] = lambda _: None

        protocol = paho.MQTTv5 if settings.protocol == "5" else paho.MQTTv311
        client = self._client = paho.Client(
            CallbackAPIVersion.VERSION2, client_id, protocol=protocol, reconnect_on_failure=False
        )
        client.connect_timeout = CONNECT_TIMEOUT
        client.max_inflight_messages = 0  # the speakers bound it
        client.will_set(will.topic, will.payload, will.qos, will.retain)
        client.on_connect = self._connected
        client.on_publish = self._answered
        client.on_message = self._received
        if settings.username:
            client.username_pw_set(settings.username, access.password)  # type: ignore[arg-type]
        if access.context:
            client.tls_set_context(access.context)
        try:
            self._dial(*settings.address, round(settings.keepalive))
            self._await_welcome()
        except BaseException:
            self.abandon()
            raise

    @property
    def idle(self) -> bool:
        return not self._awaited and not self._client.want_write()

    def publish(self, message: Message, answer: Answer = lambda _: None) -> None:
        sent = self._client.publish(message.topic, message.payload, message.qos, message.retain)
        self._check(sent.rc)
        if message.qos:
            self._awaited[sent.mid] = (time.monotonic(), answer)

    def subscribe(self, topic: str) -> None:
        if self._client.protocol == paho.MQTTv5:  # 3.1.1 shows the flag only on stored messages
            options = SubscribeOptions(qos=1, retainAsPublished=True)
            self._check(self._client.subscribe(topic, options=options)[0])
        else:
            self._check(self._client.subscribe(topic, qos=1)[0])

    def wait(self, timeout: float, *wakers: socket.socket) -> None:
        """Until the broker speaks or a waker is readable; then act on what the broker said."""
        link = self._socket()
        writers = [link] if self._client.want_write() else []
        decrypted = getattr(link, "pending", int)()  # TLS may hold bytes that select cannot see
        readable, writable, _ = select.select(
            [link, *wakers], writers, [], 0 if decrypted else timeout
        )
        if decrypted or link in readable:
            self._check(self._client.loop_read())
        if writable:
            self._check(self._client.loop_write())
        self._check(self._client.loop_misc())
        while self._news:
            self._news.popleft()()
        for sent, _ in self._awaited.values():
            if time.monotonic() - sent > self._patience:
                raise TimeoutError(f"no acknowledgement within {self._patience:g} s")

    def close(self) -> None:
        """Leave politely: the broker does not send the will."""
        self._client.disconnect()
        self.abandon()

    def abandon(self) -> None:
        if link := self._client.socket():
            link.close()

    def _dial(self, host: str, port: int, keepalive: int) -> None:
        try:
            self._client.connect(host, port, keepalive)
        except ssl.SSLCertVerificationError as error:
            cure = "check ca_file, the host's name, and this computer's clock"
            raise Unreachable(
                f"its certificate is not trusted ({error.verify_message}); {cure}"
            ) from error
        except ssl.SSLError as error:
            raise Unreachable(
                f"TLS failed ({error.reason}); check that this port speaks TLS"
            ) from error
        except (OSError, ValueError) as error:
            raise Unreachable(explain_connection(error, host, port)) from error

    def _await_welcome(self) -> None:
        deadline = time.monotonic() + CONNECT_TIMEOUT
        try:
            self._socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while self._verdict is None:
                if time.monotonic() > deadline:
                    raise TimeoutError("the port is open, but no MQTT broker answers")
                self.wait(0.5)
        except ConnectionError as error:
            if self._verdict is None:
                raise ConnectionError(_HUNG_UP) from error
        if self._verdict.is_failure:
            old = "version" in str(self._verdict)
            cure = 'try protocol = "3.1.1"' if old else "check username and the password"
            raise PermissionError(f"the broker refused the connection ({self._verdict}); {cure}")

    def _socket(self) -> Any:
        if link := self._client.socket():
            return link
        raise ConnectionError("the connection was lost")

    @staticmethod
    def _check(code: MQTTErrorCode) -> None:
        if code != paho.MQTT_ERR_SUCCESS:
            raise ConnectionError(paho.error_string(code).rstrip(".").lower())

    # paho's callbacks only take note, so that no error of ours is raised inside paho.

    def _connected(self, _client: Any, _data: Any, _flags: Any, reason: ReasonCode, _: Any) -> None:
        self._verdict = reason

    def _answered(self, _client: Any, _data: Any, mid: int, reason: ReasonCode, _: Any) -> None:
        if mid in self._awaited:
            refusal = str(reason) if reason.is_failure else None
            self._news.append(partial(self._awaited.pop(mid)[1], refusal))

    def _received(self, _client: Any, _data: Any, got: paho.MQTTMessage) -> None:
        message = Message(got.topic, bytes(got.payload), got.qos, got.retain)
        self._news.append(lambda: self.on_message(message))
