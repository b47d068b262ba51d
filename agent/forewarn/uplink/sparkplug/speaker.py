"""Speaks Sparkplug: the agent is an edge node, and each machine one of its devices."""

import json
import time

import msgspec

from forewarn.config.schema import Config, Sparkplug
from forewarn.core.health import device_key
from forewarn.core.payloads import Payload
from forewarn.core.records import SYSTEM
from forewarn.store.store import Store
from forewarn.uplink.connection import Connection, Message
from forewarn.uplink.sparkplug.metrics import alarm_metrics, frame_metrics
from forewarn.uplink.sparkplug.payload import Metric, Quality, asks_for_rebirth
from forewarn.uplink.sparkplug.session import NODE, Picture, Session

HISTORY_BATCH = 50


class HostState(msgspec.Struct):
    online: bool
    timestamp: int = 0


class SparkplugSpeaker:
    def __init__(self, config: Config, settings: Sparkplug, store: Store) -> None:
        self.client_id = f"forewarn-{config.agent.id}-sparkplug"
        self._config = config
        self._settings = settings
        self._store = store
        self._state_topic = settings.primary_host and f"spBv1.0/STATE/{settings.primary_host}"
        self._host = HostState(False)
        self._leaving = False
        self._latest: dict[str, tuple[float, Payload]] = {}
        self._live = 0
        """The last frame that was looked at as a current value. History has a place of its own."""
        self._history_end = 0
        if not store.place("sparkplug") and not store.place("bd_seq"):  # never used before
            store.move("sparkplug", store.last_frame)

    def will(self) -> Message:
        number = self._store.place("bd_seq")
        self._store.move("bd_seq", (number + 1) % 256)
        self._store.flush(frames=False)  # so that it goes on rising after a crash
        self._session = Session(self._settings.group, self._config.agent.id, number)
        return self._session.death(time.time())

    def greet(self, connection: Connection) -> None:
        self._host, self._leaving = HostState(online=not self._state_topic), False
        connection.on_message = self._hear
        connection.subscribe(self._session.topic("NCMD"))
        if self._state_topic:
            connection.subscribe(self._state_topic)

    def _hear(self, message: Message) -> None:
        if message.topic != self._state_topic:
            if not message.retain and asks_for_rebirth(message.payload):
                self._session.rebirth()
            return
        try:
            state = msgspec.json.decode(message.payload, type=HostState)
        except (msgspec.DecodeError, UnicodeDecodeError):
            return
        if state.timestamp >= self._host.timestamp:  # else it is the will of an earlier session
            self._leaving |= self._host.online and not state.online
            self._host = state

    def speak(self, connection: Connection) -> bool:
        if self._leaving:
            self.part(connection)
            connection.close()
            raise ConnectionError("Sparkplug's primary host went offline")
        if not self._host.online or not connection.idle:
            return False
        if not self._session.born(NODE):
            self._history_end = self._store.last_frame
            self._live = max(self._live, self._history_end - 2 * len(self._config.machines))
        # Frames from before the births only supply their values. Each later one is told.
        while frames := self._store.frames_after(self._live, 1):
            layout, row = frames[0]
            self._live = row.id
            if payload := row.payload():
                self._latest[layout.machine] = row.time, json.loads(payload)
            if self._session.born(NODE):
                self._update(connection)
        self._update(connection)
        return self._backfill(connection)

    def part(self, connection: Connection) -> None:
        connection.publish(self._session.death(time.time()))

    def _update(self, connection: Connection) -> None:
        now = time.time()
        for message in self._session.update(now, self._picture(now)):
            connection.publish(message)

    def _picture(self, now: float) -> Picture:
        alarms = self._store.alarms()
        picture: dict[str, list[Metric]] = {NODE: []}
        for name, machine in self._config.machines.items():
            keys = {device_key(sensor.device) for sensor in machine.sensors.values()}
            if not all(key in alarms and alarms[key].finding.holds for key in keys):
                stamp, telemetry = self._latest.get(name, (None, {}))
                fresh = stamp is not None and now - stamp < 3 * machine.step + 2
                quality = Quality.GOOD if fresh else Quality.STALE
                picture[name] = list(frame_metrics(machine, telemetry, stamp, quality))
        for key, alarm in alarms.items():
            if (device := NODE if key.machine == SYSTEM else key.machine) in picture:
                picture[device] += alarm_metrics(alarm)
        return picture

    def _backfill(self, connection: Connection) -> bool:
        """Sends some of the frames that were missed, and says whether there are more."""
        place = self._store.place("sparkplug")
        missed = self._store.frames_after(place, HISTORY_BATCH) if place < self._history_end else []
        for layout, row in missed:
            payload = row.payload() if row.id <= self._history_end else None
            if payload and self._session.born(layout.machine) and layout.machine != NODE:
                machine = self._config.machines[layout.machine]
                metrics = frame_metrics(machine, json.loads(payload), row.time, Quality.GOOD, True)
                connection.publish(self._session.history(time.time(), layout.machine, metrics))
        self._store.move("sparkplug", missed[-1][1].id if missed else self._live)
        return bool(missed)
