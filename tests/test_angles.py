"""Tests of the sensor role `angle`. Its test in a live agent is in test_counters.py."""

import numpy as np
import pandas as pd
import pytest

from forewarn.core.blocks import Assessments
from forewarn.core.monitor import MachineMonitor
from forewarn.core.pipeline import Pipeline
from forewarn.history.forecast_errors import ForecastErrorSums
from forewarn.store import learned_state
from forewarn_models.bundle import Bundle, BundleError
from rig.agents import write_config
from rig.in_process import forewarn, records, trains
from rig.pipelines import assessments_and_events, changes, machine, run, samples

ANGLE = {"role": "angle", "unit": "°"}
FRAMES = 2000


def turbine(role=ANGLE, **settings):
    return machine({"vane": role, "heat": {}}, **{"learn": "8h"} | settings)


def noise(size, seed=0, frames=FRAMES):
    return np.random.default_rng(seed).normal(0, size, frames)


def with_heat(angles):
    return np.column_stack([angles, 80 + noise(1, 99, len(angles))])


def distance(first, second):
    return abs((np.subtract(first, second) + 180) % 360 - 180)


def raised(events):
    return [event.alarm.finding for event in events if event.change == "raised"]


@pytest.mark.parametrize(
    ("angles", "mean"),
    [
        ([350, 10], 0),
        ([-10, 10], 0),
        ([340, 10], 355),
        ([-20, -10], -15),
        ([170, -160], -175),
        ([360, 360], 0),
        ([123.4, 123.4, 123.4], 123.4),
        ([np.nan, 359.9], 359.9),
        ([np.nan], np.nan),
    ],
)
def test_a_frame_holds_the_circular_mean_in_the_sensor_s_own_range(angles, mean):
    (assessment,), _ = run(machine({"vane": ANGLE}), angles)
    np.testing.assert_equal(assessment.frame.mean, [mean])


@pytest.mark.parametrize(("centre", "lowest"), [(0, 0), (180, -180)])
def test_a_steady_angle_at_the_end_of_its_range_is_judged_like_a_measurement(centre, lowest):
    angles, shift = centre + noise(2), {"detectors": ["shift"]}
    read = (angles - lowest) % 360 + lowest
    assessments, events = run(turbine(ANGLE | shift), with_heat(read), 60)
    plain, _ = run(turbine(shift), with_heat(angles), 60)
    assert raised(events) == []
    for field in ("expected", "forecast"):
        found, wanted = (
            np.array([getattr(each, field)[..., 0] for each in results[500:]])
            for results in (assessments, plain)
        )
        assert lowest <= found.min() and found.max() < lowest + 360
        assert distance(found, wanted).max() < 0.05


@pytest.mark.parametrize("jump", [20, -20, 180])
def test_a_jump_of_a_steady_angle_is_an_anomaly_until_it_comes_back(jump):
    angles = noise(2)
    angles[1000:1200] += jump
    assessments, events = run(turbine(), with_heat(angles % 360), 60)
    (finding,) = raised(events)
    assert finding.message.startswith("vane suddenly turned to")
    assert "360" not in finding.message
    vane = finding.sensors[0]
    assert 0 <= vane.value < 360 and distance(vane.value, jump) < 5
    assert 0 <= vane.expected < 360 and distance(vane.expected, 0) < 5
    assert assessments[1190].anomaly and not assessments[1250].anomaly


def test_a_steady_angle_may_come_back_the_other_way_round():
    angles = noise(2)
    angles[1000:1100] += 150
    angles[1100:1200] += 200
    assessments, _ = run(turbine(), with_heat(angles % 360), 60)
    assert assessments[1190].anomaly
    assert not any(each.anomaly for each in assessments[1250:])


def wind(frames=FRAMES):
    """Returns a direction that wanders right round the circle."""
    direction = 350 + (noise(5, 3, frames) + 0.3).cumsum()
    assert np.ptp(direction) > 360
    return direction


def test_the_wind_may_go_round_with_a_nacelle_that_follows_it():
    direction = wind()
    rows = np.column_stack([direction + noise(3, 1), with_heat(direction + 20 + noise(1, 2))])
    rows[:, :2] %= 360
    settings = machine({"wind": ANGLE, "nacelle": ANGLE, "heat": {}}, learn="8h")
    assessments, events = run(settings, rows, 60)
    assert raised(events) == []
    assert distance([each.expected[0] for each in assessments[500:]], rows[500:, 0]).mean() < 5
    forecasts = np.array([each.forecast[4, 0] for each in assessments[500:-5]])
    assert forecasts.min() >= 0 and forecasts.max() < 360
    persistence = distance(rows[500:-5, 0], rows[505:, 0])
    assert distance(forecasts, rows[505:, 0]).max() < 1.2 * persistence.max()


def test_the_wind_may_turn_during_a_gap_but_a_sudden_turn_is_an_anomaly():
    direction = wind() / 2
    direction[1000:] += 150
    assert "vane" in raised(run(turbine(), with_heat(direction % 360), 60)[1])[0].message
    direction[900:1000] = np.nan
    assert raised(run(turbine(), with_heat(direction % 360), 60)[1]) == []


def test_a_steady_angle_that_drifts_across_north_is_wear():
    angles = 357 + noise(1) + np.maximum(np.arange(FRAMES) - 400, 0) / 100
    findings = raised(run(turbine(step="10m", learn="2d"), with_heat(angles % 360), 600)[1])
    vane = [each for each in findings if each.key.kind == "wear"][-1].sensors[0]
    assert vane.name == "vane" and 0 < vane.value < 15
    assert vane.expected == pytest.approx(357, abs=2)


def test_a_restart_changes_no_result():
    rows, first, second = with_heat(wind() % 360), *(MachineMonitor("m", turbine()) for _ in "12")
    list(Pipeline([first]).run(samples(rows[:1500], 60)))
    learned_state.restore(second.learners, learned_state.snapshot(first.learners, 0))
    went_on, restarted = (
        assessments_and_events(Pipeline([each]).run(samples(rows[1500:], 60, 1500 * 60)))[0]
        for each in (first, second)
    )
    for field in ("score", "expected", "forecast", "health"):
        np.testing.assert_equal(
            *([getattr(a, field) for a in each] for each in (went_on, restarted))
        )


@pytest.mark.parametrize(
    "limit",
    [
        {"below": -20, "above": 20},
        {"setpoint": 0, "margin": 20},
        {"setpoint": "wind", "margin": 20},
    ],
)
def test_a_limit_with_two_ends_is_an_arc(limit):
    settings = machine({"vane": ANGLE, "wind": ANGLE}, alarms={"off": {"sensor": "vane"} | limit})
    _, events = run(settings, [[350, 1], [10, 359], [330, 0], [355, 2], [25, 358]])
    assert changes(events) == [(2, "raised"), (3, "cleared"), (4, "raised")]


def test_the_error_of_a_forecast_is_the_shorter_way_round():
    errors = ForecastErrorSums(2, 60)
    blocks = samples(with_heat(noise(2) % 360), 60)
    for result in Pipeline([MachineMonitor("m", turbine())]).run(blocks):
        if isinstance(result, Assessments):
            errors.add(result)
    for sums in (errors.model, errors.persistence):
        assert (sums["absolute"] / sums["count"])[:, 0].max() < 3


@pytest.fixture
def imported(tmp_path):
    """The config of a database with a day of an angle that reads 358 and 2 by turns."""
    times = pd.date_range("2026-03-01", periods=1440, freq="min", name="time")
    angles = (np.resize([-2, 2], 1440) + noise(0.5, frames=1440)) % 360
    pd.DataFrame(with_heat(angles), times, ["vane", "heat"]).to_csv(tmp_path / "history.csv")
    alarms = {"off": {"sensor": "vane", "setpoint": 0, "margin": 20}}
    settings = {"sensors": {"vane": ANGLE, "heat": {}}, "alarms": alarms}
    config = write_config(tmp_path, machines={"m": settings})
    forewarn("import", tmp_path / "history.csv", "--config", config)
    return config


@pytest.mark.parametrize(("period", "count"), [("hour", 24), ("day", 1)])
def test_a_summary_holds_the_circular_mean(imported, period, count):
    means = [each["vane"] for each in records("export", "--config", imported, "--summary", period)]
    assert len(means) == count and all(0 <= mean < 360 for mean in means)
    assert distance(means, 0).max() < 0.5


@trains
def test_a_bundle_serves_on_either_side_of_north_and_only_for_an_angle(imported, tmp_path):
    forewarn("train", "--config", imported, "--forecaster", "ridge", "--out", tmp_path / "bundle")
    bundle = Bundle.read(tmp_path / "bundle")
    assert bundle.manifest.angles == ("vane",) and bundle.manifest.errors[0] < 3
    angles = np.resize([-2.0, 2], 300) + noise(0.5, frames=300)
    forecasts = []
    for first in (359.999, 0.001):
        angles[0] = first
        forecasts.append(run(turbine(), with_heat(angles % 360), 60, bundle)[0][100].forecast)
    assert distance(*forecasts).max() < 0.01
    with pytest.raises(BundleError, match='trained with role = "angle" for vane'):
        MachineMonitor("m", turbine({}), bundle)
