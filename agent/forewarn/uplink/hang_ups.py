"""Works out why a broker keeps closing the connection, since few brokers say."""

from forewarn.core.outputs import Problem
from forewarn.uplink.connection import Connection
from forewarn.uplink.failures import HungUp
from forewarn.uplink.refusals import RETRY_AFTER_HANG_UP, Refusals

STABLE = 20.0
"""Seconds after which a connection has lasted. A rival client would have come back by then."""
CAUTIOUS_AFTER = 2
REPORTED_AFTER = 3
REPORTED_AFTER_IF_BUSY = 6
"""Hang-ups in a row. With a message in flight, it takes some more to rule that message out."""


class HangUps:
    """A run of connections that the broker closed soon after accepting them.

    There are two usual causes. The broker hangs up on a message that it will not take: that topic
    is then put aside, so that the others get through. Or another client has the same id, and each
    connection throws the other off.
    """

    def __init__(self, client_id: str, refusals: Refusals) -> None:
        self._client_id = client_id
        self._refusals = refusals
        self._count = 0
        self._suspect: str | None = None
        self.problem: Problem | None = None

    @property
    def cautious(self) -> bool:
        return self._count >= CAUTIOUS_AFTER

    def reset(self) -> None:
        self._count, self._suspect, self.problem = 0, None, None

    def add(self, connection: Connection, error: HungUp) -> bool:
        """Says whether a topic was to blame, so that it is worth reconnecting at once."""
        if self._refusals.explain_hang_up() or self._blame_message(connection, error):
            self.reset()
            return True
        self._count += 1
        certain = error.reason == "Session taken over"
        busy = connection.oldest_unanswered and not certain
        if self._count >= (REPORTED_AFTER_IF_BUSY if busy else REPORTED_AFTER):
            self.problem = self._explain(error, certain)
        return False

    def _blame_message(self, connection: Connection, error: HungUp) -> bool:
        """It must be its topic's first, and twice the only one in flight, or be refused before."""
        message, suspect, self._suspect = connection.oldest_unanswered, self._suspect, None
        if not message or message.topic in connection.accepted_topics:
            return False
        if message.topic != suspect and message.topic not in self._refusals:
            self._suspect = message.topic if connection.cautious else None
            return False
        text = (
            f"the broker hangs up on {message.topic}{f' ({error.reason})' if error.reason else ''};"
            " check its access rules, or set max_packet_size if it limits the size of messages"
        )
        self._refusals.add(message.topic, text, RETRY_AFTER_HANG_UP)
        return True

    def _explain(self, error: HungUp, certain: bool) -> Problem:
        rival = f"the same client id, '{self._client_id}'; give each agent its own id or client_id"
        if certain:
            return Problem(f"another client keeps taking over the session with {rival}")
        if error.reason:
            return Problem(f"the broker keeps closing the connection ({error.reason}); see its log")
        return Problem(f"the broker keeps closing the connection; another client may have {rival}")
