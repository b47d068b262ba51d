"""Real Mosquitto brokers that limit or refuse messages: no event is lost, and no fault hidden."""

import contextlib
import json
import signal
import subprocess
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from forewarn.config.mqtt import MqttSettings
from forewarn.core.records import Alarm, AlarmKey, Event, Finding, SensorEvidence
from forewarn.store.store import Store
from forewarn.uplink import json_publisher
from forewarn.uplink.connection import MqttConnection
from forewarn.uplink.credentials import BrokerCredentials
from forewarn.uplink.link import BrokerLink
from forewarn.uplink.messages import Message
from forewarn.uplink.refusals import RefusedTopics
from forewarn.uplink.topic_senders import OrderedStream
from forewarn_bridge.mqtt.client import MqttClient
from rig.agents import (
    forewarn,
    oven_config,
    toggle_alarm,
    wait_for_hang_up_diagnosis,
    wait_for_output_alarm,
)
from rig.proxy import Proxy
from rig.tap import PINGREQ, PUBLISH, Tap
from rig.waiting import eventually, free_port

OLD_ALARM = Alarm(Finding(AlarmKey("oven", "old", "limit"), False, "It is normal"))
WEBSOCKETS = 'transport = "websockets"'


def kiln_config(sensors):
    """Returns the config of a second machine with this many sensors."""
    lines = (f'probe_{n} = {{ device = "plc", address = 1 }}\n' for n in range(sensors))
    return f'[machines.kiln]\nstep = "1s"\n[machines.kiln.sensors]\n{"".join(lines)}'


def store_events(folder, events):
    with contextlib.closing(Store(folder / "var")) as store:
        store.record(events)


def assert_no_gaps(scada, minimum):
    seqs = [
        event["seq"]
        for event in eventually(lambda: scada.events()[minimum - 1 :] and scada.events())
    ]
    assert seqs == list(range(1, len(seqs) + 1))


def test_a_frame_over_the_packet_size_blocks_nothing_and_is_announced(tmp_path, plc, broker, start):
    broker.restart(general="max_packet_size 700")
    scada = broker.subscribe()
    config = oven_config(tmp_path, plc.port, broker.port, more=kiln_config(80))
    output = forewarn("probe", "--config", config, code=1).stdout
    assert (
        "telemetry/kiln needs" in output and "of 700" in output and "telemetry/oven" not in output
    )
    daemon = start(config)
    eventually(lambda: len(scada.payloads("telemetry/oven")) >= 3)
    assert "telemetry/kiln needs" in wait_for_output_alarm(scada, "broker")
    assert "maximum packet size" in forewarn("status", "--config", config).stdout
    assert [each["online"] for each in scada.payloads("status")] == [True]

    broker.restart()
    eventually(lambda: scada.payloads("telemetry/kiln") and scada.events(change="cleared"))
    daemon.stop()


def test_an_event_over_the_packet_size_is_shortened_and_stays_in_order(
    tmp_path, plc, broker, start
):
    sensors = tuple(SensorEvidence(f"zone_{n}", 200, 100, 0.01) for n in range(100))
    large = Alarm(Finding(AlarmKey("oven", "old", "limit"), False, "é" * 900, sensors=sensors))
    store_events(tmp_path, [Event("cleared", alarm) for alarm in (OLD_ALARM, OLD_ALARM, large)])
    broker.restart(general="max_packet_size 700")
    scada = broker.subscribe()
    start(oven_config(tmp_path, plc.port, broker.port))
    assert_no_gaps(scada, 4)
    for short in (scada.events()[2], eventually(lambda: scada.payloads("alarms/oven/old"))[0]):
        assert short["truncated"] and short["message"].startswith("ééé")
        assert [sensor["name"] for sensor in short["sensors"]] == ["zone_0"]
    assert "truncated" not in scada.events()[1]


def test_a_packet_size_limit_that_is_not_announced_is_diagnosed(tmp_path, plc, broker, start):
    broker.restart(general="max_packet_size 700")
    scada, old = broker.subscribe(), 'protocol = "3.1.1"\n'
    daemon = start(oven_config(tmp_path, plc.port, broker.port, mqtt=old, more=kiln_config(80)))
    message = wait_for_hang_up_diagnosis(scada, "broker")
    assert "hangs up on forewarn/test/telemetry/kiln" in message and "max_packet_size" in message
    frames = len(scada.payloads("telemetry/oven"))
    eventually(lambda: len(scada.payloads("telemetry/oven")) > frames + 2)
    fixed = oven_config(
        tmp_path, plc.port, broker.port, mqtt=old + "max_packet_size = 700", more=kiln_config(80)
    )
    daemon.reload(fixed.read_text())
    eventually(lambda: "kiln needs" in scada.payloads("alarms/system/broker")[-1]["message"])


@pytest.mark.parametrize(
    ("general", "guarded", "note"),
    [
        ("retain_available false", "", "retains nothing"),
        ("", "max_qos 0", "QoS 0 only"),
        ("retain_available false", "max_qos 0", "QoS 0 only"),
    ],
)
def test_a_broker_without_retention_or_qos_1_loses_nothing(
    general, guarded, note, tmp_path, plc, broker, start, closing
):
    broker.restart(f"allow_anonymous true\n{guarded}", general)
    scada, proxy = broker.subscribe(), closing(Proxy(broker.guarded_port))
    config = oven_config(tmp_path, plc.port, proxy.port, mqtt='keepalive = "2s"')
    assert note in forewarn("probe", "--config", config).stdout
    daemon = start(config)
    eventually(lambda: scada.payloads("telemetry") and scada.payloads("alarms"))
    assert note in forewarn("status", "--config", config).stdout
    proxy.mode = "drop"
    toggle_alarm(plc, daemon, 4)
    eventually(lambda: "wait in the outbox" in daemon.log)
    proxy.mode = "pass"
    eventually(lambda: len(scada.events(alarm="hot")) == 4)
    assert_no_gaps(scada, 4)
    daemon.kill()
    eventually(lambda: not scada.payloads("status")[-1]["online"])


def test_states_are_repeated_where_none_is_retained(tmp_path, broker, closing, monkeypatch):
    monkeypatch.setattr(json_publisher, "STATE_REPEAT_INTERVAL_S", 0.5)
    broker.restart(general="retain_available false")
    store = closing(Store(tmp_path / "var"))
    store.record([Event("cleared", OLD_ALARM)])
    settings = MqttSettings(host="127.0.0.1", port=broker.port)
    closing(BrokerLink(settings, json_publisher.JsonPublisher("test", "test", store, None)))
    eventually(lambda: not store.backlog()["events"])
    late = broker.subscribe()
    eventually(lambda: late.payloads("alarms/oven/old") and late.payloads("status"))


@pytest.mark.parametrize("window", [1, 10])
def test_the_window_is_filled_and_never_overfilled(window, tmp_path, plc, broker, start, closing):
    store_events(tmp_path, [Event("cleared", OLD_ALARM)] * 150)
    broker.restart(general=f"max_inflight_messages {window}")
    scada, tap = broker.subscribe(), closing(Tap(broker.port, delay=0.02))
    start(oven_config(tmp_path, plc.port, tap.port, more=kiln_config(1)))
    eventually(lambda: scada.payloads("telemetry/oven") and scada.payloads("telemetry/kiln"))
    assert_no_gaps(scada, 150)
    assert tap.max_in_flight == window and len(scada.payloads("events")) == 150


def test_the_broker_s_keep_alive_overrides_the_configured_one(broker, closing):
    broker.restart(general="max_keepalive 10")  # the lowest value that Mosquitto accepts
    tap, will = closing(Tap(broker.port)), Message("will", b"")
    credentials = BrokerCredentials.load(
        MqttSettings(host="127.0.0.1", port=tap.port, keepalive=600)
    )
    connection, began = closing(MqttConnection(credentials, "test", will)), time.monotonic()
    while not any(packet.kind == PINGREQ for packet in tap.sent):
        assert time.monotonic() - began < 60
        connection.wait(60)


@pytest.mark.parametrize("denied", ["telemetry/oven", "alarms/oven/hot/limit", "events", "status"])
def test_a_refused_topic_is_reported_blocks_no_other_and_is_sent_later(
    denied, tmp_path, plc, broker, start
):
    broker.restart(broker.write_acl(f"topic forewarn/#\ntopic deny forewarn/test/{denied}"))
    scada, plc.registers = broker.subscribe(), [120, 30]
    config = oven_config(tmp_path, plc.port, broker.guarded_port, more=kiln_config(1))
    daemon = start(config)
    others = {"telemetry/oven", "telemetry/kiln", "alarms/oven/hot/limit", "events", "status"}
    eventually(lambda: all(scada.payloads(topic) for topic in others - {denied}))
    eventually(lambda: any(state["active"] for state in scada.payloads("alarms/system/broker")))
    eventually(lambda: len(scada.payloads("telemetry/kiln")) >= 3)
    refusal = f"the broker refused forewarn/test/{denied} (Not authorized); check its access rules"
    assert daemon.status()["broker"]["problem"] == refusal
    assert refusal in forewarn("probe", "--config", config, code=1).stdout
    daemon.stop()

    broker.write_acl("topic forewarn/#")
    broker.signal(signal.SIGHUP)
    start(config)
    eventually(lambda: scada.events(alarm="broker", change="cleared") and scada.payloads(denied))
    assert_no_gaps(scada, 3)
    times = [
        [frame["time"] for frame in scada.payloads(f"telemetry/{m}")] for m in ("oven", "kiln")
    ]
    assert times[0][:4] == times[1][:4] and times == [sorted(set(each)) for each in times]


def test_a_broker_that_hangs_up_after_a_refusal_still_gets_the_rest(tmp_path, plc, broker, start):
    rules = broker.write_acl("topic forewarn/#\ntopic deny forewarn/test/telemetry/oven")
    broker.restart(rules, general="max_queued_messages 0")
    scada = broker.subscribe()
    start(oven_config(tmp_path, plc.port, broker.guarded_port, more=kiln_config(1)))
    message = wait_for_output_alarm(scada, "broker")
    assert "forewarn/test/telemetry/oven" in message and "client id" not in message
    eventually(lambda: len(scada.payloads("telemetry/kiln")) >= 6)


def test_two_topics_that_the_broker_hangs_up_on_are_both_found(tmp_path, plc, broker, start):
    broker.restart(general="max_packet_size 700")
    scada, wide = broker.subscribe(), kiln_config(80) + kiln_config(80).replace("kiln", "dryer")
    config = oven_config(tmp_path, plc.port, broker.port, mqtt='protocol = "3.1.1"', more=wide)
    daemon = start(config)
    eventually(lambda: daemon.log.count("hangs up on") and scada.payloads("telemetry/oven"), 60)
    eventually(lambda: str(daemon.status()["broker"]["problem"]).count("hangs up on") == 2, 60)
    assert broker.log.count(" as forewarn-test ") < 20


@pytest.mark.parametrize("topic", ["test/", "test/telemetry/kiln"])
def test_a_broker_that_never_acknowledges_is_an_alarm(topic, tmp_path, plc, broker, start, closing):
    tap = closing(
        Tap(broker.port, drop=lambda p: p.kind == PUBLISH and topic.encode() in p.body[:32])
    )
    daemon = start(
        oven_config(tmp_path, plc.port, tap.port, mqtt='keepalive = "2s"', more=kiln_config(1))
    )
    (alarm,) = eventually(lambda: (daemon.status() or {}).get("alarms"))
    assert f"never answers forewarn/{topic}" in alarm["message"]


def test_a_refused_subscription_is_an_alarm(tmp_path, plc, broker, start):
    broker.restart(broker.forbid_subscribing())
    scada = broker.subscribe()
    config = oven_config(tmp_path, plc.port, broker.guarded_port, mqtt="commands = true")
    expected = "refused a subscription to forewarn/test/commands"
    assert expected in forewarn("probe", "--config", config, code=1).stdout
    start(config)
    assert expected in wait_for_output_alarm(scada, "broker")
    eventually(lambda: scada.payloads("telemetry"))


def test_no_huge_command_or_odd_property_ends_the_connection(tmp_path, broker, closing):
    options = ["-D", "publish", "user-property", "a", "\ufeff"]  # paho's parser refuses it
    store, commands = closing(Store(tmp_path / "var")), []
    publish = f"mosquitto_pub -h 127.0.0.1 -p {broker.port} -V 5 -q 1 -t forewarn/test/commands -s"
    subprocess.run([*publish.split(), "-r", *options], input=b"x" * 10**6, check=True)
    store.record([Event("cleared", OLD_ALARM)])
    publisher = json_publisher.JsonPublisher("test", "test", store, commands.append)
    closing(BrokerLink(MqttSettings(host="127.0.0.1", port=broker.port), publisher))
    eventually(lambda: not store.backlog()["events"], 10)
    for payload in (b"x" * 10**6, b"{}"):
        subprocess.run([*publish.split(), *options], input=payload, check=True)
    eventually(lambda: b"{}" in commands)
    assert len(commands[0]) <= 2 * MqttClient.max_kept_bytes
    assert broker.log.count(" as test ") == 1


def test_two_agents_with_one_id_both_report_the_conflict(tmp_path, plc, broker, start):
    scada, folders = broker.subscribe(), [tmp_path / name for name in "ab"]
    for folder in folders:
        folder.mkdir()
    first, second = (start(oven_config(folder, plc.port, broker.port)) for folder in folders)
    assert "the same client id, 'forewarn-test'" in wait_for_output_alarm(scada, "broker")
    eventually(lambda: "same client id" in str(second.status()["broker"]["problem"]))
    config = oven_config(folders[1], plc.port, broker.port, mqtt='client_id = "line-b"')
    second.reload(config.read_text())
    eventually(lambda: not any(each.status()["broker"]["problem"] for each in (first, second)), 60)
    assert " as line-b " in broker.log


def test_a_lost_broker_is_one_alarm_which_arrives_afterwards(tmp_path, plc, broker, start):
    scada, sparkplug = broker.subscribe(), '[mqtt.sparkplug]\ngroup = "plant"'
    broker.stop()
    daemon = start(oven_config(tmp_path, plc.port, broker.port, mqtt=sparkplug))
    eventually(lambda: "refuses connections" in daemon.log and daemon.status())
    assert not daemon.status()["alarms"], "a short outage is no alarm"
    eventually(lambda: daemon.status()["alarms"])
    broker.start()
    eventually(lambda: scada.events(change="cleared"))
    assert [(e["alarm"], e["change"]) for e in scada.events()] == [
        ("broker", "raised"),
        ("broker", "cleared"),
    ]
    assert "refuses connections" in scada.events()[0]["message"]


def test_websockets_carry_events_and_commands(tmp_path, plc, broker, start):
    config = oven_config(tmp_path, plc.port, broker.port, mqtt=WEBSOCKETS)
    assert "no WebSocket was granted" in forewarn("probe", "--config", config, code=1).stdout
    broker.restart("allow_anonymous true\nprotocol websockets\nsocket_domain ipv4")
    scada, plc.registers = broker.subscribe(), [120]
    daemon = start(
        oven_config(tmp_path, plc.port, broker.guarded_port, mqtt=f"{WEBSOCKETS}\ncommands = true")
    )
    eventually(lambda: scada.events() and scada.payloads("telemetry"))
    scada.publish("forewarn/test/commands", {"command": "acknowledge", "alarm": "hot", "by": "hmi"})
    eventually(lambda: scada.events(by="hmi"))
    daemon.stop()


def test_a_websocket_that_takes_part_of_a_packet_loses_nothing(broker, closing):
    broker.restart("allow_anonymous true\nprotocol websockets\nsocket_domain ipv4")
    scada, proxy = broker.subscribe(), closing(Proxy(broker.guarded_port))
    credentials = BrokerCredentials.load(
        MqttSettings(host="127.0.0.1", port=proxy.port, transport="websockets")
    )
    connection = closing(MqttConnection(credentials, "test", Message("will", b"")))
    payloads = [bytes([n]) * 10**6 for n in range(12)]  # more than the kernel buffers
    proxy.mode = "stall"
    for payload in payloads:
        connection.publish(Message("large", payload))
    proxy.mode = "pass"
    while not connection.is_idle:
        connection.wait(0.1)
    eventually(lambda: [message.payload for message in list(scada.messages)] == payloads)


def test_a_missing_password_file_stops_only_its_own_output(tmp_path, plc, broker, start):
    scada, plc.registers = broker.subscribe(), [120]
    web = f'[web]\nlisten = "127.0.0.1:{free_port()}"\npassword_file = "page"'
    login = 'username = "box"\npassword_file = "mqtt"'
    daemon = start(oven_config(tmp_path, plc.port, broker.port, mqtt=login, more=web))
    eventually(lambda: all(f"/{name}/" in daemon.log for name in ("hot", "broker", "page")))
    assert not any(output["connected"] for output in daemon.status()["outputs"].values())
    for name in ("mqtt", "page"):
        (tmp_path / name).write_text("sesame")
    eventually(lambda: len(scada.events(change="cleared")) == 2)
    assert "mqtt.password_file: cannot read" in wait_for_output_alarm(scada, "broker")
    assert "web.password_file: cannot read" in wait_for_output_alarm(scada, "page")


class RetryAtOnce(RefusedTopics):
    """A `RefusedTopics` that retries at once, so that a test need not wait."""

    def is_due(self, topic):
        return True


class FakeConnection:
    """A stand-in for `MqttConnection` that holds messages until the test replies to them."""

    def __init__(self, window):
        self._window, self.waiting = window, []

    @property
    def free_slots(self):
        return self._window - len(self.waiting)

    def publish(self, message, on_reply):
        self.waiting.append((json.loads(message.payload), on_reply))


@given(st.integers(1, 6), st.lists(st.booleans(), max_size=40), st.sets(st.integers(1, 20)))
def test_a_stream_confirms_only_what_was_accepted_and_in_order(window, refusals, empty):
    confirmed, accepted, broker = [0], set(), FakeConnection(window)

    def fetch():
        ahead = range(confirmed[-1] + 1, min(confirmed[-1] + 8, 21))
        return [(n, None if n in empty else b"%d" % n) for n in ahead]

    stream = OrderedStream("t", RetryAtOnce(), fetch, confirmed.append)
    for refuse in [*refusals, *[False] * 50]:
        while stream.send(broker, window):
            pass
        assert broker.waiting or confirmed[-1] == 20, "it would sleep with messages to send"
        if broker.waiting:
            number, on_reply = broker.waiting.pop(0)
            accepted |= set() if refuse else {number}
            on_reply("Quota exceeded" if refuse else None)
        assert set(confirmed) <= {0} | accepted | empty
    assert confirmed == list(range(21))
