"""Tests of the limit alarms, through the pipeline."""

from math import nan

from rig.pipelines import changes, machine, run


def test_a_limit_is_checked_on_every_sample_and_is_itself_allowed():
    settings = machine(alarms={"x": {"sensor": "a", "below": 0, "above": 10}})
    _, events = run(settings, [5, 10, 11, 5, 0, -1, 5])
    assert changes(events) == [(2, "raised"), (3, "cleared"), (5, "raised"), (6, "cleared")]


def test_a_missing_value_neither_raises_nor_clears():
    _, events = run(machine(alarms={"x": {"sensor": "a", "below": 1}}), [nan, 0, nan, 0, 2])
    assert changes(events) == [(1, "raised"), (4, "cleared")]


def test_a_margin_follows_a_setpoint_sensor_and_names_the_culprit():
    alarm = {"sensors": ["a", "b"], "setpoint": "set", "margin": 5}
    rows = [[200.3, 195, 195.3], [195, 195, 210], [210, 210, 210], [210, 216, 210]]
    _, events = run(machine("a b set", alarms={"x": alarm}), rows)
    assert changes(events) == [(1, "raised"), (2, "cleared"), (3, "raised")]
    assert events[-1].alarm.finding.message == "b is 216, more than 5 above its set-point of 210"


def test_one_dead_sensor_does_not_blind_or_latch_the_others():
    alarm = {"sensors": ["a", "b"], "setpoint": 10, "margin": 1}
    _, events = run(machine("a b", alarms={"x": alarm}), [[nan, 10], [nan, 12], [nan, 10]])
    assert changes(events) == [(1, "raised"), (2, "cleared")]


def test_a_fault_bit_is_an_alarm():
    _, events = run(machine({"a": {}, "jam": {"role": "event"}}), [[1, 0], [1, 1], [1, 0]])
    assert changes(events) == [(1, "raised"), (2, "cleared")]
    assert events[0].alarm.finding.message == "jam is on"


def test_the_largest_float_breaks_a_limit_like_any_other_value():
    alarm = {"sensors": ["a", "b"], "above": 10}
    _, (event,) = run(machine("a b", alarms={"x": alarm}), [[1e308, 1e308]])
    assert [sensor.share for sensor in event.alarm.finding.sensors] == [0.5, 0.5]
