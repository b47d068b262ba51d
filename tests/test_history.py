"""Tests of `replay`, `import` and `export`."""

import csv
import io
import json
import re

import numpy as np
import pandas as pd
import pytest

from rig.agents import forewarn, records, write_config
from rig.waiting import eventually


@pytest.fixture
def history(tmp_path):
    """A CSV file in which `heat` ramps from 50 to 80 from frame 700, and `trip` is set at 730."""
    rows = 50 + 0.2 * np.random.default_rng(0).normal(size=(900, 2))
    rows[700:800, 0] += np.minimum(0.5 * np.arange(100), 30)
    times = pd.date_range("2026-03-01", periods=900, freq="min", name="time")
    table = pd.DataFrame(rows, times, ["heat", "flow"])
    table["trip"] = (np.arange(900) // 10 == 73).astype(int)
    table.to_csv(tmp_path / "history.csv")
    return tmp_path / "history.csv"


def write_oven_config(folder, port=1):
    sensors = {"heat": {"device": "plc", "address": 0}, "flow": {"device": "plc", "address": 1}}
    alarms = {"hot": {"sensor": "heat", "above": 70}}
    return write_config(
        folder,
        devices={"plc": {"type": "modbus-tcp", "host": "127.0.0.1", "port": port}},
        machines={"oven": {"learn": "8h", "sensors": sensors, "alarms": alarms}},
    )


def test_replay_writes_a_row_a_frame_and_ends_with_a_summary(history, tmp_path):
    out = tmp_path / "out.csv"
    output = forewarn("replay", history, "--learn", 480, "--event", "trip", "--out", out).stdout
    table = pd.read_csv(out)
    forecasts = [f"{name}+{ahead}" for name in ("heat", "flow") for ahead in (5, 10, 15)]
    scores = ["score", "p_value", "anomaly", "top_sensor"]
    risks, expected = ["risk:trip", "predicted:trip"], ["expected:heat", "expected:flow"]
    assert list(table) == ["time", *scores, *forecasts, *risks, *expected, "wear", "health"]
    assert len(table) == 900 and table["time"][0] == "2026-03-01T00:00:00Z"
    for columns, first in ((scores, 480), (forecasts, 31)):
        assert table[columns][:first].isna().all(axis=None)
        assert table[columns][first:].notna().all(axis=None)
    assert (table["top_sensor"][table["anomaly"] == 1] == "heat").all()
    assert "1 anomaly episode in the 7 h after learning" in output and "Led by heat" in output
    assert re.search(r"trip: 1 onset. 1 showed as an anomaly, typically 2\d min before", output)


def test_replay_with_a_config_gives_hits_and_lead_times(history, tmp_path):
    *events, summary = records("replay", history, "--config", write_oven_config(tmp_path))
    assert [event["kind"] for event in events][:3] == ["anomaly", "predicted", "limit"]
    (hot,) = summary["events"]
    assert (hot["onsets"], hot["warned"], hot["warnings"], hot["true_warnings"]) == (1, 1, 1, 1)
    assert 600 <= hot["median_lead_s"] <= 1800


def test_replay_says_when_the_history_is_too_short_to_learn_from(history):
    assert "smaller --learn" in forewarn("replay", history, "--learn", 1000).stdout


def test_replay_learns_from_a_third_of_a_short_history(history):
    summary = records("replay", history)[-1]
    assert summary["judged_frames"] == 600 and summary["anomaly_sensors"] == {"heat": 1}
    assert "first 300 (5 h) are taken as healthy" in summary["assumptions"][-1]["text"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--event", "tirp"], "did you mean 'trip'"),
        (["--out", "history.csv"], "is also an input"),
        (["--model", "."], "manifest.json"),
    ],
)
def test_a_bad_option_is_explained_and_the_history_file_is_unchanged(history, arguments, message):
    before = history.read_bytes()
    assert message in forewarn("replay", history, *arguments, code=2, cwd=history.parent).stderr
    assert history.read_bytes() == before


def test_imported_history_is_stored_once_learned_and_exported(history, tmp_path, plc, start):
    config = write_oven_config(tmp_path, plc.port)
    assert "900 frames of oven. Learning is complete" in (
        forewarn("import", history, "--config", config).stdout
    )
    assert "900 were there already" in forewarn("import", history, "--config", config).stdout
    exported = pd.read_csv(io.StringIO(forewarn("export", "--config", config).stdout))
    np.testing.assert_allclose(exported[["heat", "flow"]], pd.read_csv(history)[["heat", "flow"]])

    plc.registers = [99, 50]
    agent = start(config)
    eventually(lambda: agent.latest("oven", "heat") == 99)
    assert agent.status()["machines"]["oven"]["learned"] == 1
    assert "stop it" in forewarn("import", history, "--config", config, code=2).stderr
    agent.stop()
    (event,) = csv.DictReader(io.StringIO(forewarn("export", "events", "--config", config).stdout))
    assert (event["alarm"], event["change"], event["sensors"]) == ("hot", "raised", "heat")
    line = forewarn("export", "events", "--config", config, "--json").stdout
    assert json.loads(line)["id"] == event["id"]
