"""The requests and responses that pass between the HTTP server and the routes."""

from collections.abc import Callable
from dataclasses import dataclass, field
from email.message import Message
from http import HTTPStatus

from msgspec.json import encode

JSON_CONTENT_TYPE = "application/json"


class HttpError(Exception):
    """An error raised to refuse an HTTP request, with the status code to reply with."""

    def __init__(self, status: HTTPStatus, reason: str) -> None:
        super().__init__(reason)
        self.status = status


@dataclass(frozen=True, slots=True)
class RawRequest:
    """A request as it has arrived, before access control."""

    path: str
    query: str
    body: bytes | None
    """That of a POST, and otherwise None."""
    headers: Message
    client: str
    """The IP address that it came from."""

    @property
    def is_navigation(self) -> bool:
        """Whether a browser will show the reply as a page."""
        return self.body is None and "text/html" in self.headers.get("Accept", "")


@dataclass(frozen=True, slots=True)
class Request:
    """A request that has passed access control."""

    path: str
    query: str
    body: bytes | None
    """The command, if this is a POST, and otherwise None."""
    user: str
    """The name to record with commands."""


@dataclass(frozen=True, slots=True)
class Response:
    """The reply to a request."""

    content_type: str
    body: bytes
    headers: dict[str, str] = field(default_factory=dict)
    status: HTTPStatus = HTTPStatus.OK

    @classmethod
    def json(cls, value: object) -> "Response":
        return cls(JSON_CONTENT_TYPE, encode(value))


Responder = Callable[[Request], Response]
