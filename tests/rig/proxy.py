"""A TCP proxy that can break the link between the agent and a broker or device."""

import contextlib
import random
import select
import socket
import threading


class Proxy:
    """A TCP proxy that simulates a faulty link. `mode` is one of:

    - "pass": bytes are relayed.
    - "cut": connections are closed.
    - "stall": bytes are held back.
    - "drop": bytes are discarded in both directions.
    - "drop replies": only the target's bytes are discarded, so a broker gets the messages but
      its acknowledgements are lost.
    - "garble replies": the target's bytes are replaced with random ones.
    """

    def __init__(self, target, port=0):
        self.mode = "pass"
        self._target = target
        self._listener = socket.create_server(("127.0.0.1", port), backlog=128)
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                sock = self._listener.accept()[0]
                threading.Thread(target=self._relay, args=[sock], daemon=True).start()

    def _relay(self, client):
        with contextlib.suppress(OSError), client, socket.socket() as server:
            server.connect(("127.0.0.1", self._target))
            for sock in (client, server):
                sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            lost_bytes = False  # a stream that has lost bytes cannot be resumed
            while self.mode != "cut" and not (lost_bytes and self.mode == "pass"):
                watched = [] if self.mode == "stall" else [client, server]
                for source in select.select(watched, [], [], 0.05)[0]:
                    if not (data := source.recv(65536)):
                        return
                    if self.mode == "drop" or (self.mode == "drop replies" and source is server):
                        lost_bytes = True
                    elif self.mode == "garble replies" and source is server:
                        lost_bytes = True
                        client.sendall(random.randbytes(len(data)))
                    else:
                        (server if source is client else client).sendall(data)

    def close(self):
        self.mode = "cut"
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
