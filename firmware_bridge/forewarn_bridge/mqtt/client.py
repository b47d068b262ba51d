"""A paho client for one connection, driven by the thread that made it.

paho's own thread, queue and reconnection are not used. Each attempt to connect gets a new client.
"""

import select
import socket
import time
from socket import SocketType
from typing import Any, Literal

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.properties import VariableByteIntegers
from paho.mqtt.reasoncodes import ReasonCode

from forewarn_bridge.mqtt import errors
from forewarn_bridge.mqtt.credentials import Credentials
from forewarn_bridge.mqtt.errors import BrokerConnectionError, ConnectionClosedError

CONNECT_TIMEOUT_S = 5.0
READ_BYTES = 65_536
QOS_FLAGS = 0b110


class MqttClient(paho.Client):
    """A paho client that logs in, and raises a `BrokerConnectionError` when its connection fails.

    Callbacks should only record what happened, so that no exception is raised inside paho.
    Received messages are trimmed before paho parses them: the broker repeats a retained message at
    each connection, so if paho failed on one, no connection would last.
    """

    max_kept_bytes = 65_536
    """How much of a received packet is kept. This is more than any command needs."""

    def __init__(
        self,
        credentials: Credentials,
        client_id: str,
        transport: Literal["tcp", "websockets"] = "tcp",
        websocket_path: str = "/mqtt",
    ) -> None:
        settings = self._settings = credentials.settings
        super().__init__(
            CallbackAPIVersion.VERSION2,
            client_id,
            protocol=paho.MQTTv5 if settings.protocol == "5" else paho.MQTTv311,
            transport=transport,
            reconnect_on_failure=False,
        )
        self._path_to_request = websocket_path
        self._connack: tuple[ReasonCode, Any] | None = None
        self._disconnect_reason: str | None = None
        """The reason in the broker's DISCONNECT packet, if it sent one."""
        self.connect_timeout = CONNECT_TIMEOUT_S
        self.on_connect, self.on_disconnect = self._record_connack, self._record_disconnect
        self.ws_set_options(websocket_path)
        if settings.username:
            self.username_pw_set(settings.username, credentials.password)  # type: ignore[arg-type]
        if credentials.context:
            self.tls_set_context(credentials.context)

    def open(self, address: tuple[str, int], keepalive_s: float) -> tuple[ReasonCode, Any]:
        """Connects, and returns the reason and properties in CONNACK, which may be a refusal."""
        try:
            self.connect(*address, round(keepalive_s))
        except (OSError, ValueError) as error:
            raise errors.unreachable_error(error, address, self._path_to_request) from error
        try:
            return self._await_connack()
        except BaseException:
            self.abort()
            raise

    def run_network_io(self, timeout: float, *wake_sockets: SocketType) -> None:
        """Waits for the socket, then lets paho read, write and send keepalive pings."""
        sock = self._open_socket()
        if self.keepalive:  # the broker may have lowered it, by its Server Keep Alive
            timeout = min(timeout, self.keepalive / 4)
        poller = select.poll()  # select() cannot handle file descriptors from 1,024 up
        poller.register(sock, select.POLLIN | (select.POLLOUT if self.want_write() else 0))
        for wake_socket in wake_sockets:
            poller.register(wake_socket, select.POLLIN)
        decrypted = getattr(sock, "pending", int)()  # TLS may hold bytes that poll cannot see
        events = dict(poller.poll(0 if decrypted else 1000 * timeout)).get(sock.fileno(), 0)
        if decrypted or events & ~select.POLLOUT:
            self.raise_if_failed(self.loop_read())
        if events & select.POLLOUT:
            self.raise_if_failed(self.loop_write())
        self.raise_if_failed(self.loop_misc())

    def raise_if_failed(self, code: MQTTErrorCode) -> None:
        if code != paho.MQTT_ERR_SUCCESS:
            raise ConnectionClosedError(self._disconnect_reason)

    def abort(self) -> None:
        """Closes the socket without a DISCONNECT."""
        if sock := self.socket():
            sock.close()

    def _await_connack(self) -> tuple[ReasonCode, Any]:
        deadline = time.monotonic() + CONNECT_TIMEOUT_S
        try:
            # paho's WebSocket wrapper has no `setsockopt`, so the file descriptor is used.
            with socket.socket(fileno=socket.dup(self._open_socket().fileno())) as tcp:
                tcp.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while not self._connack:
                if time.monotonic() > deadline:
                    raise BrokerConnectionError("the port is open, but no MQTT broker answers")
                self.run_network_io(0.5)
        except ConnectionClosedError as error:
            if not (self._connack and self._connack[0].is_failure):
                raise errors.closed_before_connack_error(self._settings) from error
        return self._connack

    def _open_socket(self) -> Any:
        if sock := self.socket():
            return sock
        raise ConnectionClosedError(self._disconnect_reason)

    def _sock_send(self, buf: bytes | bytearray) -> int:
        """Reports a write of 0 bytes as `BlockingIOError`, so that paho tries again.

        Otherwise, when a WebSocket accepts only part of a packet, paho 2.2 drops the rest and
        corrupts the stream.
        """
        if written := super()._sock_send(buf):
            return written
        raise BlockingIOError

    def _sock_recv(self, bufsize: int) -> bytes:
        """Discards the end of a huge packet as it arrives. paho would hold up to 256 MB of it."""
        del self._in_packet["packet"][self.max_kept_bytes :]
        return super()._sock_recv(min(bufsize, READ_BYTES))

    def _handle_publish(self) -> MQTTErrorCode:
        """Empties the MQTT 5 properties. paho fails on some that any publisher can set."""
        if self.protocol == paho.MQTTv5:
            self._in_packet["packet"][self._find_properties()] = b"\0"
        return super()._handle_publish()

    def _find_properties(self) -> slice:
        """Returns where the properties are in a received PUBLISH packet. The payload follows."""
        flags, packet = self._in_packet["command"], self._in_packet["packet"]
        start = end = 2 + int.from_bytes(packet[:2]) + (2 if flags & QOS_FLAGS else 0)
        if self.protocol == paho.MQTTv5:
            prefix = packet[start : start + 4]  # the length of the properties
            end += sum(VariableByteIntegers.decode(prefix))  # type: ignore[no-untyped-call]
        return slice(start, end)

    def _record_connack(
        self, _client: Any, _data: Any, _: Any, reason: ReasonCode, properties: Any
    ) -> None:
        self._connack = reason, properties

    def _record_disconnect(
        self, _client: Any, _data: Any, flags: Any, reason: ReasonCode, _: Any
    ) -> None:
        self._disconnect_reason = str(reason) if flags.is_disconnect_packet_from_server else None
