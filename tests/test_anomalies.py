"""Tests of the anomaly alarms that the default detector raises in the pipeline."""

import numpy as np
import pytest

from rig.pipelines import changes, default_detector, machine, run


def noise(frames, sensors=3, seed=0):
    return 50 + np.random.default_rng(seed).normal(size=(frames, sensors))


def run_minute_frames(rows, sensors="a b c", **settings):
    """Returns the assessments, the anomaly events, and each event's minute and change."""
    assessments, events = run(machine(sensors, learn="8h", **settings), rows, period=60)
    anomalies = [event for event in events if event.key.kind == "anomaly"]
    return assessments, anomalies, [(t // 60, change) for t, change in changes(events, "anomaly")]


def test_a_lasting_fault_keeps_its_alarm_names_its_sensor_and_is_not_learned():
    rows = noise(2200)
    rows[800:1400, 1] += 4
    rows[1800:1900, 1] += 4
    _, events, timeline = run_minute_frames(rows, {"a": {}, "b": {"unit": "bar"}, "c": {}})
    assert [change for _, change in timeline] == ["raised", "cleared"] * 2
    np.testing.assert_allclose([time for time, _ in timeline], [810, 1412, 1810, 1912], atol=10)
    finding = events[0].alarm.finding
    assert finding.message.startswith("b ") and "bar, where about" in finding.message
    suspect = finding.sensors[0]
    assert (suspect.name, round(suspect.expected)) == ("b", 50) and suspect.share > 0.9


def test_a_fault_in_one_of_a_hundred_sensors_is_found_whatever_its_range():
    rows = noise(800, 100) * np.logspace(-3, 3, 100)
    rows[700:, 0] += 5e-3
    _, events, timeline = run_minute_frames(rows, " ".join(f"s{n}" for n in range(100)))
    assert 700 < timeline[0][0] < 720 and events[0].alarm.finding.sensors[0].name == "s0"


def test_a_thousand_sensors_are_learned_from_far_fewer_frames():
    random, detector = np.random.default_rng(0), default_detector(1000, 200)
    loads = random.uniform(0, 20, (20, 2)).repeat(14, axis=0)
    rows = loads @ random.normal(size=(2, 1000)) + noise(280, 1000)
    rows[:, :50], rows[:, 50:60] = 7, np.nan
    rows[260:, 777] += 12
    detections = [detector.update(row) for row in rows]
    assert not any(each.active for each in detections[200:260])
    assert detections[-1].active and [each.sensor for each in detections[-1].suspects] == [777]


def test_the_detector_s_state_does_not_grow_and_it_goes_on_finding_faults():
    rows, detector = noise(6000), default_detector(3, 400)
    rows[-20:, 1] += 6
    sizes = set()
    for part in np.split(rows, 6):
        last = [detector.update(row) for row in part][-1]
        sizes.add(sum(array.nbytes for array in detector.state().values()))
    assert len(sizes) == 1 and last.active


def test_increased_noise_is_reported_as_fluctuation():
    rows = noise(1000)
    rows[800:, 2] = 50 + 3 * (-1) ** np.arange(200)
    _, events, _ = run_minute_frames(rows)
    assert events[0].alarm.finding.message.startswith("c fluctuates")


@pytest.mark.parametrize("fault", ["level", "spread"])
def test_a_new_normal_is_accepted_after_a_set_time_and_later_faults_are_found(fault):
    rows = noise(2200)
    rows[800:, 0] = rows[800:, 0] + 20 if fault == "level" else 50 + 9 * (rows[800:, 0] - 50)
    rows[2000:, 0] += 60
    _, events, timeline = run_minute_frames(rows, anomaly={"accept_after": "2h"})
    np.testing.assert_allclose([time for time, _ in timeline][:3], [808, 928, 2006], atol=12)
    assert events[1].alarm.finding.message.startswith("Accepted as normal after 2 h")


@pytest.mark.parametrize(("step", "hours"), [("1s", 4), ("10s", 8), ("1m", 48), ("1h", 48)])
def test_by_default_an_anomaly_stands_for_hours_or_days_at_any_step(step, hours):
    settings = machine(step=step, learn="30d")
    assert settings.accept_after_frames * settings.step == hours * 3600


def test_a_new_normal_is_accepted_on_command():
    rows, detector = noise(1200), default_detector(3, 400)
    rows[600:] += 15
    assert [detector.update(row) for row in rows[:650]][-1].active
    detector.accept()
    assert not any(detector.update(row).active for row in rows[650:])


def test_a_stopped_or_starting_machine_neither_alarms_nor_is_learned():
    rows = noise(1500)
    for stop in (200, 800):
        rows[stop : stop + 100] = 0
        rows[stop + 100 : stop + 110] += 40
    rows[1200:, 1] += 4
    running = {"sensor": "a", "above": 10}
    assessments, _, timeline = run_minute_frames(rows, running_when=running)
    assert [change for _, change in timeline] == ["raised"] and 1200 < timeline[0][0] < 1220
    assert [a.anomaly for a in assessments[800:920]] == [None] * 119 + [False]


def test_a_recipe_change_is_no_anomaly():
    rows = noise(1400)
    rows[:, 2] = 50
    rows[800:] += 20
    rows[1200:, 0] += 6
    _, _, timeline = run_minute_frames(rows, {"a": {}, "b": {}, "c": {"role": "setpoint"}})
    assert [change for _, change in timeline] == ["raised"] and timeline[0][0] > 1200


@pytest.mark.parametrize("autocorrelation", [0, 0.9])
def test_stationary_noise_stays_within_the_budget_with_calibrated_p_values(autocorrelation):
    rows, detector = noise(3 * 10_080, 6) - 50, default_detector(6, 1440)
    for now in range(1, len(rows)):
        rows[now] += autocorrelation * rows[now - 1]
    detections = [detector.update(row) for row in rows][1440:]
    assert (np.diff([int(d.active) for d in detections]) == 1).sum() <= 3
    assert np.mean([d.p_value <= 0.05 for d in detections]) == pytest.approx(0.05, abs=0.02)


def test_a_larger_budget_notices_a_smaller_change():
    rows = noise(1000)
    rows[800:, 0] += 1.1
    strict, lax = (
        run_minute_frames(rows, anomaly={"false_alarms_per_week": n})[2] for n in (0.001, 100)
    )
    assert not strict and any(800 < time < 860 for time, _ in lax)


def test_the_rrcf_engine_finds_the_same_fault():
    rows = noise(220, 2)
    rows[190:, 0] += 12
    settings = machine("a b", learn="160m", anomaly={"engine": "rrcf"})
    assert [change for _, change in changes(run(settings, rows, 60)[1], "anomaly")] == ["raised"]


def test_a_shift_alarm_gives_the_time_of_the_shift():
    rows = noise(900, 1)
    rows[700:] += 5
    settings = machine({"a": {"detectors": ["shift"]}}, learn="8h", anomaly={"enabled": False})
    raised, cleared = (event.alarm.finding for event in run(settings, rows, 60)[1])
    assert (raised.key.kind, raised.priority, raised.began) == ("shift", "low", 700 * 60)
    assert raised.message.endswith("at 1970-01-01T11:40:00Z") and not cleared.holds


def test_an_active_alarm_does_not_hide_a_more_severe_fault():
    rows = noise(1300)
    rows[800:, 0] += 4
    rows[1100:, 2] -= 25
    _, events, timeline = run_minute_frames(rows)
    assert [change for _, change in timeline] == ["raised", "cleared", "raised"]
    assert 1100 < timeline[2][0] < 1112
    assert [event.alarm.finding.sensors[0].name for event in events[::2]] == ["a", "c"]


def test_the_repair_of_an_accepted_fault_is_no_anomaly():
    rows = noise(1800)
    rows[800:1400, 0] += 20
    _, _, timeline = run_minute_frames(rows, anomaly={"accept_after": "2h"})
    assert [change for _, change in timeline] == ["raised", "cleared"]
