"""Two ways of publishing: an ordered stream on one topic, and the latest value of many topics."""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

from forewarn.uplink.connection import Connection
from forewarn.uplink.messages import Message
from forewarn.uplink.refusals import Refusals

Item = tuple[int, bytes | None]
"""A position in the store, and its payload. One without a payload is passed over."""


@dataclass(slots=True)
class _Sent:
    position: int
    accepted: bool


class Stream:
    """One topic's messages over one connection: in order, and many in flight.

    After a refusal it starts again from the refused message, one at a time until one is accepted.
    """

    def __init__(
        self,
        topic: str,
        refusals: Refusals,
        fetch: Callable[[], Iterable[Item]],
        confirm: Callable[[int], None],
    ) -> None:
        """`fetch` gives what follows the last position that `confirm` was told of."""
        self._topic = topic
        self._refusals = refusals
        self._fetch = fetch
        self._confirm = confirm
        self._unsent: deque[Item] = deque()
        self._unconfirmed: deque[_Sent] = deque()
        self.in_flight = 0

    def send(self, connection: Connection, most: int) -> bool:
        """Until `most` are in flight, or the connection has no more room.

        Says whether to be called again at once: it got further, and no answer is awaited.
        """
        if not self._refusals.due(self._topic):
            return False
        if not self._unsent and not self.in_flight and min(most, connection.room) > 0:
            self._unconfirmed.clear()
            self._unsent.extend(self._fetch())
            if not self._unsent:
                self._refusals.remove(self._topic)  # what was refused is no longer stored
        most = min(most, 1) if self._topic in self._refusals else most
        waiting = len(self._unsent)
        while self._unsent and self.in_flight < most and connection.room > 0:
            position, payload = self._unsent.popleft()
            self._unconfirmed.append(sent := _Sent(position, accepted=payload is None))
            if payload is None:
                self._confirm_accepted()
            else:
                self.in_flight += 1
                connection.publish(Message(self._topic, payload), partial(self._answered, sent))
        return len(self._unsent) < waiting and not self.in_flight

    def _answered(self, sent: _Sent, refusal: str | None) -> None:
        self.in_flight -= 1
        sent.accepted = not refusal
        if refusal:
            self._unsent.clear()
        if refusal or sent is self._unconfirmed[0]:  # else an earlier one may have been refused
            self._refusals.answered(self._topic, refusal)
        self._confirm_accepted()

    def _confirm_accepted(self) -> None:
        while self._unconfirmed and self._unconfirmed[0].accepted:
            self._confirm(self._unconfirmed.popleft().position)


class RetainedTopics:
    """Topics whose latest payload alone matters, over one connection. The last set goes first."""

    def __init__(self, refusals: Refusals) -> None:
        self._refusals = refusals
        self._payloads: dict[str, bytes] = {}
        self._unsent: dict[str, None] = {}
        self.in_flight = 0

    def set(self, topic: str, payload: bytes) -> None:
        self._payloads[topic] = payload
        self._unsent.pop(topic, None)
        self._unsent[topic] = None

    def repeat(self) -> None:
        self._unsent = dict.fromkeys(self._payloads) | self._unsent

    def next_due(self) -> str | None:
        return next(filter(self._refusals.due, reversed(self._unsent)), None)

    def send(self, connection: Connection) -> None:
        while connection.room > 0 and (topic := self.next_due()):
            del self._unsent[topic]
            self.in_flight += 1
            message = Message(topic, self._payloads[topic], retain=True)
            connection.publish(message, partial(self._answered, topic))

    def _answered(self, topic: str, refusal: str | None) -> None:
        self.in_flight -= 1
        self._refusals.answered(topic, refusal)
        if refusal:
            self._unsent[topic] = None
