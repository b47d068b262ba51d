"""The uplink's paho client, whose connection no received message can end."""

from paho.mqtt.enums import MQTTErrorCode, MQTTProtocolVersion
from paho.mqtt.properties import VariableByteIntegers

from forewarn_bridge.mqtt.client import MqttClient

MAX_KEPT_BYTES = 65_536
"""How much of a received packet is kept. A command is shorter, and of an echo only the topic
matters."""
QOS_FLAGS = 0b110


class UplinkClient(MqttClient):
    """A client that trims the messages it receives before paho parses them.

    The broker repeats a retained message at each connection. If paho failed on one, no event
    would be acknowledged again.
    """

    def _sock_recv(self, bufsize: int) -> bytes:
        """Discards the end of a huge packet as it arrives. paho would hold up to 256 MB of it."""
        del self._in_packet["packet"][MAX_KEPT_BYTES:]
        return super()._sock_recv(min(bufsize, MAX_KEPT_BYTES))

    def _handle_publish(self) -> MQTTErrorCode:
        """Empties the MQTT 5 properties. paho fails on some that any publisher can set."""
        if self.protocol == MQTTProtocolVersion.MQTTv5:
            flags, packet = self._in_packet["command"], self._in_packet["packet"]
            start = 2 + int.from_bytes(packet[:2]) + (2 if flags & QOS_FLAGS else 0)
            prefix = packet[start : start + 4]  # the length of the properties
            end = start + sum(VariableByteIntegers.decode(prefix))  # type: ignore[no-untyped-call]
            packet[start:end] = b"\0"
        return super()._handle_publish()
