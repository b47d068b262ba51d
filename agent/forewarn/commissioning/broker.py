"""The probe of the MQTT broker, which publishes nothing that SCADA would take for real data."""

import contextlib
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import msgspec
import numpy as np

from forewarn.config.mqtt import MqttSettings, SparkplugSettings
from forewarn.config.schema import Config, Machine
from forewarn.core.payloads import Payload, telemetry_payload
from forewarn.core.records import Alarm, AlarmKey, Assessment, Finding, Frame
from forewarn.uplink.connection import MqttConnection, ReplyCallback
from forewarn.uplink.credentials import BrokerCredentials
from forewarn.uplink.messages import Message
from forewarn.uplink.sparkplug.delivery_check import ECHO_TIMEOUT_S, no_echo_message
from forewarn.uplink.sparkplug.metrics import alarm_metrics, frame_metrics
from forewarn.uplink.sparkplug.payload import Metric, Quality
from forewarn.uplink.sparkplug.primary_host import PrimaryHost
from forewarn.uplink.sparkplug.session import NODE, SparkplugSession
from forewarn_bridge.mqtt.errors import refused_subscription_message

UNUSED_BD_SEQ = 256
"""A `bdSeq` that no real session has, so that a host ignores the death message that carries it."""


def _broker_record(name: str, settings: MqttSettings, problems: Iterable[str] = ()) -> Payload:
    address, problem = settings.host_and_port, "; ".join(problems) or None
    return {"record": name, "address": address, "latency_ms": None, "problem": problem}


def untested_broker_records(settings: MqttSettings, running_output: Payload) -> Iterator[Payload]:
    """Yields records for a broker whose password only the service can read.

    `probe_outputs` then fills in any problem that the running agent reports.
    """
    for name in ["broker", "sparkplug"] if settings.sparkplug else ["broker"]:
        record = _broker_record(name, settings)
        if running_output.get("address") != record["address"]:
            advice = "start or reload it, and probe again"
            record["problem"] = f"not tested, since only the service has the password; {advice}"
        yield record


def probe_broker(config: Config, settings: MqttSettings, agent_is_running: bool) -> list[Payload]:
    """Tests the broker under a separate client id, so that a running agent stays connected."""
    agent, began = config.agent.id, time.monotonic()
    message = Message(f"forewarn/{agent}/probe", b"{}")
    # The broker must accept this last-will message, which like the agent's is retained, at QoS 1.
    will = replace(message, payload=b"", retain=True)
    try:
        connection = MqttConnection(
            BrokerCredentials.load(settings), settings.client_id_for(agent, "probe"), will
        )
        with contextlib.closing(connection):
            refusal = _await_reply(
                connection, lambda on_reply: connection.publish(message, on_reply)
            )
            latency = round(1000 * (time.monotonic() - began), 1)
            advice = f"let this user write to forewarn/{agent}/# in the broker's access rules"
            problems = [f"the broker refused a message ({refusal}); {advice}"] if refusal else []
            problems += _json_problems(config, settings, connection)
            records = [_broker_record("broker", settings, problems)]
            records[0]["latency_ms"] = None if problems else latency
            if settings.sparkplug:
                found = _sparkplug_problems(
                    config, settings.sparkplug, connection, agent_is_running
                )
                records.append(_broker_record("sparkplug", settings, found))
    except OSError as error:
        return [_broker_record("broker", settings, [str(error)])]
    return records + [{"record": "warning", "message": note} for note in connection.limits.notes]


def _json_problems(
    config: Config, settings: MqttSettings, connection: MqttConnection
) -> Iterator[str]:
    root, limits = f"forewarn/{config.agent.id}", connection.limits
    if settings.commands:
        yield from _subscribe(connection, f"{root}/commands")
    for name, machine in config.machines.items():
        payload = msgspec.json.encode(_full_telemetry(name, machine))
        if not limits.fits(frame := Message(f"{root}/telemetry/{name}", payload)):
            yield limits.too_large_message(frame.topic, frame.size)


def _sparkplug_problems(
    config: Config, settings: SparkplugSettings, connection: MqttConnection, agent_is_running: bool
) -> Iterator[str]:
    session = SparkplugSession(settings.group, config.agent.id, UNUSED_BD_SEQ)
    host, received_topics = PrimaryHost(settings.primary_host), set()

    def on_message(message: Message) -> None:
        received_topics.add(message.topic)
        if message.topic == host.topic:
            host.handle_state(message.payload)

    connection.on_message = on_message
    for topic in filter(None, [session.topic("NCMD"), host.topic]):
        yield from _subscribe(connection, topic)
    _wait_until(connection, lambda: not host.topic or host.topic in received_topics)
    if host.problem:
        yield host.problem
    yield from _oversized_births(config, session, connection)
    # A running agent checks its own topics, and a host that ignores `bdSeq` would take the test's
    # death message for that agent's.
    if agent_is_running:
        return
    death = session.death_message(time.time())
    if not connection.limits.reports_refusals:
        connection.subscribe(death.topic)
    if refusal := _await_reply(connection, lambda on_reply: connection.publish(death, on_reply)):
        advice = f"let this user write to spBv1.0/{settings.group}/+/{config.agent.id}/#"
        yield f"the broker refused {death.topic} ({refusal}); {advice} in its access rules"
    elif not connection.limits.reports_refusals and not _wait_until(
        connection, lambda: death.topic in received_topics
    ):
        yield no_echo_message(death.topic)


def _oversized_births(
    config: Config, session: SparkplugSession, connection: MqttConnection
) -> Iterator[str]:
    metrics: dict[str, list[Metric]] = {NODE: []}
    for name, machine in config.machines.items():
        keys = [AlarmKey(name, "anomaly", "anomaly")]
        keys += [AlarmKey(name, a, k) for a in machine.all_alarms for k in ("limit", "predicted")]
        metrics[name] = [
            *frame_metrics(machine, _full_telemetry(name, machine), time.time(), Quality.GOOD),
            *(m for key in keys for m in alarm_metrics(Alarm(Finding(key, False, "Normal")))),
        ]
    for birth in session.update(time.time(), metrics):
        if not connection.limits.fits(birth):
            yield connection.limits.too_large_message(birth.topic, birth.size)


def _full_telemetry(name: str, machine: Machine) -> Payload:
    """Returns a telemetry payload of full size, with forecasts and with every digit in use."""
    values = np.full(len(machine.sensors), 1000 / 7)
    table = np.tile(values, (machine.forecast_frames, 1))
    frame = Frame(name, 0, values, values, values, np.ones(len(values), int))
    risks = dict.fromkeys(machine.all_alarms, 1 / 7)
    assessment = Assessment(
        frame, 1 / 7, 1 / 7, False, None, table, table / 100, risks, expected=values
    )
    return telemetry_payload(assessment, list(machine.sensors))


def _subscribe(connection: MqttConnection, topic: str) -> Iterator[str]:
    """Subscribes to a topic, and yields a problem if the broker refuses."""
    if refusal := _await_reply(connection, lambda on_reply: connection.subscribe(topic, on_reply)):
        yield refused_subscription_message(topic, refusal)


def _await_reply(
    connection: MqttConnection, request: Callable[[ReplyCallback], None]
) -> str | None:
    """Makes a request and waits for the reply. Returns the broker's reason if it refuses."""
    replies: list[str | None] = []
    request(replies.append)
    while not replies:
        connection.wait(0.5)
    return replies[0]


def _wait_until(connection: MqttConnection, condition: Callable[[], bool]) -> bool:
    """Runs the connection until `condition` holds or the time is up. Returns whether it holds."""
    deadline = time.monotonic() + ECHO_TIMEOUT_S
    while not condition() and time.monotonic() < deadline:
        connection.wait(0.1)
    return condition()
