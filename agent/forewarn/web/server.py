"""Serves the page and its API. Each client has a thread, so a slow one holds up nobody."""

import contextlib
import logging
import socket
import socketserver
import threading
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from typing import Any
from urllib.parse import unquote

import msgspec

from forewarn.config.tables import BadKey
from forewarn.core.commands import MAX_BYTES, Command, Desk
from forewarn.errors import InputError
from forewarn.web.guard import Guard, Refusal
from forewarn.workers import Worker

log = logging.getLogger(__name__)
MOST_CLIENTS = 64
"""Beyond this, the oldest connection is dropped: it is the one that is dawdling."""
JSON = "application/json"
STATIC = {
    "/": ("index.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
    "/charts.js": ("charts.js", "text/javascript"),
}
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class PageServer(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    block_on_close = False
    request_queue_size = MOST_CLIENTS

    def __init__(self, address: tuple[str, int], desk: Desk) -> None:
        self.configured = address
        self.desk = desk
        self.guard = Guard()
        self._clients: dict[Any, None] = {}
        self._worker: Worker | None = None
        self.address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        try:
            super().__init__(address, Handler)
        except OSError as error:
            problem = (
                f"cannot listen on {address[0]}:{address[1]}: {error.strerror}; choose another"
            )
            raise BadKey("web.listen", problem) from error

    @property
    def url(self) -> str:
        host = self.configured[0]
        return f"http://{f'[{host}]' if ':' in host else host}:{self.server_address[1]}/"

    def serve(self, password: bytes | None) -> None:
        self.guard.password = password
        if not self._worker:
            self._worker = Worker("page", self._accept)
            log.info("the page is at %s", self.url)

    def _accept(self, _stop: threading.Event) -> None:
        self.handle_request()

    def process_request(self, request: Any, client_address: Any) -> None:
        self._clients[request] = None
        for dawdler in list(self._clients)[:-MOST_CLIENTS]:
            with contextlib.suppress(OSError):
                dawdler.shutdown(socket.SHUT_RDWR)
        super().process_request(request, client_address)

    def shutdown_request(self, request: Any) -> None:
        self._clients.pop(request, None)
        super().shutdown_request(request)

    def close(self) -> None:
        if self._worker:
            self._worker.stop.set()
            self.socket.shutdown(socket.SHUT_RDWR)
            self._worker.join(1)
        self.server_close()


class Handler(BaseHTTPRequestHandler):
    server: PageServer
    server_version, sys_version = "Forewarn", ""
    timeout = 10

    def handle(self) -> None:
        with contextlib.suppress(OSError):  # the client has gone
            super().handle()

    def do_GET(self) -> None:
        try:
            self._send(HTTPStatus.OK, *self._route(self.path.partition("?")[0]))
        except (Refusal, InputError) as error:
            status = error.status if isinstance(error, Refusal) else HTTPStatus.BAD_REQUEST
            self._send(status, JSON, msgspec.json.encode({"error": str(error)}))

    do_POST = do_HEAD = do_GET

    def _route(self, path: str) -> tuple[str, bytes]:
        desk, posted = self.server.desk, self.command == "POST"
        if path == "/healthz" and not posted:
            return self._health()
        user = self.server.guard.admit(self.headers, self.client_address[0])
        if posted:
            self.server.guard.check_action(self.headers)
        if (path == "/api/commands") != posted:
            raise Refusal(
                HTTPStatus.METHOD_NOT_ALLOWED, "only /api/commands takes POST, and only POST"
            )
        if posted:
            return JSON, msgspec.json.encode(desk.command(self._command(user), "page"))
        if path in STATIC:
            name, kind = STATIC[path]
            return kind, (files("forewarn.web") / "static" / name).read_bytes()
        if path == "/api/status":
            return JSON, msgspec.json.encode(desk.status())
        if path.startswith("/api/trends/"):
            return JSON, msgspec.json.encode(
                desk.trends(unquote(path.removeprefix("/api/trends/")))
            )
        if path == "/metrics":
            from forewarn.web.metrics import exposition

            return "text/plain; version=0.0.4", exposition(desk.status())
        raise Refusal(HTTPStatus.NOT_FOUND, "there is no such page")

    def _health(self) -> tuple[str, bytes]:
        """Whether the agent's loop turns. It tells nothing else, so it needs no password."""
        try:
            self.server.desk.status()
        except InputError as error:
            raise Refusal(HTTPStatus.SERVICE_UNAVAILABLE, str(error)) from error
        return JSON, b'{"status":"ok"}'

    def _command(self, user: str) -> Command:
        length = self.headers.get("Content-Length", "")
        if not length.isdecimal() or len(length) > 9 or int(length) > MAX_BYTES:
            raise Refusal(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"send at most {MAX_BYTES} bytes")
        try:
            fields = msgspec.json.decode(self.rfile.read(int(length)), type=dict)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
            raise InputError("not a command: send one JSON object") from error
        return Command.parse(msgspec.json.encode(fields | {"by": user}))

    def _send(self, status: HTTPStatus, kind: str, body: bytes) -> None:
        self.send_response(status)
        headers = HEADERS | {
            "Content-Type": f"{kind}; charset=utf-8",
            "Content-Length": str(len(body)),
        }
        if status == HTTPStatus.UNAUTHORIZED:
            headers["WWW-Authenticate"] = 'Basic realm="Forewarn", charset="UTF-8"'
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """A page that polls would fill the journal."""
