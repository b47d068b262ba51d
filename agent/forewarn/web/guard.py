"""Who may see the page, and who may act through it."""

import base64
import hmac
import time
from collections import deque
from email.message import Message
from http import HTTPStatus
from urllib.parse import urlsplit

from forewarn.config.checks import is_loopback

MOST_FAILURES, WITHIN = 20, 60.0


class Refusal(Exception):
    def __init__(self, status: HTTPStatus, reason: str) -> None:
        super().__init__(reason)
        self.status = status


class Guard:
    def __init__(self) -> None:
        self.password: bytes | None = None
        self._failures: deque[tuple[float, str]] = deque(maxlen=1000)

    def admit(self, headers: Message, client: str) -> str:
        """Gives the name to record."""
        if self.password is None:
            # Another site could otherwise point a name of its own at 127.0.0.1, and read the page.
            if not is_loopback(_host_name(headers.get("Host", "localhost"))):
                raise Refusal(HTTPStatus.FORBIDDEN, "use localhost, or set web.password_file")
            return "operator"
        if self._recent_failures(client) >= MOST_FAILURES:
            raise Refusal(HTTPStatus.TOO_MANY_REQUESTS, "too many wrong passwords; wait a minute")
        user, given = _credentials(headers.get("Authorization", ""))
        if not hmac.compare_digest(given, self.password):
            if given:
                self._failures.append((time.monotonic(), client))
            raise Refusal(HTTPStatus.UNAUTHORIZED, "this page needs its password")
        return user or "operator"

    def _recent_failures(self, client: str) -> int:
        lately = time.monotonic() - WITHIN
        return sum(who == client and when > lately for when, who in list(self._failures))

    @staticmethod
    def check_action(headers: Message) -> None:
        """Another site's form cannot send JSON, and its scripts show where they come from."""
        origin, site = headers.get("Origin"), headers.get("Sec-Fetch-Site")
        foreign = origin is not None and origin.partition("://")[2] != headers.get("Host")
        if site not in (None, "same-origin") or (foreign and site is None):
            raise Refusal(HTTPStatus.FORBIDDEN, "actions must come from the page itself")
        if headers.get_content_type() != "application/json":
            raise Refusal(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, "send application/json")


def _host_name(host: str) -> str:
    try:
        return urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""


def _credentials(header: str) -> tuple[str, bytes]:
    scheme, _, token = header.partition(" ")
    try:
        pair = base64.b64decode(token) if scheme.lower() == "basic" else b""
    except ValueError:
        pair = b""
    user, _, secret = pair.partition(b":")
    return "".join(filter(str.isprintable, user.decode(errors="replace")))[:100], secret
