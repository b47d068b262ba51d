"""Tests of the operator's commands, restarts and reloads, against a running agent."""

import json
import threading
import time

import pytest

from forewarn.config.loading import load_config
from forewarn.daemon.agent import Agent
from forewarn.daemon.runtime.clock import Clock
from forewarn_bridge.modbus.bus import ModbusBus
from rig.agents import forewarn, oven_config, records, set_offset
from rig.waiting import eventually


def hot_changes(scada):
    """Returns the change and the new state of each event of the limit alarm `hot`."""
    return [(event["change"], event["state"]) for event in scada.events(alarm="hot", kind="limit")]


def test_commands_work_with_or_without_the_agent_and_states_survive_restarts(
    tmp_path, plc, broker, start
):
    scada, config = broker.subscribe(), oven_config(tmp_path, plc.port, broker.port)
    plc.registers, config_args = [120], ["--config", config]
    assert "not running" in forewarn("status", *config_args, code=3).stdout
    daemon = start(config)
    eventually(lambda: hot_changes(scada))
    assert "already using" in forewarn("run", *config_args, code=2).stderr
    assert records("status", *config_args)[0]["machines"]["oven"]["state"] == "alarm"
    (event,) = records("ack", "oven/hot", "--by", "night shift", *config_args)
    assert (event["by"], event["via"]) == ("night shift", "cli")
    assert "did you mean 'hot'" in forewarn("ack", "hto", *config_args, code=2).stderr
    daemon.stop()

    daemon = start(config)
    eventually(lambda: daemon.latest("oven", "heat"))
    assert [alarm["state"] for alarm in records("alarms", *config_args)] == ["acknowledged"]
    daemon.kill()

    forewarn("shelve", "hot", "--for", "2s", *config_args)
    start(config)
    eventually(lambda: len(hot_changes(scada)) == 5)
    assert [change for change, _ in hot_changes(scada)] == [
        "raised",
        "acknowledged",
        "shelved",
        "unshelved",
        "raised",
    ]
    assert records("alarms", "--history", *config_args) == scada.events()
    (rates,) = records("alarms", "--rates", "--since", "1h", *config_args)
    hourly = pytest.approx(2, abs=0.05)
    assert rates["worst"] == [
        {"alarm": "oven/hot/limit", "raised": 2, "per_hour": hourly, "share": 1}
    ]


def test_a_machine_that_breaks_a_shelved_or_suppressed_limit_is_not_healthy(tmp_path, plc, start):
    suppression = 'suppress_when = { sensor = "door", above = 50 }'
    door = '[machines.oven.sensors.door]\ndevice = "plc"\naddress = 1\ninvalid = [99]'
    config = oven_config(tmp_path, plc.port, alarm=suppression, more=door)
    daemon, config_args = start(config), ["--config", config]

    def drive_to_state(state, *registers):
        """Sets the registers, waits for the machine's state, and returns its broken limits."""
        plc.registers = list(registers)
        eventually(lambda: daemon.latest("oven", "heat") == registers[0])
        eventually(lambda: daemon.status()["machines"]["oven"]["state"] == state)
        return daemon.status()["machines"]["oven"]["broken_limits"]

    drive_to_state("alarm", 104, 0)
    assert "hot is broken, and unacknowledged" in forewarn("accept", *config_args).stderr
    (raised,) = records("alarms", *config_args)
    assert (
        f"(raised at {raised['time']}) heat is 104"
        in forewarn("shelve", "hot", *config_args).stdout
    )
    assert raised["time"] in forewarn("alarms", *config_args).stdout
    message = "heat is 105, above its limit of 100"
    assert drive_to_state("shelved", 105, 0) == [
        {"alarm": "hot", "state": "shelved", "message": message, "sensors": ["heat"]}
    ]
    for command in ("status", "accept"):
        result = forewarn(command, *config_args)
        assert f"hot is broken, and shelved: {message}" in result.stdout + result.stderr
    assert not drive_to_state("learning", 20, 0)
    forewarn("unshelve", "hot", *config_args)
    assert [limit["state"] for limit in drive_to_state("suppressed", 106, 60)] == ["suppressed"]
    assert not drive_to_state("learning", 21, 60)
    assert not drive_to_state("partial data", 22, 99)


def test_mqtt_commands_are_off_by_default_and_retained_ones_are_ignored(
    tmp_path, plc, broker, start
):
    scada, topic = broker.subscribe(), "forewarn/test/commands"
    plc.registers = [120]
    daemon = start(oven_config(tmp_path, plc.port, broker.port))
    eventually(lambda: hot_changes(scada))
    scada.publish(topic, {"command": "shelve", "alarm": "hot", "by": "stale"}, retain=True)
    daemon.reload(oven_config(tmp_path, plc.port, broker.port, mqtt="commands = true").read_text())
    eventually(lambda: "retained command is ignored" in daemon.log)
    scada.publish(topic, b"{not json")
    scada.publish(topic, {"command": "acknowledge", "machine": "oven", "alarm": "hot", "by": "hmi"})
    (event,) = eventually(lambda: scada.events(via="mqtt"))
    assert (event["change"], event["by"]) == ("acknowledged", "hmi")
    assert len(hot_changes(scada)) == 2 and "is refused" in daemon.log
    daemon.stop()


def test_a_reload_keeps_what_was_learned_and_a_bad_one_changes_nothing(
    tmp_path, plc, broker, start
):
    scada, config = broker.subscribe(), oven_config(tmp_path, plc.port, broker.port)
    daemon, text = start(config), config.read_text()
    eventually(lambda: len(scada.payloads("telemetry")) >= 4)

    daemon.reload(text.replace("above", "abve"))
    (refusal,) = eventually(lambda: scada.events(alarm="config"))
    assert "did you mean 'above'" in refusal["message"]
    daemon.reload(text.replace("address", "adress"))
    eventually(lambda: "'address'" in scada.payloads("alarms/system/config")[-1]["message"])
    learned = daemon.status()["machines"]["oven"]["learned"]
    daemon.reload(text.replace("above = 100", "above = 10"))
    eventually(lambda: hot_changes(scada))
    assert scada.events(alarm="config", change="cleared")
    assert daemon.status()["machines"]["oven"]["learned"] >= learned > 0

    added = '[machines.oven.sensors.fan]\ndevice = "plc"\naddress = 1\n'
    daemon.reload(text.partition("[machines.oven.alarms")[0] + added)
    eventually(lambda: scada.payloads("telemetry")[-1]["values"] == {"heat": 20, "fan": 30})
    assert scada.events(alarm="hot", change="cleared")[0]["message"] == "It is no longer configured"
    assert daemon.status()["machines"]["oven"]["learned"] >= learned
    daemon.stop()
    frames = records("export", "--config", config)
    assert [(frame["heat"], frame["fan"]) for frame in (frames[0], frames[-1])] == [
        (20, None),
        (20, 30),
    ]


@pytest.fixture
def agent(tmp_path, plc):
    """An agent that runs in a thread of this process."""
    agent = Agent(load_config(oven_config(tmp_path, plc.port)), Clock())
    (thread := threading.Thread(target=agent.run)).start()
    yield agent
    agent.stop()
    thread.join()


def active_messages(agent):
    return {each["alarm"]: each["message"] for each in agent.status()["alarms"] if each["active"]}


def test_a_config_that_is_slow_to_load_holds_up_no_alarm_and_a_crash_refuses_it(agent, plc):
    began, may_end = threading.Event(), threading.Event()

    def load():
        began.set()
        may_end.wait(60)
        raise KeyError("secret")

    agent.reload(load)
    assert began.wait(30)
    plc.registers = [120]
    eventually(lambda: "hot" in active_messages(agent))
    may_end.set()
    message = eventually(lambda: active_messages(agent).get("config"))
    assert "an error in Forewarn itself (KeyError)" in message and "secret" not in message


def test_a_device_whose_driver_crashes_is_lost(agent, monkeypatch):
    eventually(lambda: agent.status()["machines"]["oven"]["values"]["heat"])
    monkeypatch.setattr(ModbusBus, "poll", lambda *_: 1 / 0)
    message = eventually(lambda: active_messages(agent).get("device:plc"))
    assert "an error in Forewarn itself (ZeroDivisionError)" in message
    assert agent.status()["machines"]["oven"]["state"] == "no data"
    monkeypatch.undo()
    eventually(lambda: not active_messages(agent))


def test_a_refused_bundle_raises_a_system_alarm_and_limit_alarms_still_work(
    tmp_path, plc, broker, start
):
    scada, config = broker.subscribe(), oven_config(tmp_path, plc.port, broker.port)
    (tmp_path / "bundle").mkdir()
    (tmp_path / "bundle" / "manifest.json").write_text(json.dumps({"format": 99}))
    config.write_text(config.read_text().replace('step = "1s"', 'step = "1s"\nmodel = "bundle"'))
    plc.registers = [120]
    start(config)
    eventually(lambda: hot_changes(scada))
    (alarm,) = scada.events(kind="system")
    assert alarm["alarm"] == "bundle" and "newer than this release" in alarm["message"]
    assert "machines.oven.model" in forewarn("check", "--config", config, code=2).stderr


def test_frames_follow_clock_jumps_and_no_stored_data_is_deleted(tmp_path, plc, broker, start):
    scada, offset = broker.subscribe(), tmp_path / "offset"
    config = oven_config(tmp_path, plc.port, broker.port)
    daemon = start(config, offset=set_offset(offset, 1e8 - time.time()))
    for year, next_time in (("1973", 4e9), ("2096", 1e9), ("2001", 1e9)):
        eventually(
            lambda year=year: sum(t["time"][:4] == year for t in scada.payloads("telemetry")) > 1
        )
        plc.registers = [140 - plc.registers[0]]  # alternates between 20 and 120
        eventually(lambda year=year: any(event["time"][:4] == year for event in scada.events()))
        set_offset(offset, next_time - time.time())
    daemon.stop()
    assert [(e["seq"], e["change"]) for e in scada.events()] == [
        (1, "raised"),
        (2, "cleared"),
        (3, "raised"),
    ]
    assert {frame["time"][:4] for frame in records("export", "--config", config)} == {
        "1973",
        "2096",
        "2001",
    }
