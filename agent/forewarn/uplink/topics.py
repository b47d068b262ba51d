"""Speaks the JSON topics: at least once, in order, alarms ahead of telemetry."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence

import msgspec

from forewarn.core.payloads import alarm_payload
from forewarn.core.records import Alarm, AlarmKey
from forewarn.store.store import Store
from forewarn.uplink.connection import Connection, Message

log = logging.getLogger(__name__)
WINDOW = 8
"""Messages in flight for each lane; with three lanes, within any broker's usual quota of 20."""
RETRY_REFUSED = 3.0
Batch = tuple[Sequence[Message], Callable[[], None]]
"""Messages, and what to do once the broker has accepted them all."""


class Lane:
    """Sends one batch at a time, and the same again until the broker accepts the whole of it."""

    def __init__(self, batches: Callable[[], Iterator[Batch]]) -> None:
        self._batches = batches
        self._awaited = 0
        self._not_before = 0.0
        self.refusal: str | None = None

    def reset(self) -> None:
        self._awaited, self._not_before = 0, 0.0

    def advance(self, connection: Connection) -> bool:
        """Send the next batch if one is due, and say whether the lane is waiting on the broker."""
        if self._awaited or time.monotonic() < self._not_before:
            return bool(self._awaited)
        for messages, accepted in self._batches():
            if messages:
                self._send(connection, messages, accepted)
                return True
            accepted()
        return False

    def _send(
        self, connection: Connection, messages: Sequence[Message], accepted: Callable[[], None]
    ) -> None:
        refusals = []

        def answer(refusal: str | None) -> None:
            self._awaited -= 1
            if refusal:
                refusals.append(f"the broker refused {messages[0].topic}: {refusal}")
            if self._awaited:
                return
            if refusals:
                if not self.refusal:
                    log.warning("%s; it is kept; check the broker's access rules", refusals[0])
                self._not_before = time.monotonic() + RETRY_REFUSED
            else:
                accepted()
            self.refusal = refusals[0] if refusals else None

        self._awaited = len(messages)
        for message in messages:
            connection.publish(message, answer)


class JsonSpeaker:
    def __init__(self, agent: str, store: Store, obey: Callable[[bytes], None] | None) -> None:
        self.client_id = f"forewarn-{agent}"
        self._root = f"forewarn/{agent}"
        self._store = store
        self._obey = obey
        self._shown: dict[AlarmKey, Alarm] = {}
        self._lanes = [Lane(self._events), Lane(self._states), Lane(self._telemetry)]

    @property
    def refusal(self) -> str | None:
        return next((lane.refusal for lane in self._lanes if lane.refusal), None)

    def will(self) -> Message:
        return self._status(online=False)

    def greet(self, connection: Connection) -> None:
        self._shown = {}  # a restarted broker may have lost its retained messages
        for lane in self._lanes:
            lane.reset()
        connection.publish(self._status(online=True))
        if self._obey:
            connection.on_message = self._hear
            connection.subscribe(f"{self._root}/commands")

    def _hear(self, message: Message) -> None:
        if message.retain:  # it would be obeyed again at every reconnection
            log.warning("a retained command is ignored; publish commands without retain")
        elif self._obey:
            self._obey(message.payload)

    def speak(self, connection: Connection) -> bool:
        """States do not queue behind events, so a new alarm shows at once despite any backlog."""
        *urgent, telemetry = self._lanes
        busy = [lane.advance(connection) for lane in urgent]
        if not any(busy):
            telemetry.advance(connection)
        return False

    def part(self, connection: Connection) -> None:
        connection.publish(self.will())

    def _status(self, online: bool) -> Message:
        status = {"state": "online" if online else "offline", "online": online}
        return Message(f"{self._root}/status", msgspec.json.encode(status), retain=True)

    def _events(self) -> Iterator[Batch]:
        """One at a time, so that a refusal can never let a later event overtake."""
        if waiting := self._store.next_event():
            seq, payload = waiting
            message = Message(f"{self._root}/events", payload.encode())
            yield [message], lambda: self._store.event_delivered(seq)

    def _states(self) -> Iterator[Batch]:
        alarms = self._store.alarms().items()
        changed = [(key, alarm) for key, alarm in alarms if self._shown.get(key) is not alarm]
        messages = [
            Message(
                "/".join([self._root, "alarms", *key]),
                msgspec.json.encode(alarm_payload(alarm)),
                retain=True,
            )
            for key, alarm in changed[:WINDOW]
        ]
        yield messages, lambda: self._shown.update(changed[:WINDOW])

    def _telemetry(self) -> Iterator[Batch]:
        while frames := self._store.frames_after(self._store.place("telemetry"), WINDOW):
            messages = [
                Message(f"{self._root}/telemetry/{layout.machine}", payload)
                for layout, row in frames
                if (payload := row.payload())
            ]
            yield messages, lambda: self._store.move("telemetry", frames[-1][1].id)
