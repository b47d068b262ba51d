"""The wear alarm and the health figure, on a simulated fan."""

import re

import numpy as np
import pytest

from forewarn.core.alarms.commands import Command
from forewarn.core.blocks import Frames
from forewarn.core.monitor import MachineMonitor
from forewarn.core.payloads import alarm_from_payload, alarm_payload
from forewarn.core.pipeline import Pipeline
from forewarn.core.records import AlarmKey, CommandSender
from forewarn.store import learned_state
from forewarn_models.arrays import pack, unpack
from rig.fans import BLOCKED, DAY, SENSORS, days_of, fan, fan_pipeline, fan_rows, follow, ramp

WEAR = AlarmKey("m", "wear", "wear")
with_and_without_context = pytest.mark.parametrize(
    "context", [("speed", "ambient"), ()], ids=["context", "no roles"]
)


def watch(days, rows, **settings):
    return follow(fan_pipeline(fan(**settings)), days, rows)


def timeline(events):
    return [(event.change, event.time / DAY) for event in events]


def first_sensor(event):
    return event.alarm.finding.sensors[0].name


def command(pipeline, name, day, **keys):
    sender = CommandSender("ann", "cli")
    return pipeline.apply_command(day * DAY, Command(command=name, by="ann", **keys), sender)


def restarted(pipeline, settings):
    """Returns a new pipeline that has only what the agent stores."""
    state = unpack(pack(learned_state.snapshot(pipeline.monitors["m"].learners, 0)))
    monitor = MachineMonitor("m", settings)
    learned_state.restore(monitor.learners, state)
    return Pipeline([monitor], alarms=pipeline.board.alarms.values())


@with_and_without_context
@pytest.mark.parametrize(
    ("sensor", "per_day"), [("bearing_temp", 0.5), ("current", -0.15), ("vibration", 0.04)]
)
def test_it_says_which_sensor_how_far_since_when_and_how_fast(context, sensor, per_day):
    days, pipeline = days_of(30), fan_pipeline(fan(context))
    rows = fan_rows(days, **{sensor: ramp(days, 10, per_day)})
    assessments, events = follow(pipeline, days, rows)
    assert {event.change for event in events} == {"raised"}
    assert 11 < events[0].time / DAY < 20
    assert all(each.wear for each in assessments if each.frame.time >= events[0].time)

    finding = pipeline.board.finding(WEAR)
    worn = finding.sensors[0]
    assert (worn.name, finding.priority) == (sensor, "low")
    assert worn.share > 0.8
    assert worn.value - worn.expected == pytest.approx(20 * per_day, rel=0.2)
    assert finding.wear.growth_per_day == pytest.approx(per_day, rel=0.25)
    assert finding.began / DAY == pytest.approx(10, abs=2.5)
    side, way = ("above", "rising") if per_day > 0 else ("below", "falling")
    words = (
        rf"{sensor} is \S+ \S+ {side} its healthy reference, since 1970-01-\d\d, and is {way} by"
    )
    assert re.match(words, finding.message)


def test_health_is_unknown_then_100_and_passes_50_as_the_alarm_comes():
    days = days_of(40)
    assessments, events = watch(days, fan_rows(days, bearing_temp=ramp(days, 10, 0.3)))
    health = {each.frame.time / DAY: each.health for each in assessments}
    assert health[1] is None and assessments[96].wear is None
    assert min(health[day] for day in range(3, 10)) == 100
    assert 30 < health[events[0].time / DAY] <= 50
    later = [health[day] for day in range(15, 40, 3)]
    assert later == sorted(later, reverse=True) and 0 < later[-1] < 20


@with_and_without_context
@pytest.mark.parametrize("seed", range(2))
def test_a_summer_is_no_wear(context, seed):
    days = days_of(240, 3600)
    weather = np.interp(days, np.arange(0, 366, 3), np.random.default_rng(seed).normal(0, 2, 122))
    rows = fan_rows(days, seed, season=12 - 12 * np.cos(2 * np.pi * days / 365) + weather)
    assert timeline(watch(days, rows, context=context, step=3600, learn="7d")[1]) == []


def test_wear_shows_while_the_summer_comes():
    days = days_of(120, 3600)
    rows = fan_rows(days, season=days / 5, bearing_temp=ramp(days, 30, 0.15))
    assessments, events = watch(days, rows, step=3600, learn="4d")
    assert events[0].time / DAY < 70 and assessments[-1].wear
    assert {first_sensor(event) for event in events} == {"bearing_temp"}


@with_and_without_context
@pytest.mark.parametrize("load", [0.5, 1.5])
def test_a_new_product_is_no_wear_and_later_wear_still_shows(context, load):
    days = days_of(40)
    loads = np.where((days > 6) & ~((days > 12) & (days < 16)), load, 1)
    rows = fan_rows(days, load=loads, bearing_temp=ramp(days, 22, 0.7))
    _, events = watch(days, rows, context=context)
    assert 22 < events[0].time / DAY < 35
    assert {(event.change, first_sensor(event)) for event in events} == {("raised", "bearing_temp")}


def test_a_new_product_does_not_take_wear_into_the_reference():
    days, pipeline = days_of(30), fan_pipeline(fan())
    worn = np.minimum(ramp(days, 4, 1), 10)
    rows = fan_rows(days, load=np.where(days > 18, 1.5, 1), bearing_temp=worn)
    _, events = follow(pipeline, days, rows)
    assert {event.change for event in events} == {"raised"}
    sensor = pipeline.board.finding(WEAR).sensors[0]
    assert (sensor.name, sensor.value - sensor.expected) == ("bearing_temp", pytest.approx(10, 0.2))


def test_a_fault_of_a_few_hours_is_no_wear():
    days = days_of(12)
    assert not watch(days, fan_rows(days, vibration=5.0 * (abs(days - 6) < 0.4)))[1]


def test_a_lasting_step_in_one_sensor_is_wear_that_is_steady():
    days, pipeline = days_of(14), fan_pipeline(fan())
    _, (raised,) = follow(pipeline, days, fan_rows(days, vibration=1.0 * (days > 6)))
    assert 7 < raised.time / DAY < 8
    assert re.match(
        r"vibration is .* above .*, and is steady$", pipeline.board.finding(WEAR).message
    )


def test_it_is_announced_again_only_when_clearly_worse():
    days, pipeline = days_of(60), fan_pipeline(fan())
    rows = fan_rows(days, bearing_temp=np.minimum(ramp(days, 4, 0.4), 12))
    early = days < 9
    (raised,) = follow(pipeline, days[early], rows[early])[1]
    command(pipeline, "acknowledge", 9, alarm="wear")
    _, again = follow(pipeline, days[~early], rows[~early])
    assert 1 <= len(again) <= 2 and again[-1].time / DAY < 36
    assert {(each.change, each.alarm.state) for each in again} == {("raised", "unacknowledged")}
    assert again[0].alarm.finding.wear.health <= raised.alarm.finding.wear.health / 3 + 0.1
    assert again[0].alarm.finding.began == raised.alarm.finding.began


def test_the_length_of_the_step_does_not_matter():
    minutes = days_of(16, 60)
    rows, results = fan_rows(minutes, bearing_temp=ramp(minutes, 5, 0.5)), []
    for frames in (1, 10, 30):
        means = rows.reshape(-1, frames, len(SENSORS)).mean(axis=1)
        assessments, events = watch(minutes[::frames], means, step=60 * frames)
        results.append((events[0].time / DAY, assessments[-1].health))
    assert np.ptp(results, axis=0) / np.mean(results, axis=0) == pytest.approx([0, 0], abs=0.25)


def test_by_default_the_reference_is_at_least_a_day():
    assert [fan(step=step, learn=None).reference_s / DAY for step in (1, 60, 600)] == [1, 1, 10]


@with_and_without_context
def test_each_repair_is_noticed_and_each_life_is_warned_of(context):
    days = days_of(70)
    _, events = watch(days, fan_rows(days, filter_dp=ramp(days % 25, 5, 8)), context=context)
    cleared = [event for event in events if event.change == "cleared"]
    assert [event.time / DAY for event in cleared] == pytest.approx([25.3, 50.3], abs=0.3)
    assert all("repair" in event.alarm.finding.message for event in cleared)
    first = [
        e.time / DAY % 25 for e in events if e.change == "raised" and e.alarm.finding.severity == 1
    ]
    assert len(first) == 3 and max(first) < 13


def test_short_lives_do_not_enter_the_reference():
    days = days_of(40)
    assessments, _ = watch(days, fan_rows(days, filter_dp=ramp(days % 10, 1, 33)), learn="1d")
    assert max(assessments[96 * day - 1].health for day in (10, 20, 30, 40)) < 25


def test_a_slow_recovery_is_no_repair_and_is_allowed_for_next_time():
    days = days_of(75)
    swings = np.interp(days, [4, 24, 44, 50, 70], [0, 6, 0, 0, 6])
    _, events = watch(days, fan_rows(days, bearing_temp=swings))
    assert events[-1].change == "cleared" and events[-1].time / DAY < 46
    assert "repair" not in events[-1].alarm.finding.message


@with_and_without_context
def test_a_week_at_low_load_is_no_repair(context):
    days = days_of(32)
    rows = fan_rows(days, load=np.where(abs(days - 23.5) < 3.5, 0.5, 1))
    rows[:, 2] *= 1 + ramp(days, 4, 0.03)
    assert {event.change for event in watch(days, rows, context=context)[1]} == {"raised"}


def test_an_accept_during_catch_up_takes_its_reference_from_what_follows():
    days, pipeline = days_of(30), fan_pipeline(fan())
    rows, monitor = fan_rows(days, vibration=1.0 * (days > 8)), pipeline.monitors["m"]
    monitor.catching_up = True
    command(pipeline, "accept", 20)
    stored = Frames("m", days * DAY, rows, rows, rows, rows).select(days < 20)
    monitor.learn_from(stored, monitor.learners)
    monitor.catching_up = False
    assert not follow(pipeline, days[days >= 20], rows[days >= 20])[1]


def test_a_machine_that_was_learned_worn_gets_a_new_reference_at_its_repair():
    days = days_of(40)
    assessments, events = watch(
        days, fan_rows(days, filter_dp=(days < 20) * (150 + ramp(days, 4, 8)))
    )
    assert timeline(events)[-1] == ("cleared", pytest.approx(20.3, abs=0.3))
    assert assessments[-1].health == 100


@pytest.mark.parametrize("running_when", [{"sensor": "speed", "above": 100}, None])
def test_a_stop_is_no_repair(running_when):
    days = days_of(30)
    running = (days < 16) | (days % 7 > 2)
    rows = fan_rows(days, load=1.0 * running, vibration=running * ramp(days, 4, 0.1))
    _, events = watch(days, rows, running_when=running_when, settle="30m")
    assert {(event.change, first_sensor(event)) for event in events} == {("raised", "vibration")}


def test_a_worn_sensor_that_goes_missing_is_no_repair():
    days, pipeline = days_of(30), fan_pipeline(fan(alarms=BLOCKED))
    rows = fan_rows(days, filter_dp=np.where(days < 16, ramp(days, 4, 15), np.nan))
    assessments, events = follow(pipeline, days, rows)
    assert {event.change for event in events} == {"raised"}
    assert assessments[96 * 16].due and not assessments[-1].due
    finding = pipeline.board.finding(WEAR)
    assert [(sensor.name, sensor.value) for sensor in finding.sensors] == [("filter_dp", None)]
    assert re.match(r"filter_dp is 1[5-8]\d Pa above", finding.message)


def test_accept_takes_a_new_reference_and_a_later_repair_is_still_no_wear():
    days, pipeline = days_of(45), fan_pipeline(fan())
    rows = fan_rows(days, bearing_temp=np.minimum(ramp(days, 4, 1), 10) * (days < 30))
    follow(pipeline, days[days < 18], rows[days < 18])
    (cleared,) = command(pipeline, "accept", 18)
    assert (cleared.key, cleared.change, cleared.sender.by) == (WEAR, "cleared", "ann")
    assessments, events = follow(pipeline, days[days >= 18], rows[days >= 18])
    assert not events and assessments[0].health == assessments[-1].health == 100


def test_a_counter_a_constant_and_a_coarse_sensor_are_no_wear():
    days = days_of(30)
    sensors = SENSORS | {"hours": {}, "constant": {}, "coarse": {}, "dead": {}, "date": {}}
    more = [24 * (days % 20), 0 * days + 7, 20.0 - (days > 9), np.nan * days, days // 3 + 1]
    assert not watch(days, np.column_stack([fan_rows(days), *more]), sensors=sensors)[1]


@pytest.mark.parametrize("seed", range(3))
def test_wear_is_still_followed_while_a_sensor_reads_the_largest_int64(seed):
    days, sensors = days_of(7), {"filter_dp": {}, "current": {}, "vibration": {}}
    rows = fan_rows(days, seed)[:, [2, 3, 5]]
    rows[days > 4, 1] = 2**63 - 1
    assert 0 <= watch(days, rows, sensors=sensors)[0][-1].health <= 100


def test_a_machine_with_one_sensor_is_followed():
    days = days_of(20)
    rows = 1e9 * fan_rows(days, load=0.0, vibration=2 + ramp(days, 8, 0.05))[:, -1:]
    _, events = watch(days, rows, sensors={"vibration": {}})
    assert 9 < events[0].time / DAY < 15


@pytest.mark.parametrize("per_day", [0.5, 5])
def test_sensors_that_wear_together_are_no_new_state(per_day):
    days, random = days_of(25), np.random.default_rng(0)
    rows = random.normal(size=(len(days), 4)) + 2 * random.normal(size=(len(days), 1))
    rows += ramp(days, 6, per_day)[:, None] * np.linspace(1, 1.5, 4)
    assessments, _ = watch(days, rows, sensors={name: {} for name in "abcd"})
    assert all(each.wear for each in assessments[-96 * 8 :])


def test_wear_shows_among_many_context_sensors():
    days, random = days_of(25), np.random.default_rng(0)
    context = random.normal(size=(len(days), 12))
    worn = context.sum(axis=1) + random.normal(size=len(days)) + ramp(days, 6, 0.2)
    sensors = {name: {} for name in "abcdefghijklm"}
    rows = np.column_stack([context, worn])
    assert watch(days, rows, sensors=sensors, context=tuple("abcdefghijkl"))[0][-1].wear


def test_it_can_be_turned_off():
    days = days_of(20)
    rows = fan_rows(days, filter_dp=ramp(days, 3, 15))
    assessments, events = watch(days, rows, alarms=BLOCKED, wear={"enabled": False})
    assert not events and (assessments[-1].health, assessments[-1].due) == (None, {})


def test_restarts_change_nothing():
    days, settings = days_of(36), fan(alarms=BLOCKED)
    loads = np.where(days > 15, 1.3, 1)
    rows = fan_rows(days, load=loads, filter_dp=ramp(days % 28, 4, 8))
    expected, expected_events = follow(fan_pipeline(settings), days, rows)
    pipeline, assessments, events = fan_pipeline(settings), [], []
    cuts = np.sort(np.random.default_rng(0).choice(len(days), 12, replace=False))
    for part in np.split(np.arange(len(days)), cuts):
        more_assessments, more_events = follow(pipeline, days[part], rows[part])
        assessments, events = assessments + more_assessments, events + more_events
        pipeline = restarted(pipeline, settings)
    assert any(each.due for each in expected) and len(expected_events) > 1
    assert [(a.health, a.due) for a in assessments] == [(a.health, a.due) for a in expected]
    assert events == expected_events


def test_the_reference_survives_a_change_of_sensors_and_grows_to_a_new_one():
    days, pipeline = days_of(45), fan_pipeline(fan())
    rows = fan_rows(days, bearing_temp=np.minimum(ramp(days, 4, 1), 8))
    follow(pipeline, days[days < 14], rows[days < 14])
    noise = np.random.default_rng(1).normal(70, 0.2, len(days)) + ramp(days, 25, 1)
    sensors = {"noise": {}} | {name: SENSORS[name] for name in list(SENSORS)[:-1]}
    pipeline = restarted(pipeline, fan(sensors=sensors))
    later = np.column_stack([noise, rows[:, :-1]])[days >= 14]
    assessments, _ = follow(pipeline, days[days >= 14], later)
    assert all(each.wear for each in assessments)
    offsets = {s.name: s.value - s.expected for s in pipeline.board.finding(WEAR).sensors}
    assert (offsets["noise"], offsets["bearing_temp"]) == pytest.approx((19.5, 8), rel=0.2)
    assert len(offsets) == 2, offsets


def test_making_the_drifting_sensor_context_ends_the_alarm():
    days, pipeline = days_of(30), fan_pipeline(fan(("speed",)))
    rows = fan_rows(days, ambient=ramp(days, 3, 2))
    rows[:, 4] = np.random.default_rng(1).normal(40, 0.3, len(days))
    assert first_sensor(follow(pipeline, days[days < 15], rows[days < 15])[1][0]) == "ambient"
    pipeline = restarted(pipeline, fan())
    assessments, events = follow(pipeline, days[days >= 15], rows[days >= 15])
    assert [event.change for event in events] == ["cleared"] and not assessments[-1].wear


def test_a_wear_alarm_that_is_salvaged_from_its_event_is_not_announced_again():
    days, pipeline = days_of(16), fan_pipeline(fan())
    rows = fan_rows(days, vibration=1.0 * (days > 6))
    (raised,) = follow(pipeline, days[days < 10], rows[days < 10])[1]
    pipeline.board.alarms[WEAR] = alarm_from_payload(alarm_payload(raised.alarm))
    assert not follow(pipeline, days[days >= 10], rows[days >= 10])[1]
    assert pipeline.board.finding(WEAR).wear.health < 50
