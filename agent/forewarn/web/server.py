"""The HTTP server of the page and its API. Each client has a thread, so none blocks another."""

import contextlib
import logging
import socket
import socketserver
import threading
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any
from urllib.parse import parse_qsl

from msgspec import DecodeError
from msgspec.json import decode, encode

from forewarn.core.alarms.commands import MAX_COMMAND_BYTES, AgentApi, Command
from forewarn.errors import InputError
from forewarn.web.access_control import AccessControl, HttpError
from forewarn.web.cached_api import CachedAgentApi
from forewarn.web.static_files import CHART_LIBRARY, CHART_MODULES, CHART_STYLES, read_static
from forewarn.workers import Worker

log = logging.getLogger(__name__)
MAX_CLIENTS = 64
"""Beyond this many connections the oldest is dropped, since it is the most likely to be stalled."""
JSON_CONTENT_TYPE = "application/json"
HOME_FILE = "index.html"
PAGE_MODULES = ("page.js", "views.js", "trends.js")
STATIC_CONTENT_TYPES = {
    "/": "text/html",
    **{f"/{name}": "text/css" for name in (*CHART_STYLES, "page.css")},
    **{f"/{name}": "text/javascript" for name in (CHART_LIBRARY, *CHART_MODULES, *PAGE_MODULES)},
}
RESPONSE_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def address_family(host: str) -> socket.AddressFamily:
    return socket.AF_INET6 if ":" in host else socket.AF_INET


class PageServer(socketserver.ThreadingTCPServer):
    """The threaded HTTP server of the operator page, its API and the metrics."""

    allow_reuse_address = daemon_threads = True
    block_on_close = False
    request_queue_size = MAX_CLIENTS

    def __init__(self, address: tuple[str, int], api: AgentApi) -> None:
        """Binds to `address`. Raises `OSError` if that fails."""
        self.configured_address = address
        self.api = CachedAgentApi(api)
        self.access_control = AccessControl()
        self._clients: dict[Any, None] = {}
        self._worker: Worker | None = None
        self.address_family = address_family(address[0])
        super().__init__(address, RequestHandler)

    @property
    def url(self) -> str:
        host = self.configured_address[0]
        return f"http://{f'[{host}]' if ':' in host else host}:{self.server_address[1]}/"

    def serve(self, password: bytes | None) -> None:
        """Sets the password, and starts serving unless the server has already started."""
        self.access_control.password = password
        if not self._worker:
            self._worker = Worker("page", self._accept)
            log.info("the page is at %s", self.url)

    def _accept(self, _stop: threading.Event) -> None:
        self.handle_request()

    def process_request(self, request: Any, client_address: Any) -> None:
        self._clients[request] = None
        for oldest in list(self._clients)[:-MAX_CLIENTS]:
            with contextlib.suppress(OSError):
                oldest.shutdown(socket.SHUT_RDWR)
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


class RequestHandler(BaseHTTPRequestHandler):
    """The handler of one HTTP connection, which checks access and routes the request."""

    server: PageServer
    server_version, sys_version = "Forewarn", ""
    timeout = 10

    def handle(self) -> None:
        with contextlib.suppress(OSError):  # the client has gone
            super().handle()

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        try:
            self._send(HTTPStatus.OK, *self._route(path, query))
        except (HttpError, InputError) as error:
            status = error.status if isinstance(error, HttpError) else HTTPStatus.BAD_REQUEST
            self._send(status, JSON_CONTENT_TYPE, encode({"error": str(error)}))

    do_POST = do_HEAD = do_GET

    def _route(self, path: str, query: str) -> tuple[str, bytes]:
        api, access_control = self.server.api, self.server.access_control
        # The body is read before any check. Closing a socket with unread bytes resets it, and the
        # client would lose the error reply.
        body = self._read_body() if self.command == "POST" else None
        if path == "/healthz" and body is None:
            return self._health_reply()
        user = access_control.authenticate(self.headers, self.client_address[0])
        if (path == "/api/commands") != (body is not None):
            raise HttpError(
                HTTPStatus.METHOD_NOT_ALLOWED, "POST is for /api/commands, which needs it"
            )
        if body is not None:
            access_control.check_command_request(self.headers)
            return JSON_CONTENT_TYPE, encode(api.command(_parse_command(body, user)))
        if path in STATIC_CONTENT_TYPES:
            return STATIC_CONTENT_TYPES[path], read_static(path[1:] or HOME_FILE)
        if path == "/api/status":
            return JSON_CONTENT_TYPE, encode(api.status())
        if path == "/api/trends":
            return JSON_CONTENT_TYPE, encode(api.trends(dict(parse_qsl(query)).get("machine", "")))
        if path == "/metrics":
            # Imported here, so that an agent that nobody scrapes does not spend the memory.
            from forewarn.web.metrics import render_metrics

            return "text/plain; version=0.0.4", render_metrics(api.status())
        raise HttpError(HTTPStatus.NOT_FOUND, "there is no such page")

    def _health_reply(self) -> tuple[str, bytes]:
        """Reports whether the agent's loop responds. This reveals nothing, so needs no password."""
        try:
            self.server.api.status()
        except InputError as error:
            raise HttpError(HTTPStatus.SERVICE_UNAVAILABLE, str(error)) from error
        return JSON_CONTENT_TYPE, encode({"status": "ok"})

    def _read_body(self) -> bytes:
        length = self.headers.get("Content-Length", "")
        if not length.isdecimal():
            raise HttpError(HTTPStatus.LENGTH_REQUIRED, "send Content-Length")
        if len(length) > 9 or int(length) > MAX_COMMAND_BYTES:
            raise HttpError(
                HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"send at most {MAX_COMMAND_BYTES} bytes"
            )
        return self.rfile.read(int(length))

    def _send(self, status: HTTPStatus, content_type: str, body: bytes) -> None:
        self.send_response(status)
        headers = RESPONSE_HEADERS | {
            "Content-Type": f"{content_type}; charset=utf-8",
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
        """Logs nothing: a page that polls every second would fill the system log."""


def _parse_command(body: bytes, user: str) -> Command:
    """Parses a command. Its sender is set to the user who logged in, whatever the body says."""
    try:
        fields = decode(body, type=dict)
    except (DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError("not a command: send one JSON object") from error
    return Command.parse(encode(fields | {"by": user}))
