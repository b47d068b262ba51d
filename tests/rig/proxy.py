import contextlib
import select
import socket
import threading


class Proxy:
    """Stands between the agent and a broker. `mode` is one of:

    pass; cut (connections are closed); stall (bytes wait); swallow (bytes vanish);
    deaf (only the broker's bytes vanish, so it gets messages and its acknowledgements are lost).
    """

    def __init__(self, target):
        self.mode = "pass"
        self._target = target
        self._listener = socket.create_server(("127.0.0.1", 0), backlog=128)
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                link = self._listener.accept()[0]
                threading.Thread(target=self._relay, args=[link], daemon=True).start()

    def _relay(self, near):
        with contextlib.suppress(OSError), near, socket.socket() as far:
            far.connect(("127.0.0.1", self._target))
            for link in (near, far):
                link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            torn = False  # a stream that has lost bytes cannot be resumed
            while self.mode != "cut" and not (torn and self.mode == "pass"):
                watched = [] if self.mode == "stall" else [near, far]
                for source in select.select(watched, [], [], 0.05)[0]:
                    if not (data := source.recv(65536)):
                        return
                    if self.mode == "swallow" or (self.mode == "deaf" and source is far):
                        torn = True
                    else:
                        (far if source is near else near).sendall(data)

    def close(self):
        self.mode = "cut"
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
