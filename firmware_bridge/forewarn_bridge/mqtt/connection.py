"""One connection on which messages are received from a broker."""

import secrets

from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from forewarn_bridge.mqtt.client import MqttClient
from forewarn_bridge.mqtt.credentials import Credentials
from forewarn_bridge.mqtt.errors import (
    BrokerConnectionError,
    ConnectionClosedError,
    connection_refused_error,
)
from forewarn_bridge.mqtt.payloads import MAX_PAYLOAD_BYTES, Message
from forewarn_bridge.settings import Device

KEEPALIVE_S = 10
"""The connection ends if a ping is not answered in this time. The answer queues behind the
messages, so this also ends a connection whose messages arrive this late."""
RETAIN_FLAG = 0b001


class InputConnection(MqttClient):
    """A connection with a clean session and subscriptions at QoS 0, which never publishes.

    The broker therefore keeps no old messages for it, except retained ones. It marks only those
    with the retain flag, under MQTT 5 and 3.1.1 alike. Its methods raise `OSError` on failure.
    """

    max_kept_bytes = MAX_PAYLOAD_BYTES + 100_000
    """The part above the payload is for its topic and properties."""

    def __init__(self, device: Device) -> None:
        """Connects. Raises `SettingError` if a password or a certificate cannot be read."""
        # Every broker must accept an id of up to 23 letters and digits.
        client_id = device.client_id or f"forewarn{secrets.token_hex(7)}"
        super().__init__(Credentials(device), client_id)
        self.refusals: dict[str, str] = {}
        """The broker's reason for each subscription that it has refused."""
        self._requested_topics: dict[int | None, str] = {}
        self._received: list[Message] = []
        self.on_subscribe = self._record_suback
        reason, _ = self.open((str(device.host), device.tcp_port), KEEPALIVE_S)
        if reason.is_failure:
            self.abort()
            raise connection_refused_error(reason, device)

    def add_topic(self, topic: str) -> None:
        code, packet_id = self.subscribe(topic)
        self.raise_if_failed(code)
        self._requested_topics[packet_id] = topic

    def remove_topic(self, topic: str) -> None:
        self.raise_if_failed(self.unsubscribe(topic)[0])

    def receive(self, timeout: float) -> Message | None:
        """Waits up to `timeout`, and reads at most one packet. Returns it if it is a message."""
        try:
            self.run_network_io(timeout)
        except ConnectionClosedError as error:
            # Some brokers refuse a subscription by hanging up.
            if topic := next(iter(self._requested_topics.values()), None):
                problem = f"{error} on subscribing to {topic}; check the broker's access rules"
                raise BrokerConnectionError(problem) from error
            raise
        return self._received.pop() if self._received else None

    def close(self) -> None:
        self.disconnect()
        self.abort()

    def _record_suback(
        self, _client: object, _data: object, packet_id: int, reasons: list[ReasonCode], _: object
    ) -> None:
        topic = self._requested_topics.pop(packet_id, "")
        if topic and reasons[0].is_failure:
            self.refusals[topic] = str(reasons[0])
        else:
            self.refusals.pop(topic, None)

    def _handle_publish(self) -> MQTTErrorCode:
        """Takes the message from a PUBLISH packet. paho would not tell its size before trimming."""
        flags, packet = self._in_packet["command"], self._in_packet["packet"]
        length, start = self._in_packet["remaining_length"], self._find_properties().stop
        size = length if length > self.max_kept_bytes else length - start
        payload = bytes(packet[start:]) if size <= MAX_PAYLOAD_BYTES else b""
        topic = packet[2 : 2 + int.from_bytes(packet[:2])].decode(errors="replace")
        self._received.append(Message(topic, payload, size, bool(flags & RETAIN_FLAG)))
        return MQTTErrorCode.MQTT_ERR_SUCCESS
