"""Tests of what the default detector knows of loads, states and the relations between sensors."""

import re

import numpy as np
import pandas as pd
import pytest

from forewarn.core.monitor import MachineMonitor
from forewarn.core.pipeline import Pipeline
from forewarn_models.arrays import pack, unpack
from rig.agents import forewarn
from rig.pipelines import default_detector, machine, run, samples
from rig.pumps import (
    BEARING_TEMP,
    CURRENT,
    FLOW,
    LEVEL,
    NOISE,
    PRESSURE,
    SENSORS,
    SPEED,
    pump_rows,
    varying_speeds,
)

LEARN, FRAMES = 1000, 1900
WITH_CONTEXT = SENSORS | {"speed": {"role": "context"}}


def watch(rows, sensors=SENSORS, **settings):
    """Returns the assessments, and each event as its minute, alarm, change and finding."""
    assessments, events = run(machine(sensors, learn=f"{LEARN}m", **settings), rows, period=60)
    return assessments, [(e.time // 60, e.key.alarm, e.change, e.alarm.finding) for e in events]


def raised(events):
    return [(time, alarm, finding) for time, alarm, change, finding in events if change == "raised"]


def held_at(speed, start=1200, end=FRAMES):
    speeds = varying_speeds(FRAMES)
    speeds[start:end] = speed
    return speeds


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("speed", [1100, 1200])
def test_a_change_of_load_that_the_other_sensors_follow_raises_nothing(speed, seed):
    assert watch(pump_rows(held_at(speed, end=1500), seed))[1] == []


def test_a_machine_that_stops_every_few_hours_needs_no_running_when():
    rows = pump_rows(varying_speeds(FRAMES, choices=(0, 1100, 1300, 1500)))
    rows[1500:, CURRENT] += 3
    ((time, _, finding),) = raised(watch(rows)[1])
    assert 1500 < time < 1520 and finding.sensors[0].name == "current"


@pytest.mark.parametrize(
    ("sensor", "bias"), [(FLOW, 12), (PRESSURE, 0.6), (CURRENT, 3), (BEARING_TEMP, 11)]
)
def test_a_sensor_that_stops_agreeing_within_its_range_is_named_alone(sensor, bias):
    healthy = pump_rows(held_at(1100))
    rows = healthy.copy()
    rows[1400:1600, sensor] += bias
    assert rows[1400:1600, sensor].max() < healthy[:LEARN, sensor].max()
    assessments, events = watch(rows)
    assert [(time // 20, change) for time, _, change, _ in events] == [
        (70, "raised"),
        (80, "cleared"),
    ]
    (evidence,) = events[0][3].sensors
    assert evidence.name == list(SENSORS)[sensor]
    assert evidence.expected == pytest.approx(healthy[1400, sensor], abs=bias / 5)
    errors = np.mean(
        [each.expected - healthy[1500:1590].mean(0) for each in assessments[1500:1590]], 0
    )
    assert (abs(errors) < 4 * NOISE).all()


def test_the_message_gives_the_value_expected_at_this_load():
    rows = pump_rows(held_at(1100))
    rows[1400:, BEARING_TEMP] += 14
    ((_, _, finding),) = raised(watch(rows, WITH_CONTEXT)[1])
    pattern = r"bearing_temp is (\S+) °C; at this speed and \w+, (\S+) °C is expected"
    numbers = map(float, re.fullmatch(pattern, finding.message).groups())
    assert list(numbers) == pytest.approx([67, 53], abs=1)


def test_expected_values_follow_the_load_and_context_has_none():
    rows = pump_rows(varying_speeds(1400))
    assessments, _ = watch(rows, WITH_CONTEXT)
    assert assessments[LEARN - 1].expected is None
    expected = np.array([each.expected for each in assessments[LEARN:]])
    assert np.isnan(expected[:, SPEED]).all()
    assert (np.median(abs(expected - rows[LEARN:]), axis=0)[FLOW:] < 4 * NOISE[FLOW:]).all()


def test_a_context_sensor_is_never_at_fault():
    rows = pump_rows(varying_speeds(FRAMES))
    rows[1400:, LEVEL] += 30
    assert [alarm for _, alarm, _ in raised(watch(rows)[1])] == ["anomaly"]
    events = watch(rows, SENSORS | {"level": {"role": "context"}})[1]
    assert "anomaly" not in [alarm for _, alarm, _ in raised(events)]


@pytest.mark.parametrize("sensors", [SENSORS, WITH_CONTEXT], ids=["plain", "context"])
@pytest.mark.parametrize("speed", [0, 2000])
def test_a_state_never_seen_is_said_once_and_then_learned(speed, sensors):
    speeds = varying_speeds(3000)
    speeds[1200:1500] = speeds[1900:2200] = speeds[2500:] = speed
    rows = pump_rows(speeds)
    rows[2800:, CURRENT] += 8
    events = watch(rows, sensors)[1]
    said, *on_leaving, fault = raised(events)
    assert 1200 < said[0] < 1230 and "a state not seen before" in said[2].message
    assert events[1][0] < 1350 and "learned" in events[1][3].message
    assert len(on_leaving) <= 1 and all(1500 < time < 1530 for time, _, _ in on_leaving)
    assert 2800 < fault[0] < 2820 and fault[2].sensors[0].name == "current"


def test_a_breakdown_that_moves_every_sensor_and_does_not_settle_is_not_learned():
    speeds = varying_speeds(FRAMES)
    speeds[1200:] = 200 + 150 * (-1) ** np.arange(FRAMES - 1200)
    assessments, events = watch(pump_rows(speeds))
    assert len(events) == 1 and all(each.anomaly for each in assessments[1220:])


def test_a_lasting_bias_is_one_alarm_through_every_load_and_hides_no_smaller_fault():
    rows = pump_rows(varying_speeds(FRAMES))
    rows[1100:, CURRENT] += 15
    rows[1600:, LEVEL] += 4
    first, second = (each for each in raised(watch(rows)[1]) if each[1] != "wear")
    assert [sensor.name for sensor in first[2].sensors] == ["current"]
    assert 1600 < second[0] < 1615 and second[2].message.startswith("level ")


def test_a_fault_at_a_known_set_point_is_found_right_after_the_change():
    speeds = held_at(1300, start=1600)
    speeds[1500:1600] = 900
    rows = pump_rows(speeds)
    rows[:, SPEED] = speeds
    rows[1600:, FLOW] -= 15
    ((time, alarm, finding),) = raised(watch(rows, SENSORS | {"speed": {"role": "setpoint"}})[1])
    assert (alarm, finding.sensors[0].name) == ("anomaly", "flow") and 1600 < time < 1635


def test_a_fault_is_no_new_state_if_the_machine_has_run_well_at_its_new_set_point():
    rows = pump_rows([1300] * 1350)
    rows[:, SPEED] = [1300] * 1100 + [1305] * 250
    rows[1250:, LEVEL] += 20
    ((time, alarm, finding),) = raised(watch(rows, SENSORS | {"speed": {"role": "setpoint"}})[1])
    assert (alarm, finding.sensors[0].name) == ("anomaly", "level") and 1250 < time < 1260


def test_a_new_state_is_reported_unless_a_set_point_asked_for_it():
    speeds = np.array([1300] * 500 + [1200] * 700 + [600] * 700)
    rows = pump_rows(speeds)
    rows[:, SPEED] = speeds
    assert [alarm for _, alarm, _ in raised(watch(rows, WITH_CONTEXT)[1])] == ["new_state"]
    assert watch(rows, SENSORS | {"speed": {"role": "setpoint"}})[1] == []


def test_a_dead_sensor_neither_raises_an_anomaly_nor_hides_one():
    rows = pump_rows(varying_speeds(FRAMES))
    rows[300:500, FLOW] = rows[1200:, PRESSURE] = np.nan
    rows[1600:, CURRENT] += 4
    ((time, _, finding),) = raised(watch(rows)[1])
    assert 1600 < time < 1620 and finding.sensors[0].name == "current"


@pytest.mark.parametrize(
    ("choices", "note"),
    [((0, 0), "stopped"), ((1100, 1100), "Only one operating state"), ((900, 1500), None)],
)
def test_a_learning_period_with_one_state_or_a_stopped_machine_is_noted(choices, note):
    monitor = MachineMonitor("m", machine(SENSORS, learn="5h"))
    rows = pump_rows(varying_speeds(310, choices=choices))
    assert monitor.learning_note is None
    list(Pipeline([monitor]).run(samples(rows, 60)))
    assert note in monitor.learning_note if note else monitor.learning_note is None


def test_replay_gives_the_expected_values_and_says_that_it_learned_one_state(tmp_path):
    times = pd.date_range("2026-03-01", periods=400, freq="min", name="time")
    pd.DataFrame(pump_rows([1500] * 400), times, list(SENSORS)).to_csv(tmp_path / "pump.csv")
    result = forewarn("replay", "pump.csv", "--learn", 300, "--out", "out.csv", cwd=tmp_path)
    assert "Only one operating state has been learned" in result.stderr
    expected = pd.read_csv(tmp_path / "out.csv")["expected:flow"]
    assert expected[:300].isna().all() and expected[300:].between(199, 201).all()


def test_a_restart_at_any_stage_of_a_new_state_or_a_fault_changes_no_result():
    rows = pump_rows(np.concatenate([varying_speeds(400), [0] * 200, [1100] * 200]))
    rows[720:, CURRENT] += 8
    steady, restarted = (default_detector(len(SENSORS), 350) for _ in range(2))
    stages = set()
    for now, row in enumerate(rows):
        if now > 350 and now % 23 == 0:
            state, restarted = unpack(pack(restarted.state())), default_detector(len(SENSORS), 350)
            restarted.restore(state)
        first, second = steady.update(row), restarted.update(row)
        assert first == second
        if first:
            np.testing.assert_equal(first.expected, second.expected)
            stages.add((first.active, first.new_state, first.accepted))
    assert stages >= {(True, True, None), (False, False, "new state"), (True, False, None)}
