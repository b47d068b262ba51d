"""Commands, restarts and reloads, on the running agent."""

import json
import time

import pytest

from rig.agents import forewarn, oven_config, records, set_offset
from rig.waiting import eventually


def story(scada):
    return [(event["change"], event["state"]) for event in scada.events(alarm="hot", kind="limit")]


def test_commands_work_beside_the_agent_and_states_outlive_it(tmp_path, plc, broker, start):
    scada, config = broker.subscribe(), oven_config(tmp_path, plc.port, broker.port)
    plc.registers, at = [120], ["--config", config]
    assert "not running" in forewarn("status", *at, code=3).stdout
    daemon = start(config)
    eventually(lambda: story(scada))
    assert "already using" in forewarn("run", *at, code=2).stderr
    assert records("status", *at)[0]["machines"]["oven"]["state"] == "alarm"
    (event,) = records("ack", "oven/hot", "--by", "night shift", *at)
    assert (event["by"], event["via"]) == ("night shift", "cli")
    assert "did you mean 'hot'" in forewarn("ack", "hto", *at, code=2).stderr
    daemon.stop()

    daemon = start(config)
    eventually(lambda: daemon.latest("oven", "heat"))
    assert [alarm["state"] for alarm in records("alarms", *at)] == ["acknowledged"]
    daemon.kill()

    forewarn("shelve", "hot", "--for", "2s", *at)
    start(config)
    eventually(lambda: len(story(scada)) == 5)
    assert [change for change, _ in story(scada)] == [
        "raised",
        "acknowledged",
        "shelved",
        "unshelved",
        "raised",
    ]
    assert records("alarms", "--history", *at) == scada.events()
    (rates,) = records("alarms", "--rates", "--since", "1h", *at)
    hourly = pytest.approx(2, abs=0.05)
    assert rates["worst"] == [
        {"alarm": "oven/hot/limit", "raised": 2, "per_hour": hourly, "share": 1}
    ]


def test_a_machine_past_a_silenced_limit_is_not_called_healthy(tmp_path, plc, start):
    excuse = 'suppress_when = { sensor = "door", above = 50 }'
    door = '[machines.oven.sensors.door]\ndevice = "plc"\naddress = 1\ninvalid = [99]'
    config = oven_config(tmp_path, plc.port, alarm=excuse, more=door)
    daemon, at = start(config), ["--config", config]

    def becomes(state, *registers):
        plc.registers = list(registers)
        eventually(lambda: daemon.latest("oven", "heat") == registers[0])
        eventually(lambda: daemon.status()["machines"]["oven"]["state"] == state)
        return daemon.status()["machines"]["oven"]["broken_limits"]

    becomes("alarm", 104, 0)
    assert "hot is broken, and unacknowledged" in forewarn("accept", *at).stderr
    (raised,) = records("alarms", *at)
    assert f"(raised at {raised['time']}) heat is 104" in forewarn("shelve", "hot", *at).stdout
    assert raised["time"] in forewarn("alarms", *at).stdout
    message = "heat is 105, above its limit of 100"
    assert becomes("shelved", 105, 0) == [
        {"alarm": "hot", "state": "shelved", "message": message, "sensors": ["heat"]}
    ]
    for command in ("status", "accept"):
        told = forewarn(command, *at)
        assert f"hot is broken, and shelved: {message}" in told.stdout + told.stderr
    assert not becomes("learning", 20, 0)
    forewarn("unshelve", "hot", *at)
    assert [limit["state"] for limit in becomes("suppressed", 106, 60)] == ["suppressed"]
    assert not becomes("learning", 21, 60)
    assert not becomes("partial data", 22, 99)


def test_mqtt_commands_are_off_by_default_and_never_retained(tmp_path, plc, broker, start):
    scada, topic = broker.subscribe(), "forewarn/test/commands"
    plc.registers = [120]
    daemon = start(oven_config(tmp_path, plc.port, broker.port))
    eventually(lambda: story(scada))
    scada.publish(topic, {"command": "shelve", "alarm": "hot", "by": "stale"}, retain=True)
    daemon.reload(oven_config(tmp_path, plc.port, broker.port, mqtt="commands = true").read_text())
    eventually(lambda: "retained command is ignored" in daemon.log)
    scada.publish(topic, b"{not json")
    scada.publish(topic, {"command": "acknowledge", "machine": "oven", "alarm": "hot", "by": "hmi"})
    (event,) = eventually(lambda: scada.events(via="mqtt"))
    assert (event["change"], event["by"]) == ("acknowledged", "hmi")
    assert len(story(scada)) == 2 and "is refused" in daemon.log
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
    learned = daemon.status()["machines"]["oven"]["learned"]
    daemon.reload(text.replace("above = 100", "above = 10"))
    eventually(lambda: story(scada))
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


def test_a_refused_bundle_is_an_alarm_and_the_rest_goes_on(tmp_path, plc, broker, start):
    scada, config = broker.subscribe(), oven_config(tmp_path, plc.port, broker.port)
    (tmp_path / "bundle").mkdir()
    (tmp_path / "bundle" / "manifest.json").write_text(json.dumps({"format": 99}))
    config.write_text(config.read_text().replace('step = "1s"', 'step = "1s"\nmodel = "bundle"'))
    plc.registers = [120]
    start(config)
    eventually(lambda: story(scada))
    (alarm,) = scada.events(kind="system")
    assert alarm["alarm"] == "bundle" and "newer than this release" in alarm["message"]
    assert "machines.oven.model" in forewarn("check", "--config", config, code=2).stderr


def test_clock_leaps_reanchor_frames_and_purge_nothing(tmp_path, plc, broker, start):
    scada, offset = broker.subscribe(), tmp_path / "offset"
    config = oven_config(tmp_path, plc.port, broker.port)
    daemon = start(config, offset=set_offset(offset, 1e8 - time.time()))
    for year, leap in (("1973", 4e9), ("2096", 1e9), ("2001", 1e9)):
        eventually(
            lambda year=year: sum(t["time"][:4] == year for t in scada.payloads("telemetry")) > 1
        )
        plc.registers = [140 - plc.registers[0]]
        eventually(lambda year=year: any(event["time"][:4] == year for event in scada.events()))
        set_offset(offset, leap - time.time())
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
