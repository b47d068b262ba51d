"""One MQTT connection, driven by the thread that made it.

paho's own thread, queue and reconnection are not used. Each attempt gets a new client. As a result,
nothing is left queued in memory to be sent out of order later, each connection has an up-to-date
will, and no callback can run before `publish` has returned.
"""

import socket
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from paho.mqtt import client as paho
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from forewarn.uplink.credentials import BrokerCredentials
from forewarn.uplink.messages import BrokerLimits, Message
from forewarn_bridge.mqtt.client import MqttClient
from forewarn_bridge.mqtt.errors import ReplyTimeoutError, connection_refused_error

UNUSED_TOPIC = "forewarn/unused"
"""A topic that is never subscribed to. `round_trip` unsubscribes from it to get a reply."""
RECENT_REFUSAL_S = 1.0
"""A broker that disconnects this soon after a refusal is taken to have done so because of it."""
ReplyCallback = Callable[[str | None], None]
"""Called with None when the broker accepts a request, and with its reason when it refuses."""


def ignore(_: object) -> None:
    pass


class _PendingRequest(NamedTuple):
    """A PUBLISH, SUBSCRIBE or UNSUBSCRIBE packet that awaits the broker's reply."""

    sent_at: float
    on_reply: ReplyCallback
    topic: str | None
    in_window: bool
    """Whether it stands for a published message, and counts towards the Receive Maximum."""


class MqttConnection:
    """An MQTT connection that keeps within the broker's limits on size, QoS and messages in flight.

    Every method raises `OSError` once the connection has failed.
    """

    def __init__(self, credentials: BrokerCredentials, client_id: str, will: Message) -> None:
        self._settings = credentials.settings
        self._requests: dict[int, _PendingRequest] = {}
        self._queued: deque[tuple[Message, ReplyCallback]] = deque()
        self._in_flight = 0
        self._last_reply_at = 0.0
        """When the oldest request was last answered. While replies come, a slow link stays up."""
        self._refused_at: dict[str, float] = {}
        self._pending_callbacks: deque[Callable[[], None]] = deque()
        """Callbacks that wait to be run by `wait`, outside paho."""
        self.on_message: Callable[[Message], None] = ignore
        self.accepted_topics: set[str] = set()
        self.send_singly = False
        """Whether to send one message at a time, to find which makes the broker disconnect."""

        # A broker that lacks retention or QoS 1 says so by refusing a will that asks for them.
        while (refusal := self._connect(credentials, client_id, will)).is_failure:
            self.abort()
            if refusal == "Retain not supported" and will.retain:
                will = replace(will, retain=False)
            elif refusal == "QoS not supported" and will.qos:
                will = replace(will, qos=0)
            else:
                raise connection_refused_error(refusal, self._settings)

    @property
    def window(self) -> int:
        """The most messages that may await an acknowledgement at once."""
        return 1 if self.send_singly else self.limits.window

    @property
    def free_slots(self) -> int:
        """How many more messages could be sent without waiting for an acknowledgement."""
        return self.window - self._in_flight - len(self._queued)

    @property
    def is_idle(self) -> bool:
        return not self._requests and not self._queued and not self._client.want_write()

    @property
    def oldest_unanswered_topic(self) -> str | None:
        """The topic of the oldest message or subscription that has had no reply."""
        return next((each.topic for each in self._requests.values() if each.topic), None)

    @property
    def recently_refused_topics(self) -> list[str]:
        """The topics refused in the last second. Some brokers disconnect after a refusal."""
        now = time.monotonic()
        return [topic for topic, at in self._refused_at.items() if now - at < RECENT_REFUSAL_S]

    def publish(self, message: Message, on_reply: ReplyCallback = ignore) -> None:
        """Queues a message. Messages are sent in order.

        For a message at QoS 0, `on_reply` is called only if the message is too large.
        """
        if self.limits.fits(message):
            self._queued.append((message, on_reply))
            self._send_queued()
        else:
            self._pending_callbacks.append(
                partial(on_reply, self.limits.too_large_message("it", message.size))
            )

    def subscribe(self, topic: str, on_reply: ReplyCallback = ignore) -> None:
        if self._client.protocol == paho.MQTTv5:
            # The option shows the retain flag on live messages too. MQTT 3.1.1 shows the flag only
            # on messages that the broker had stored.
            options = SubscribeOptions(qos=1, retainAsPublished=True)
            self._track_request(self._client.subscribe(topic, options=options), on_reply, topic)
        else:
            self._track_request(self._client.subscribe(topic, qos=1), on_reply, topic)

    def unsubscribe(self, topic: str) -> None:
        self._track_request(self._client.unsubscribe(topic), ignore)

    def round_trip(self, done: Callable[[], None], topic: str | None = None) -> None:
        """Calls `done` once the broker has read all earlier packets, even those at QoS 0.

        It sends an UNSUBSCRIBE, because a broker replies to each one in order, and even a refusal
        is a reply. A ping would not do, since paho does not report the reply to one. If `topic` is
        given, the reply stands in for the PUBACK of a message to that topic.
        """
        self._track_request(
            self._client.unsubscribe(UNUSED_TOPIC), lambda _: done(), topic, bool(topic)
        )

    def wait(self, timeout: float, *wake_sockets: socket.socket) -> None:
        """Waits until the broker sends something or a `wake_sockets` socket is readable.

        It then runs the callbacks for what arrived, and sends queued messages. Raises
        `ReplyTimeoutError` if the broker has left a request unanswered for the keepalive time.
        """
        try:
            self._client.run_network_io(0 if self._pending_callbacks else timeout, *wake_sockets)
        finally:  # replies that arrived before a disconnection are still handled
            while self._pending_callbacks:
                self._pending_callbacks.popleft()()
        self._send_queued()
        reply_timeout_s = self._settings.keepalive
        oldest = next(iter(self._requests.values()), None)
        if oldest and time.monotonic() - max(oldest.sent_at, self._last_reply_at) > reply_timeout_s:
            raise ReplyTimeoutError(f"no acknowledgement within {reply_timeout_s:g} s")

    def close(self, with_will: bool = False) -> None:
        """Sends DISCONNECT and closes the socket.

        `with_will` asks the broker to publish the will all the same. Only MQTT 5 can ask that.
        """
        reason = ReasonCode(PacketTypes.DISCONNECT, "Disconnect with will message")
        self._client.disconnect(reason if with_will else None)
        self.abort()

    def abort(self) -> None:
        """Closes the socket without a DISCONNECT, so the broker publishes the will."""
        self._client.abort()

    def _connect(self, credentials: BrokerCredentials, client_id: str, will: Message) -> ReasonCode:
        settings = credentials.settings
        client = self._client = MqttClient(
            credentials, client_id, settings.transport, settings.websocket_path
        )
        client.max_inflight_messages = 0  # no limit in paho: this class enforces the window
        client.will_set(will.topic, will.payload, will.qos, will.retain)
        client.on_publish = client.on_subscribe = client.on_unsubscribe = self._on_reply
        client.on_message = self._on_message
        reason, properties = client.open(settings.address, settings.keepalive)
        self.limits = BrokerLimits.from_connack(settings, properties)
        return reason

    def _send_queued(self) -> None:
        while self._queued and (self._in_flight < self.window or not self._queued[0][0].qos):
            message, on_reply = self._queued.popleft()
            sent = self.limits.downgrade(message)
            info = self._client.publish(sent.topic, sent.payload, sent.qos, sent.retain)
            self._client.raise_if_failed(info.rc)
            self._in_flight += bool(message.qos)
            if sent.qos:
                self._track_request((info.rc, info.mid), on_reply, sent.topic, in_window=True)
            elif message.qos:
                self.round_trip(partial(on_reply, None), sent.topic)

    def _track_request(
        self,
        result: tuple[MQTTErrorCode, int | None],
        on_reply: ReplyCallback,
        topic: str | None = None,
        in_window: bool = False,
    ) -> None:
        self._client.raise_if_failed(result[0])
        self._requests[result[1] or 0] = _PendingRequest(
            time.monotonic(), on_reply, topic, in_window
        )

    # paho's callbacks only record what happened, so that no exception is raised inside paho.

    def _on_reply(
        self, _client: Any, _data: Any, mid: int, reasons: ReasonCode | list[ReasonCode], _: Any
    ) -> None:
        if mid not in self._requests:
            return
        if mid == next(iter(self._requests)):
            self._last_reply_at = time.monotonic()
        request = self._requests.pop(mid)
        reason_list = reasons if isinstance(reasons, list) else [reasons]
        refusal = next((str(reason) for reason in reason_list if reason.is_failure), None)
        self._in_flight -= request.in_window
        if request.topic and refusal:
            self._refused_at[request.topic] = time.monotonic()
        elif request.topic:
            self.accepted_topics.add(request.topic)
        self._pending_callbacks.append(partial(request.on_reply, refusal))

    def _on_message(self, _client: Any, _data: Any, received: paho.MQTTMessage) -> None:
        message = Message(received.topic, bytes(received.payload), received.qos, received.retain)
        self._pending_callbacks.append(lambda: self.on_message(message))
