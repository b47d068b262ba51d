"""Tests of `forewarn train` and `forewarn evaluate`, on tiny machines."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from forewarn_models.bundle import Bundle
from forewarn_models.train.dataset import Dataset
from forewarn_models.train.options import TrainingOptions
from rig import agents
from rig.agents import write_config
from rig.in_process import forewarn, records, trains
from rig.pipelines import changes, machine, run

pytestmark = trains
TINY_MODEL_OPTIONS = ("--epochs", 2, "--units", 8, "--filters", 4)


def boiler(frames, seed):
    """Returns a recording in which `heat` ramps up at intervals, and `trip` is on above 60."""
    rng = np.random.default_rng(seed)
    times = pd.date_range(f"202{seed}", periods=frames, freq="min", name="time")
    rows = pd.DataFrame(50 + 0.3 * rng.normal(size=(frames, 2)), times, ["heat", "flow"])
    for start in range(100, frames - 100, 150):
        start += rng.integers(50)
        rows.iloc[start : start + 40, 0] += np.linspace(0, 14, 40)
    return rows.assign(trip=(rows["heat"] > 60).astype(int))


def write_csv(rows, path):
    rows.to_csv(path)
    return path


def test_a_bundle_is_trained_evaluated_and_replayed_on_a_file_without_its_event(tmp_path):
    early, bundle = write_csv(boiler(2000, 0), tmp_path / "early.csv"), tmp_path / "bundle"
    options = ("--event", "trip", "--forecaster", "lstm", *TINY_MODEL_OPTIONS)
    output = agents.forewarn("train", early, *options, "--out", bundle).stdout
    for method in (
        "persistence",
        "var",
        "plain ridge",
        "ridge",
        "rule",
        "trees",
        "resnet",
        "multi",
    ):
        assert f" {method}" in output
    assert "trip: rule." in output and "Forecaster: lstm." in output
    assert "if the alarm stays as it is" in output and "Careful" not in output

    late, report = write_csv(boiler(1000, 1), tmp_path / "late.csv"), tmp_path / "report.html"
    costs = ("--miss-cost", 1000, "--false-alarm-cost", 50)
    *forecasts, trip, sizes = records(
        "evaluate", late, "--model", bundle, *costs, "--report", report
    )
    assert {record["horizon"] for record in forecasts} == {5, 10, 15}
    assert forecasts[-1]["rmse"] < forecasts[-1]["persistence_rmse"]
    assert trip["onsets"] == trip["warned"] == 6 and trip["auc"] > 0.95
    assert trip["saved"] == 6000 - 50 * (trip["warnings"] - trip["true_warnings"])
    assert sizes["quantised_ratio"] == pytest.approx(sizes["float_ratio"], rel=0.02)
    assert 'data-plot="forecasts"' in report.read_text()

    without_event, out = write_csv(boiler(1000, 1).drop(columns="trip"), late), tmp_path / "out.csv"
    forewarn("replay", without_event, "--model", bundle, "--out", out)
    assert (pd.read_csv(out)["predicted:trip"].diff() > 0).sum() == trip["warnings"]


def test_training_without_a_network_does_not_load_tensorflow(tmp_path):
    file = write_csv(boiler(700, 0), tmp_path / "past.csv")
    options = ["--event", "trip", "--forecaster", "ridge", "--method", "rule", "--out", "bundle"]
    script = f"""
import sys
from forewarn.cli import forewarn
forewarn(["train", {str(file)!r}, *{options}], standalone_mode=False)
assert "tensorflow" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert Bundle.read(tmp_path / "bundle").manifest.predictors[0].method == "rule"


def test_training_can_use_the_agent_s_database_instead_of_files(tmp_path):
    sensors = {name: {"device": "plc", "address": n} for n, name in enumerate(boiler(1, 0))}
    sensors["trip"]["role"] = "event"
    alarms = {"cold": {"sensor": "heat", "below": 0}}
    config = write_config(
        tmp_path,
        devices={"plc": {"type": "modbus-tcp", "host": "127.0.0.1"}},
        machines={"boiler": {"sensors": sensors, "alarms": alarms}},
    )
    forewarn("import", write_csv(boiler(1000, 0), tmp_path / "past.csv"), "--config", config)
    options = ("--forecaster", "ridge", "--method", "trees", "--out", tmp_path / "bundle")
    assert "'cold' starts 0 times" in forewarn("train", "--config", config, *options).stdout
    manifest = json.loads((tmp_path / "bundle" / "manifest.json").read_text())
    assert manifest["sensors"] == ["heat", "flow"]
    assert [(m["method"], m["outputs"]) for m in manifest["predictors"]] == [("trees", ["trip"])]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (boiler(300, 0), "needs 500 usable frames (8.3 h"),
        (boiler(900, 0).assign(trip=0), "'trip' starts 0 times, and 3 are needed"),
    ],
)
def test_too_little_data_gets_a_message_with_how_much_is_needed(tmp_path, rows, message):
    file, bundle = write_csv(rows, tmp_path / "short.csv"), tmp_path / "bundle"
    assert message in forewarn("train", file, "--event", "trip", "--out", bundle, code=2).stderr
    assert not bundle.exists()


def test_train_says_when_a_predictor_loses_to_the_alarm_staying_as_it_is():
    from forewarn_models.train.bundling import train

    rows, lines = boiler(900, 0), []
    rows["trip"] = np.arange(900) % 130 > 60  # It lasts, and no sensor shows it.
    options = TrainingOptions(forecaster="ridge", methods=("trees",), report=lines.append)
    scores = train(dataset(rows), options).manifest.scores["f1"]["trip"]
    assert 'trees loses to the baseline "the alarm stays as it is"' in lines[-1]
    assert scores["overall"] < scores["baseline"] == pytest.approx(0.9, abs=0.02)


def test_the_baseline_gets_no_credit_for_the_gap_after_a_sudden_failure():
    from forewarn_models.train.bundling import train

    phase = np.arange(900) % 100
    rows = boiler(900, 0).assign(trip=phase == 50)[(phase <= 50) | (phase > 53)]
    options = TrainingOptions(horizon=1, forecaster="ridge", methods=("jump",))
    assert train(dataset(rows), options).manifest.scores["f1"]["trip"]["baseline"] == 0


def dataset(rows):
    times = (time.timestamp() for time in rows.index)
    values, flags = rows[["heat", "flow"]].to_numpy(), rows[["trip"]].to_numpy() > 0
    return Dataset.collect(
        ["heat", "flow"], (), ["trip"], 60, zip(times, values, flags, strict=True)
    )


def test_nothing_is_learned_across_a_gap_or_the_split():
    before, after = boiler(600, 0).assign(heat=1.0, trip=0), boiler(600, 1).assign(heat=2.0, trip=1)
    data = dataset(pd.concat([before, after]))
    assert (data.series.past(np.array([610]), 48)[0, :, 0] == 2).all()
    assert np.isnan(data.changes(np.arange(585, 600))).all()
    assert not data.event_ahead("trip", np.arange(600), 15).any()
    assert data.split[0].max() + 15 < data.split[1].min()


def test_the_same_seed_gives_the_same_bundle():
    from forewarn_models.train.bundling import train

    options = TrainingOptions(forecaster="cnn", methods=("trees",), units=4, epochs=1)
    first, second = (train(dataset(boiler(700, 0)), options) for _ in range(2))
    assert first.manifest == second.manifest
    assert first.network("forecaster").known_output().any()
    assert first.files["forecaster.tflite"] == second.files["forecaster.tflite"]


def test_the_spread_lstm_is_pooled_over_machines_of_any_size(tmp_path):
    def vibration(frames, seed, size):
        rough = np.arange(frames) % 900 >= 780
        noise = np.random.default_rng(seed).normal(size=frames) * np.where(rough, 5, 1)
        return boiler(frames, seed)[[]].assign(shake=size * (10 + noise))

    files = [write_csv(vibration(2700, n, 100**n), tmp_path / f"{n}.csv") for n in range(2)]
    options = ("--spread", "shake", "--forecaster", "ridge", "--epochs", 5)
    forewarn("train", *files, *options, "--out", tmp_path / "bundle")
    sensors = {"shake": {"detectors": ["spread_lstm"]}}
    settings = machine(sensors, learn="8h", anomaly={"enabled": False})
    rows, bundle = vibration(1100, 5, 7).to_numpy(), Bundle.read(tmp_path / "bundle")
    (raised, _), (cleared, _) = changes(run(settings, rows, 60, bundle)[1], "anomaly")
    assert 780 < raised / 60 < 840 < cleared / 60 < 990
