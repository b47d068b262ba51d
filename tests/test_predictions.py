"""Tests of the forecasts, warnings and drift reports that the pipeline produces."""

import itertools
from pathlib import Path

import numpy as np
import pytest

import forewarn_models
from forewarn.config.loading import load_config
from forewarn.core.monitor import MachineMonitor
from forewarn.core.pipeline import Pipeline
from forewarn.core.records import Assessment, Event
from forewarn_bridge.simulator.extruder import Extruder
from forewarn_bridge.simulator.faults import Disturbance
from forewarn_models.arrays import pack, unpack
from forewarn_models.bundle import Bundle, Manifest
from forewarn_models.forecast.forecaster import Forecaster
from forewarn_models.scoring import WarningScore, auc, rmse
from rig.agents import ROOT
from rig.pipelines import changes, machine, run, samples

NO_ANOMALY_ALARM = {"enabled": False}


def oven(sensors="heat other", **alarm):
    alarm = alarm or {"sensor": "heat", "above": 70}
    return machine(sensors, learn="8h", anomaly=NO_ANOMALY_ALARM, alarms={"hot": alarm})


def warming_rows(frames=900, seed=0):
    """Returns rows whose first sensor rises by 0.5 a frame from frame 700, to 70 at frame 740."""
    rows = 50 + 0.2 * np.random.default_rng(seed).normal(size=(frames, 2))
    rows[700:, 0] += np.minimum(0.5 * np.arange(frames - 700), 30)
    return rows


def sine_rows(frames, period=60.0, seed=0):
    phase = np.cumsum(2 * np.pi / np.broadcast_to(period, frames))
    return (
        50 + 5 * np.sin(phase)[:, None] + 0.3 * np.random.default_rng(seed).normal(size=(frames, 1))
    )


def predictions(events):
    return [event for event in events if event.key.kind == "predicted"]


def test_a_limit_alarm_is_predicted_with_no_training():
    assessments, events = run(oven(), warming_rows(), 60)
    assert all(each.forecast is None for each in assessments[:480])
    raised, cleared = predictions(events)
    ((alarm_time, _),) = changes(events)
    finding = raised.alarm.finding
    assert 600 <= alarm_time - raised.time <= 1800
    assert finding.horizon_s == pytest.approx(alarm_time - raised.time, abs=300)
    assert finding.key.alarm == "hot" and finding.sensors[0].name == "heat"
    assert cleared.alarm.finding.message == "hot has come, as predicted"


def test_a_warning_is_withdrawn_when_the_danger_passes():
    rows = warming_rows()
    rows[734:, 0] = rows[733 - np.arange(166), 0]
    _, events = run(oven(), rows, 60)
    assert not changes(events)
    assert [event.change for event in events] == ["raised", "cleared"]
    assert events[1].alarm.finding.message == "hot is no longer expected"


def test_a_noisy_sensor_well_inside_its_limit_is_never_warned_of():
    rows = 60 + 2 * np.random.default_rng(0).normal(size=(6000, 2))
    assert not run(oven(), rows, 60)[1]


def test_a_missing_sensor_gets_no_prediction_and_does_not_affect_the_others():
    rows = warming_rows()
    rows[720:, 0] = np.nan
    assessments, events = run(oven(), rows, 60)
    assert not events and "hot" not in assessments[720].risks
    assert np.isnan(assessments[730].forecast[:, 0]).all()
    assert np.isfinite(assessments[730].forecast[:, 1]).all()
    rows = warming_rows()
    rows[600:, 1] = np.nan
    assert predictions(run(oven(), rows, 60)[1])


def test_a_scheduled_set_point_change_predicts_a_deviation_alarm():
    rows = warming_rows()[:700]
    rows[:, 1] = 50
    planned = {"at": "1970-01-01T11:30:00Z", "value": 80}
    sensors = {"heat": {}, "target": {"role": "setpoint", "schedule": [planned]}}
    assessments, _ = run(oven(sensors, sensor="heat", setpoint="target", margin=5), rows, 60)
    assert assessments[680].forecast[:, 1].tolist() == [50] * 9 + [80] * 6
    assert assessments[680].predicted == {"hot": 600} and not assessments[670].predicted


def test_forecasts_beat_persistence_and_nine_in_ten_values_lie_in_their_interval():
    rows = sine_rows(4000)
    assessments, _ = run(machine(learn="8h", anomaly=NO_ANOMALY_ALARM), rows, 60)
    forecast, margin = (
        np.array([getattr(each, name)[-1] for each in assessments[1500:-15]])
        for name in ("forecast", "margin")
    )
    errors = forecast - rows[1515:]
    assert rmse(errors) < 0.15 * rmse(rows[1500:-15] - rows[1515:])
    assert 0.87 <= np.mean(abs(errors) <= margin) <= 0.93


def test_no_forecast_depends_on_a_later_value():
    rows = warming_rows()
    whole, part = (run(oven(), rows[:length], 60)[0] for length in (900, 725))
    assert (whole[724].forecast == part[724].forecast).all() and whole[724].risks == part[724].risks


def test_a_restart_changes_no_risk_and_repeats_no_event():
    def outputs(restart_at):
        pipeline, seen = Pipeline([MachineMonitor("m", oven())]), []
        for count, sample in enumerate(samples(warming_rows(), 60)):
            if count == restart_at:
                monitor = pipeline.monitors["m"]
                state, monitor.predictions = (
                    pack(monitor.predictions.state()),
                    MachineMonitor("m", oven()).predictions,
                )
                monitor.predictions.restore(unpack(state))
            seen += pipeline.feed(sample)
        risks = [each.risks for each in seen if isinstance(each, Assessment)]
        return risks, [each for each in seen if isinstance(each, Event)]

    assert outputs(None) == outputs(500) == outputs(735) == outputs(750)


@pytest.fixture(scope="module")
def sine_bundle():
    forecaster, rows = Forecaster(1, 60), sine_rows(3000)
    forecast_windows = [forecaster.update(60.0 * n, row)[0] for n, row in enumerate(rows)]
    errors = np.array([each.forecast[0, -1] for each in forecast_windows[2000:-15]]) - rows[2015:]
    ridge = {k.removeprefix("ridge/"): v for k, v in forecaster.state().items() if "ridge/" in k}
    manifest = Manifest(
        sensors=("a",),
        setpoints=(),
        step=60,
        window=48,
        horizon=15,
        scaling={},
        period=("", ""),
        forecaster="ridge",
        errors=rmse(errors).tolist(),
    )
    return Bundle(manifest, {"forecaster.npz": pack(ridge)})


@pytest.mark.parametrize("frames_to_change", [1, 3000], ids=["sudden", "gradual"])
def test_drift_is_reported_and_corrected_by_refitting(sine_bundle, frames_to_change):
    period = np.interp(np.arange(8000), [1500, 1500 + frames_to_change], [60, 37])
    rows = sine_rows(8000, period, seed=1)
    assessments, events = run(machine(anomaly=NO_ANOMALY_ALARM), rows, 60, sine_bundle)
    assert {event.key for event in events} == {("m", "drift", "system")}
    assert (
        events[0].time > 1500 * 60 and "Drift, most of all in a" in events[0].alarm.finding.message
    )
    assert events[-1].change == "cleared" and "won on held-back" in events[-1].alarm.finding.message
    forecast = np.array([each.forecast[-1] for each in assessments[7000:-15]])
    assert rmse(forecast - rows[7015:]) < 1.5 * sine_bundle.manifest.errors[0]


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
    assert (
        WarningScore.from_flags(
            np.ones(400, bool), flags_between((20, 25), (300, 305)), 15
        ).f1_score
        < 0.25
    )


def test_auc_counts_ties_as_half_and_unknowns_as_lowest():
    assert auc(np.array([0.5, 0.5, np.nan, 0.1]), np.array([True, False, True, False])) == 0.375
