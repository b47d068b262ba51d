"""Wear through the commands: `replay`, `import`, and a running agent with all its outputs."""

import shutil
import urllib.request
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from prometheus_client.parser import text_string_to_metric_families
from pysparkplug._protobuf import Payload

from forewarn.config.loading import load_config
from forewarn.core.monitor import MachineMonitor
from forewarn.store import catch_up
from forewarn.store.store import Store
from rig.agents import DATA, needs_data, write_config
from rig.in_process import forewarn, records
from rig.waiting import eventually, free_port

START = 1_700_002_800
DAY = 86_400


def write_history(path, frames, step, first=0):
    """A pressure drop that is flat at 100 for 1,000 frames, and then rises by 0.1 a frame."""
    numbers = np.arange(first, frames)
    values = 100 + 0.1 * np.maximum(numbers - 1000, 0)
    values += np.random.default_rng(first).normal(size=len(numbers))
    times = pd.to_datetime(START + step * numbers, unit="s", utc=True)
    pd.DataFrame({"time": times, "dp": values.round(1)}).to_csv(path, index=False)
    return path


def filter_config(folder, step, port=5020, **tables):
    """Its limit is reached in frame 6,000."""
    machine = {
        "step": f"{step}s",
        "learn": f"{480 * step}s",
        "anomaly": {"enabled": False},
        "sensors": {"dp": {"device": "plc", "address": 0, "unit": "Pa"}},
        "alarms": {"blocked": {"sensor": "dp", "above": 600}},
    }
    plc = {"type": "modbus-tcp", "host": "127.0.0.1", "port": port, "interval": "200ms"}
    return write_config(folder, devices={"plc": plc}, machines={"fan": machine}, **tables)


def restarted_wear(config):
    settings = load_config(config)
    with closing(Store(settings.agent.data_dir)) as store:
        learning = catch_up.CatchUp(store, MachineMonitor("fan", settings.machines["fan"]))
        while learning.monitor.catching_up:
            learning.learn_next_batch()
    return learning.monitor.wear


def test_replay_gives_the_flag_the_health_and_the_date(tmp_path):
    history, out = write_history(tmp_path / "h.csv", 3000, 600), tmp_path / "out.csv"
    options = history, "--config", filter_config(tmp_path, 600)
    *events, summary = records("replay", *options, "--out", out)
    table = pd.read_csv(out)
    assert list(table)[-5:] == [
        "wear",
        "health",
        "due:blocked",
        "due_low:blocked",
        "due_high:blocked",
    ]
    assert table.loc[100, "wear":].isna().all()
    assert table.loc[900, "wear":"due:blocked"].fillna(-1).tolist() == [0, 100, -1]
    assert table["wear"][1400:].all()
    assert table["due:blocked"].iloc[-1] == pytest.approx(3000 * 600, rel=0.1)
    assert {(event["kind"], event["change"]) for event in events} == {("wear", "raised")}
    assert summary["health"] == table["health"].iloc[-1] < 10
    assert summary["due"]["blocked"]["due_s"] == table["due:blocked"].iloc[-1]
    assert (
        "dp will reach 600 Pa in about 2" in forewarn("replay", *options).stdout.split("Summary")[1]
    )


def test_a_long_import_gives_a_reference_and_a_trend_at_once(tmp_path, monkeypatch):
    config = filter_config(tmp_path, 7200)
    printed = forewarn("import", write_history(tmp_path / "h.csv", 4400, 7200), "--config", config)
    assert "Health at the end is" in printed.stdout and "dp will reach 600 Pa" in printed.stdout
    wear = restarted_wear(config)
    assert wear.health < 5
    assert wear.dates()["blocked"].due_s == pytest.approx(1600 * 7200, rel=0.15)

    # As after an upgrade, only frames are left, and most are too old for the other learners.
    shutil.rmtree(tmp_path / "var" / "learned")
    monkeypatch.setattr(catch_up, "MAX_EXTRA_REPLAY_FRAMES", 100)
    rebuilt = restarted_wear(config)
    assert (rebuilt.health, rebuilt.dates()) == (wear.health, wear.dates())


def test_older_history_that_is_imported_later_becomes_the_reference(tmp_path):
    config = filter_config(tmp_path, 600)
    forewarn("import", write_history(tmp_path / "new.csv", 3000, 600, 2700), "--config", config)
    forewarn("import", write_history(tmp_path / "old.csv", 2700, 600), "--config", config)
    wear = restarted_wear(config)
    assert wear.health < 10
    assert wear.dates()["blocked"].due_s == pytest.approx(3000 * 600, rel=0.1)


def test_filling_a_gap_changes_neither_reference_nor_trend(tmp_path):
    config = filter_config(tmp_path, 600)
    table = pd.read_csv(write_history(tmp_path / "h.csv", 2000, 600))
    table.drop(range(600, 900)).to_csv(tmp_path / "gap.csv", index=False)
    forewarn("import", tmp_path / "gap.csv", "--config", config)
    before = restarted_wear(config)
    assert "Stored 300 " in forewarn("import", tmp_path / "h.csv", "--config", config).stdout
    after = restarted_wear(config)
    assert (after.health, after.dates()) == (before.health, before.dates()) != (100, {})


def test_the_agent_publishes_wear_everywhere_and_it_stands_until_accepted(
    tmp_path, plc, broker, start
):
    plc.registers, port, scada = [300], free_port(), broker.subscribe()
    mqtt = {"host": "127.0.0.1", "port": broker.port, "sparkplug": {"group": "plant"}}
    config = filter_config(tmp_path, 1, plc.port, mqtt=mqtt, web={"listen": f"127.0.0.1:{port}"})
    forewarn("import", write_history(tmp_path / "h.csv", 3000, 1), "--config", config)
    daemon, due_s = start(config), pytest.approx(3000, rel=0.15)

    (raised,) = eventually(lambda: scada.events(kind="wear"))
    assert (raised["priority"], raised["due_alarm"], raised["due_s"]) == ("low", "blocked", due_s)
    assert raised["due_low_s"] < raised["due_s"] < raised["due_high_s"]
    assert raised["growth_per_day"] == pytest.approx(0.1 * DAY, rel=0.1)
    frame = eventually(lambda: scada.payloads("telemetry"))[-1]
    assert (frame["wear"], frame["due"]["blocked"]["due_s"]) == (True, due_s)

    def sparkplug_value(name):
        ours = (each for each in list(scada.messages) if each.topic.endswith("/test/fan"))
        payloads = (Payload.FromString(each.payload) for each in ours if "spBv" in each.topic)
        metrics = (metric for each in payloads for metric in each.metrics if metric.name == name)
        return next((metric.double_value for metric in metrics if not metric.is_null), None)

    assert eventually(lambda: sparkplug_value("Due/blocked/due_s")) == due_s
    assert sparkplug_value("Wear/health") == pytest.approx(frame["health"], abs=0.5)
    with urllib.request.urlopen(f"http://127.0.0.1:{port}/metrics") as reply:
        families = text_string_to_metric_families(reply.read().decode())
    metrics = {sample.name: sample.value for each in families for sample in each.samples}
    assert metrics["forewarn_limit_due_seconds"] == due_s and metrics["forewarn_health"] < 10
    status = forewarn("status", "--config", config).stdout
    assert "warning, health" in status and "dp will reach 600 Pa in about" in status

    daemon.kill()
    daemon = start(config)
    eventually(lambda: (daemon.status() or {}).get("machines", {}).get("fan", {}).get("frame"))
    forewarn("accept", "--config", config)
    eventually(lambda: scada.events(kind="wear", change="cleared"))
    assert [event["change"] for event in scada.events(kind="wear")] == ["raised", "cleared"]
    daemon.kill()
    assert restarted_wear(config).health == 100


@needs_data
@pytest.mark.parametrize(
    ("file", "learn", "sensors"),
    [("turbofans/unit002", 94, None), ("bearing_slow/test2", 288, ["bearing1"])],
)
def test_recorded_wear_is_warned_of_well_before_the_failure(tmp_path, file, learn, sensors):
    path, out = DATA / "machines" / f"{file}.csv.gz", tmp_path / "out.csv"
    events = records("replay", path, "--learn", learn, "--out", out)
    wear = pd.read_csv(out)["wear"].fillna(0).to_numpy()
    assert not wear[: len(wear) // 2].any() and wear[int(0.8 * len(wear)) :].all()
    first = next(event for event in events if event.get("kind") == "wear")
    assert not sensors or [first["sensors"][0]["name"]] == sensors
