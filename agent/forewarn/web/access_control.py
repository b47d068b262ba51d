"""Access control: who may see the page, and who may send commands through it."""

import base64
import hmac
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from http import HTTPStatus
from typing import Literal
from urllib.parse import urlsplit

from forewarn.config.listening import is_loopback
from forewarn.web.failed_logins import FailedLogins
from forewarn.web.messages import HttpError, RawRequest, Request, Responder, Response

Role = Literal["viewer", "operator"]
COMMANDS_PATH = "/api/commands"
BASIC_CHALLENGE = {"WWW-Authenticate": 'Basic realm="Forewarn", charset="UTF-8"'}


@dataclass(frozen=True, slots=True)
class Identity:
    """Who has sent a request. It is also the reply of `/api/session`."""

    user: str = "operator"
    role: Role = "operator"
    can_log_out: bool = False


class AccessControl(ABC):
    """The base class of the ways to let clients in: with no password, a shared one, or users."""

    @abstractmethod
    def identify(self, request: RawRequest) -> Identity:
        """Raises `HttpError` if access is denied."""

    def respond(self, request: RawRequest, routes: Responder) -> Response:
        """Passes the request on to `routes` if its sender may make it, or raises `HttpError`."""
        identity = self.identify(request)
        if (request.path == COMMANDS_PATH) != (request.body is not None):
            reason = f"POST is for {COMMANDS_PATH}, which needs it"
            raise HttpError(HTTPStatus.METHOD_NOT_ALLOWED, reason)
        if request.body is not None:
            check_post(request)
            if identity.role != "operator":
                reason = f"{identity.user} is a viewer, and only an operator may do this"
                raise HttpError(HTTPStatus.FORBIDDEN, reason)
        elif request.path == "/api/session":
            return Response.json(identity)
        return routes(Request(request.path, request.query, request.body, identity.user))

    def ask_for_login(self, request: RawRequest, refusal: Response) -> Response:
        """Returns what to send for a `refusal` whose status is 401."""
        return replace(refusal, headers=BASIC_CHALLENGE)

    def check_files(self) -> None:  # noqa: B027 (it is optional)
        """Raises `InputError` if a file that requests depend on has become unusable."""


class NoPassword(AccessControl):
    """Access for everyone on this computer."""

    def identify(self, request: RawRequest) -> Identity:
        # This stops DNS rebinding: another site could point its own name at 127.0.0.1, and then
        # read the page.
        if not is_loopback(_host_name(request.headers.get("Host", "localhost"))):
            raise HttpError(HTTPStatus.FORBIDDEN, "use localhost, or set web.password_file")
        return Identity()


class SharedPassword(AccessControl):
    """Access for everyone who knows the one password, under any name."""

    def __init__(self, password: bytes, failures: FailedLogins) -> None:
        self._password = password
        self._failures = failures

    def identify(self, request: RawRequest) -> Identity:
        self._failures.check(request.client)
        name, given = parse_basic_auth(request)
        if not hmac.compare_digest(given, self._password):
            if given:
                self._failures.add(request.client)
            raise HttpError(HTTPStatus.UNAUTHORIZED, "this page needs its password")
        return Identity(name) if name else Identity()


def check_post(request: RawRequest) -> None:
    """Raises `HttpError` for a POST that may have come from another site.

    Another site's form cannot send JSON, and a browser labels the requests of that site's scripts
    with their origin.
    """
    headers = request.headers
    origin, site = headers.get("Origin"), headers.get("Sec-Fetch-Site")
    foreign = origin is not None and origin.partition("://")[2] != headers.get("Host")
    if site not in (None, "same-origin") or (foreign and site is None):
        raise HttpError(HTTPStatus.FORBIDDEN, "actions must come from the page itself")
    if headers.get_content_type() != "application/json":
        raise HttpError(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, "send application/json")


def _host_name(host: str) -> str:
    try:
        return urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""


def parse_basic_auth(request: RawRequest) -> tuple[str, bytes]:
    """Returns the user name and password in a Basic Authorization header, empty if invalid."""
    scheme, _, token = request.headers.get("Authorization", "").partition(" ")
    try:
        pair = base64.b64decode(token) if scheme.lower() == "basic" else b""
    except ValueError:
        pair = b""
    user, _, secret = pair.partition(b":")
    return "".join(filter(str.isprintable, user.decode(errors="replace")))[:100], secret
