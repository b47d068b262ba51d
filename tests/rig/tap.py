"""Follows the MQTT packets that pass through a proxy, and can slow them down."""

import contextlib
import queue
import socket
import threading
import time
from collections import namedtuple

PUBLISH, PUBACK, PINGREQ, DISCONNECT = 3, 4, 12, 14
Packet = namedtuple("Packet", "kind flags body")


def read_packets(link):
    """Each as its bytes, and taken apart."""
    with contextlib.suppress(OSError, IndexError), link.makefile("rb") as stream:
        while head := stream.read(1):
            length = 0
            for shift in range(0, 28, 7):
                head += stream.read(1)
                length |= (head[-1] & 0x7F) << shift
                if head[-1] < 0x80:
                    break
            body = stream.read(length)
            yield head + body, Packet(head[0] >> 4, head[0] & 15, body)


class Tap:
    """Stands between the agent and a broker, with a round trip of `delay` seconds.

    `sent` has the agent's packets, and `most_in_flight` how many of them awaited a PUBACK at once.
    `drop` says which of the agent's packets vanish.
    """

    def __init__(self, target, delay=0.0, drop=lambda packet: False):
        self.drop = drop
        self.sent, self.most_in_flight = [], 0
        self._target, self._delay = target, delay
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        _spawn(self._accept)

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near = self._listener.accept()[0]
                far, acknowledged = socket.create_connection(("127.0.0.1", self._target)), []
                for link in (near, far):
                    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                _spawn(self._upwards, near, self._delayed(far, []), acknowledged)
                _spawn(self._downwards, far, self._delayed(near, acknowledged))

    def _upwards(self, near, line, acknowledged):
        published = 0
        for data, packet in read_packets(near):
            self.sent.append(packet)
            if self.drop(packet):
                continue
            published += packet.kind == PUBLISH and bool(packet.flags & 6)
            self.most_in_flight = max(self.most_in_flight, published - len(acknowledged))
            line.put((time.monotonic(), data))
        line.put(None)

    def _downwards(self, far, line):
        for data, _ in read_packets(far):
            line.put((time.monotonic(), data))
        line.put(None)

    def _delayed(self, link, acknowledged):
        def deliver():
            with contextlib.suppress(OSError):
                for came, data in iter(line.get, None):
                    if (wait := came + self._delay / 2 - time.monotonic()) > 0:
                        time.sleep(wait)
                    if data[0] >> 4 == PUBACK:
                        acknowledged.append(None)
                    link.sendall(data)
                link.shutdown(socket.SHUT_WR)

        line = queue.SimpleQueue()
        _spawn(deliver)
        return line

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()


def _spawn(job, *arguments):
    threading.Thread(target=job, args=arguments, daemon=True).start()
