"""Tests of the forecasts, warnings and drift reports that the pipeline produces."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import forewarn_models
from forewarn.config.loading import load_config
from forewarn.core.monitor import MachineMonitor
from forewarn.core.payloads import telemetry_payload
from forewarn.core.pipeline import Pipeline
from forewarn_bridge.simulator.extruder import Extruder
from forewarn_bridge.simulator.faults import Disturbance
from forewarn_models.arrays import pack, unpack
from forewarn_models.bundle import Bundle, Manifest
from forewarn_models.scoring import WarningScore, auc, rmse
from forewarn_models.train.dataset import Dataset
from forewarn_models.train.hindcast import Hindcast
from rig.agents import ROOT, forewarn, write_config
from rig.pipelines import assessments_and_events, changes, machine, run, samples

NO_ANOMALY_ALARM = {"enabled": False}


def oven(sensors="heat other", horizon="15m", **alarm):
    alarm = alarm or {"sensor": "heat", "above": 70}
    return machine(sensors, horizon=horizon, anomaly=NO_ANOMALY_ALARM, alarms={"hot": alarm})


def warming_rows(frames=500, seed=0):
    """Returns rows whose first sensor rises by 0.5 a frame from frame 300, to 70 at frame 340."""
    rows = 50 + 0.2 * np.random.default_rng(seed).normal(size=(frames, 2))
    rows[300:, 0] += np.minimum(0.5 * np.arange(frames - 300), 30)
    return rows


def follower_rows(frames, gain=1.0, seed=0):
    """Returns rows whose second sensor repeats the first 15 frames later, times `gain`."""
    steps = np.random.default_rng(seed).normal(size=frames + 15)
    return np.column_stack([steps[15:].cumsum(), (gain * steps[:-15]).cumsum()])


def predictions(events):
    return [event for event in events if event.key.kind == "predicted"]


def test_a_limit_alarm_is_predicted_with_no_training():
    assessments, events = run(oven(), warming_rows(), 60)
    assert assessments[30].forecast is None and assessments[31].risks.keys() == {"hot"}
    raised, cleared = predictions(events)
    ((alarm_time, _),) = changes(events)
    finding = raised.alarm.finding
    assert 600 <= alarm_time - raised.time <= 1800
    assert finding.horizon_s == pytest.approx(alarm_time - raised.time, abs=300)
    assert finding.key.alarm == "hot" and finding.sensors[0].name == "heat"
    assert cleared.alarm.finding.message == "hot has come, as predicted"


def test_a_warning_is_withdrawn_when_the_danger_passes():
    rows = warming_rows()
    rows[334:, 0] = rows[333 - np.arange(166), 0]
    _, events = run(oven(), rows, 60)
    assert not changes(events)
    assert [event.change for event in events] == ["raised", "cleared"]
    assert events[1].alarm.finding.message == "hot is no longer expected"


def test_a_noisy_sensor_well_inside_its_limit_is_never_warned_of():
    rows = 60 + 2 * np.random.default_rng(0).normal(size=(3000, 2))
    assert not run(oven(), rows, 60)[1]


def test_a_missing_sensor_gets_no_prediction_and_does_not_affect_the_others():
    rows = warming_rows()
    rows[320:, 0] = np.nan
    assessments, events = run(oven(), rows, 60)
    assert not events and "hot" not in assessments[320].risks
    assert np.isnan(assessments[330].forecast[:, 0]).all()
    assert np.isfinite(assessments[330].forecast[:, 1]).all()
    rows = warming_rows()
    rows[200:, 1] = np.nan
    assert predictions(run(oven(), rows, 60)[1])


def test_a_scheduled_set_point_change_predicts_a_deviation_alarm():
    rows = warming_rows()[:300]
    rows[:, 1] = 50
    planned = {"at": "1970-01-01T04:50:00Z", "value": 80}
    sensors = {"heat": {}, "target": {"role": "setpoint", "schedule": [planned]}}
    assessments, _ = run(oven(sensors, sensor="heat", setpoint="target", margin=5), rows, 60)
    assert assessments[280].forecast[:, 1].tolist() == [50] * 9 + [80] * 6
    assert assessments[280].predicted == {"hot": 600} and not assessments[270].predicted


def test_a_limit_alarm_is_predicted_in_the_first_hour():
    _, events = run(oven(), warming_rows()[280:], 60)
    ((alarm_time, _),) = changes(events)
    assert alarm_time <= 3720 and alarm_time - predictions(events)[0].time >= 300


def test_a_long_horizon_warns_of_a_slow_rise_over_an_hour_ahead():
    rows = warming_rows(800)
    rows[300:, 0] = rows[300:, 1] + 0.05 * np.arange(500)
    assessments, events = run(oven(horizon="2h"), rows, 60)
    raised, alarm_time = predictions(events)[0], changes(events)[0][0]
    assert 3600 < alarm_time - raised.time < 3 * 3600
    assert 3600 < raised.alarm.finding.horizon_s <= 7200
    forecast = telemetry_payload(assessments[500], ["heat", "other"])["forecast"]["heat"]
    assert list(forecast) == ["+5", "+10", "+15", "+120"]
    assert forecast["+120"] == pytest.approx(66, abs=2.5)


def test_peaks_that_cross_the_limit_within_frames_raise_its_risk():
    def last_risk(peak):
        rows = 68 + np.random.default_rng(0).normal(size=(1600, 2))
        rows[::160, 0], rows[1::160, 0] = 68 + peak, 68 - peak
        return run(oven(sensor="heat", above=72), rows[:1590], 15)[0][-1].risks["hot"]

    assert last_risk(5) > 3 * last_risk(0)


@pytest.mark.parametrize(
    ("machine_keys", "alarm_keys"),
    [
        ({"running_when": {"sensor": "other", "above": 1}}, {}),
        ({}, {"suppress_when": {"sensor": "other", "below": 1}}),
    ],
    ids=["stopped", "suppressed"],
)
def test_a_limit_that_is_passed_only_at_stops_does_not_gain_risk(machine_keys, alarm_keys):
    rows = 50 + np.random.default_rng(0).normal(size=(600, 2))
    rows[np.arange(600) % 50 >= 44] = 0
    alarms = {"low": {"sensor": "heat", "below": 46} | alarm_keys}
    pipeline = Pipeline([MachineMonitor("m", machine("heat other", alarms=alarms, **machine_keys))])
    list(pipeline.run(samples(rows, 60)))
    state = pipeline.monitors["m"].predictions.state()
    assert [value < 0 for key, value in state.items() if key.endswith("/offset")] == [True]


@pytest.mark.parametrize("horizon", ["15m", "2h"])
def test_a_valve_that_saturates_at_its_limit_gets_no_standing_warning(horizon):
    rows = np.minimum(101 + 3 * np.sin(np.arange(500) / 6), 100)
    assessments, _ = run(oven("heat", horizon, sensor="heat", above=100), rows, 60)
    assert not any(each.predicted for each in assessments[300:])


def test_telemetry_names_each_sensor_from_the_first_forecast_on_even_without_values():
    rows = 50 + np.random.default_rng(0).normal(size=(60, 2))
    rows[50:] = np.nan
    assessments, _ = run(oven(), rows, 60)
    early, first, missing = (telemetry_payload(assessments[n], "ab") for n in (30, 31, 55))
    for key in "forecast", "margin":
        assert early[key] is None and first[key]["a"]["+15"] > 0
        assert missing[key] == {name: {"+5": None, "+10": None, "+15": None} for name in "ab"}


def test_no_forecast_depends_on_a_later_value():
    rows = warming_rows()
    whole, part = (run(oven(), rows[:length], 60)[0] for length in (500, 325))
    assert (whole[324].forecast == part[324].forecast).all() and whole[324].risks == part[324].risks


def test_a_restart_changes_no_risk_and_repeats_no_event():
    def outputs(restart_at):
        pipeline, seen = Pipeline([MachineMonitor("m", oven())]), []
        for count, sample in enumerate(samples(warming_rows(), 60, size=5)):
            if 5 * count == restart_at:
                monitor = pipeline.monitors["m"]
                state = pack(monitor.predictions.state())
                monitor.predictions = MachineMonitor("m", oven()).predictions
                monitor.predictions.restore(unpack(state))
            seen += pipeline.feed(sample)
        assessments, events = assessments_and_events(seen)
        return [each.risks for each in assessments], events

    assert outputs(None) == outputs(100) == outputs(335) == outputs(350)


@pytest.fixture(scope="module")
def follower_bundle():
    rows = follower_rows(4000)
    frames = ((60.0 * count, row, np.zeros(0, bool)) for count, row in enumerate(rows))
    hindcast = Hindcast.run("ridge", Dataset.collect("ab", (), (), 60, frames), 48)
    manifest = Manifest(
        sensors=("a", "b"),
        setpoints=(),
        step=60,
        window=48,
        horizon=15,
        scaling={},
        period=("", ""),
        forecaster="ridge",
        errors=rmse(hindcast.errors(np.arange(3000, 4000))).tolist(),
    )
    return Bundle(manifest, {"forecaster.npz": pack(hindcast.ridge.state())})


@pytest.mark.parametrize("frames_to_change", [1, 1500], ids=["sudden", "gradual"])
def test_drift_is_reported_and_corrected_by_refitting(follower_bundle, frames_to_change):
    gain = np.interp(np.arange(4500), [500, 500 + frames_to_change], [1, -1])
    rows = follower_rows(4500, gain, seed=1)
    settings = machine("a b", anomaly=NO_ANOMALY_ALARM, wear={"enabled": False})
    assessments, events = run(settings, rows, 60, follower_bundle)
    assert {event.key for event in events} == {("m", "drift", "system")}
    assert events[0].time > 500 * 60
    assert "Drift, most of all in b" in events[0].alarm.finding.message
    assert events[-1].change == "cleared" and "won on held-back" in events[-1].alarm.finding.message
    forecast = np.array([each.forecast[-1] for each in assessments[4000:-15]])
    assert rmse(forecast - rows[4015:])[1] < 2 * follower_bundle.manifest.errors[1]


def test_a_sensor_outside_the_bundle_starts_later_and_both_reach_the_horizon(follower_bundle):
    settings = machine("new a b", horizon="1h", alarms={"hot": {"sensor": "new", "above": 70}})
    rows = np.column_stack([warming_rows()[:40, 0], follower_rows(40)])
    assessments, _ = run(settings, rows, 60, follower_bundle)
    assert np.isfinite(assessments[10].forecast).all(axis=0).tolist() == [False, True, True]
    assert not assessments[10].risks and assessments[35].risks["hot"] < 0.05
    assert assessments[35].forecast.shape == (60, 3)
    assert assessments[35].forecast[-1, 0] == pytest.approx(50, abs=1)


def test_replay_writes_the_forecast_at_a_long_horizon(tmp_path):
    times = pd.date_range("2026", periods=60, freq="min", name="time")
    pd.DataFrame({"heat": 50 + np.arange(60) / 10}, times).to_csv(tmp_path / "in.csv")
    config = write_config(
        tmp_path,
        devices={"plc": {"type": "modbus-tcp", "host": "127.0.0.1"}},
        machines={"m": {"horizon": "40m", "sensors": {"heat": {"device": "plc", "address": 0}}}},
    )
    forewarn("replay", tmp_path / "in.csv", "--config", config, "--out", tmp_path / "out.csv")
    last = pd.read_csv(tmp_path / "out.csv").filter(like="heat+").iloc[-1].to_dict()
    assert last == pytest.approx({f"heat+{n}": 55.9 + n / 10 for n in (5, 10, 15, 40)}, abs=1)


def test_an_unfamiliar_period_gives_one_system_alarm_and_no_prediction():
    bundle = Bundle.read(Path(forewarn_models.__file__).with_name("extruder_bundle"))
    extruder = Extruder(7, iter([Disturbance("recipe", 1e9, 1)]))
    rows = np.array(list(itertools.islice(extruder, 360 * 20))).reshape(360, 20, -1).mean(axis=1)
    rows[100:160, 1:11] += 7 * np.sin(np.arange(60) / 1.3)[:, None]
    settings = load_config(ROOT / "config.toml").machines["extruder"]
    _, events = run(settings, rows, 60, bundle)
    reported = [
        (e.key.alarm, e.change) for e in events if e.key.alarm in ("unfamiliar", "die_2_heater")
    ]
    assert reported == [("unfamiliar", "raised"), ("unfamiliar", "cleared")]


def flags_between(*pairs):
    flags = np.zeros(400, bool)
    for start, end in pairs:
        flags[start:end] = True
    return flags


def test_onsets_leads_and_true_warnings_are_counted_as_defined():
    # The second alarm follows the first too soon to count as an onset.
    on = flags_between((100, 105), (120, 125), (200, 205), (300, 305))
    predicted = flags_between((20, 25), (90, 100), (196, 200), (265, 281))
    score = WarningScore.from_flags(predicted, on, 15)
    assert score.onsets.tolist() == [100, 200, 300] and score.leads.tolist() == [10, 35]
    assert (score.warnings, score.true_warnings) == (4, 2)
    always = WarningScore.from_flags(np.ones(400, bool), flags_between((20, 25), (300, 305)), 15)
    assert always.f1_score < 0.25


def test_auc_counts_ties_as_half_and_unknowns_as_lowest():
    assert auc(np.array([0.5, 0.5, np.nan, 0.1]), np.array([True, False, True, False])) == 0.375
