"""The Sparkplug publisher. The agent is an edge node, and each machine is one of its devices."""

import json
import time
from typing import TYPE_CHECKING

from forewarn.config.mqtt import SparkplugSettings
from forewarn.config.schema import Config
from forewarn.core.conditions.devices import device_alarm_key
from forewarn.core.conditions.outputs import CONNECTING, OutputProblem
from forewarn.core.payloads import Payload
from forewarn.core.records import SYSTEM
from forewarn.uplink.connection import MqttConnection
from forewarn.uplink.messages import Message
from forewarn.uplink.refusals import MAX_NAMED_TOPICS, RefusedTopics, Subscriptions
from forewarn.uplink.sparkplug.backfill import Backfill
from forewarn.uplink.sparkplug.delivery_check import DeliveryCheck
from forewarn.uplink.sparkplug.metrics import alarm_metrics, frame_metrics
from forewarn.uplink.sparkplug.payload import Metric, Quality, asks_for_rebirth
from forewarn.uplink.sparkplug.primary_host import PrimaryHost
from forewarn.uplink.sparkplug.session import NODE, MetricsByDevice, SparkplugSession, message_type
from forewarn_bridge.mqtt.errors import BrokerConnectionError

if TYPE_CHECKING:  # `check` imports this module, and has no use for SQLite
    from forewarn.store.store import Store

UNCHECKED_NOTE = "after repeated hang-ups, this connection does not check for denied topics"
STALE_AFTER_STEPS, STALE_MARGIN_S = 3, 2
"""A machine's values are stale when its last frame started this many steps, plus the margin, ago.
The newest frame is normally one to two steps old, since a frame is stamped with its start.
"""
BIRTH_FRAMES_PER_MACHINE = 2
"""Stored frames, for each machine, that are read to give the births their values."""


class SparkplugPublisher:
    """The publisher of alarms and frames as a Sparkplug B edge node."""

    disconnect_with_will = True

    def __init__(
        self, config: Config, settings: SparkplugSettings, client_id: str, store: "Store"
    ) -> None:
        self.client_id = client_id
        self.refusals = RefusedTopics()
        self._config = config
        self._settings = settings
        self._store = store
        self._check: DeliveryCheck | None = None
        self._latest_telemetry: dict[str, tuple[float, Payload]] = {}
        self._live_id = 0
        """The id of the last frame that was read as a current value."""
        if not store.has_counter("bd_seq"):  # frames from before Sparkplug's first use are not sent
            store.set_counter("sparkplug", store.last_frame_id)

    def problems(self) -> list[OutputProblem]:
        session, check = self._session, self._check
        if host_problem := self._host.problem:
            return [OutputProblem(host_problem, transient=True)]
        if sizes := list(session.too_large.copy().items())[:MAX_NAMED_TOPICS]:
            return [
                OutputProblem(session.limits.too_large_message(topic, size))
                for topic, size in sizes
            ]
        birth = session.topic("NBIRTH")
        return (
            [] if birth in self.refusals or (check and check.is_confirmed(birth)) else [CONNECTING]
        )

    def notes(self) -> tuple[str, ...]:
        return (UNCHECKED_NOTE,) if self._check and not self._check.detects_denials else ()

    def will(self) -> Message:
        """Starts a new Sparkplug session with the next `bdSeq`, and returns its death message."""
        bd_seq = self._store.counter("bd_seq")
        self._store.set_counter("bd_seq", (bd_seq + 1) % 256)
        self._store.flush(frames=False)  # so that a crash does not repeat the number
        self._session = SparkplugSession(self._settings.group, self._config.agent.id, bd_seq)
        return self._session.death_message(time.time())

    def on_connect(self, connection: MqttConnection) -> None:
        session = self._session
        session.limits = connection.limits
        if self._check:
            self._check.forget_failures()
        self._check = DeliveryCheck(connection, self.refusals, session.request_rebirth)
        self._backfill = Backfill(self._config.machines, self._store, session, self._check)
        self._host = PrimaryHost(self._settings.primary_host)
        topics = filter(None, [session.topic("NCMD"), self._host.topic])
        self._subscriptions = Subscriptions(topics, self.refusals)
        connection.on_message = self._on_message

    def _on_message(self, message: Message) -> None:
        if message.topic == self._host.topic:
            self._host.handle_state(message.payload)
        elif message.retain:
            return
        elif message.topic == self._session.topic("NCMD"):
            if asks_for_rebirth(message.payload):
                self._session.request_rebirth()
        elif self._check:
            self._check.record_echo(message.topic)

    def publish_due(self, connection: MqttConnection) -> bool:
        assert self._check, "on_connect comes first"
        if self._host.went_offline:
            connection.publish(self._session.death_message(time.time()))
            connection.close(self.disconnect_with_will)
            raise BrokerConnectionError(self._host.problem or "the primary host was offline")
        self._subscriptions.request(connection)
        if not self._host.is_online or not connection.is_idle:
            return False
        self._check.poll()
        if self._check.is_suspended(self._session.topic("NBIRTH")):
            self._session.request_rebirth()
            return False
        if not self._session.is_born(NODE):
            recent_frames = BIRTH_FRAMES_PER_MACHINE * len(self._config.machines)
            self._live_id = max(self._live_id, self._store.last_frame_id - recent_frames)
        # Frames from before the births only supply the births' values. Later ones are published.
        while frames := self._store.frames_after(self._live_id, 1):
            layout, row = frames[0]
            self._live_id = row.id
            if payload := row.payload():
                self._latest_telemetry[layout.machine] = row.time, json.loads(payload)
            if self._session.is_born(NODE):
                self._publish_changes(self._check)
        self._publish_changes(self._check)
        return self._backfill.send(connection, self._live_id)

    def publish_offline(self, connection: MqttConnection) -> None:
        confirm = self._backfill.confirmation_callback(self._live_id)
        connection.publish(
            self._session.death_message(time.time()), lambda _: confirm and confirm()
        )

    def _publish_changes(self, check: DeliveryCheck) -> None:
        now = time.time()
        for message in self._session.update(now, self._current_metrics(now, check)):
            check.publish(message)
            if message_type(message.topic) == "DBIRTH":
                self._backfill.begin(message.topic.rpartition("/")[2], self._live_id)

    def _current_metrics(self, now: float, check: DeliveryCheck) -> MetricsByDevice:
        """Returns the current metrics of the node and of each machine.

        A machine is left out while all its devices are lost, or while its topics are refused.
        """
        alarms = self._store.alarms()
        metrics: dict[str, list[Metric]] = {NODE: []}
        for name, machine in self._config.machines.items():
            devices = (sensor.device for sensor in machine.sensors.values())
            keys = {device_alarm_key(device) for device in devices if device}
            lost = all(key in alarms and alarms[key].finding.holds for key in keys)
            topics = (self._session.topic(kind, name) for kind in ("DBIRTH", "DDATA"))
            if not lost and not any(map(check.is_suspended, topics)):
                frame_time, telemetry = self._latest_telemetry.get(name, (None, {}))
                fresh = (
                    frame_time is not None
                    and now - frame_time < STALE_AFTER_STEPS * machine.step + STALE_MARGIN_S
                )
                quality = Quality.GOOD if fresh else Quality.STALE
                metrics[name] = list(frame_metrics(machine, telemetry, frame_time, quality))
        for key, alarm in alarms.items():
            if (device := NODE if key.machine == SYSTEM else key.machine) in metrics:
                metrics[device] += alarm_metrics(alarm)
        return metrics
