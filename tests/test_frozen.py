"""The `frozen` alarms, through the pipeline."""

import numpy as np
import pytest

from forewarn.core.monitor import MachineMonitor
from forewarn.core.pipeline import Pipeline
from forewarn.core.records import Event
from forewarn.store import learned_state
from forewarn.store.catch_up import CatchUp
from forewarn.store.frame_format import FrameLayout
from forewarn.store.store import Store
from rig.agents import records
from rig.pipelines import assessments_and_events, machine, samples, samples_at

FRAMES = 1000


def noise(sensors=3, frames=FRAMES):
    return np.random.default_rng(0).normal(50, 1, size=(frames, sensors))


def held(rows, start, end, columns=slice(None)):
    rows[start:end, columns] = rows[start - 1, columns]
    return rows


def monitor(sensors="a b c", name="m", **settings):
    settings = {"learn": "200m", "anomaly": {"enabled": False}} | settings
    return MachineMonitor(name, machine(sensors, **settings))


def on_devices(**devices):
    return {name: {"device": device} for name, device in devices.items()}


def timeline(results, step=60):
    """Each event's frame, alarm and change."""
    return [
        (round(item.time / step) - 1, f"{item.key.machine}/{item.key.alarm}", item.change)
        for item in results
        if isinstance(item, Event) and item.key.alarm.startswith("frozen:")
    ]


def alarms(rows, sensors="a b c", **settings):
    watched = monitor(sensors, **settings)
    step = watched.machine.step
    return timeline(Pipeline([watched]).run(samples(rows, step)), step)


def feed(pipeline, rows, start=0):
    return [item for each in samples(rows, 60, start * 60) for item in pipeline.feed(each)]


@pytest.mark.parametrize(("step", "wait"), [(1, 900), (60, 15), (3600, 12)])
def test_a_frozen_sensor_is_raised_and_clears_when_it_moves(step, wait):
    rows = held(noise(frames=1400), 300, 1300, 1)
    assert alarms(rows, step=f"{step}s", learn=f"{200 * step}s") == [
        (299 + wait, "m/frozen:b", "raised"),
        (1300, "m/frozen:b", "cleared"),
    ]


def test_the_alarm_gives_the_value_and_the_monitor_marks_the_sensor():
    rows = noise()
    rows[500:, 1] = 50.25
    watched = monitor({"a": {}, "b": {"unit": "bar"}, "c": {}})
    (event,) = (item for item in feed(Pipeline([watched]), rows) if isinstance(item, Event))
    assert event.key == ("m", "frozen:b", "system")
    assert event.alarm.finding.message == "b is frozen at 50.25 bar: it has not changed for 15 min"
    assert watched.frozen_sensors.frozen.tolist() == [False, True, False]


def test_a_whole_recording_that_freezes_is_one_alarm():
    rows = noise(5)
    rows[:, 2] = 7
    rows[:, 3] = np.repeat(rows[::40, 3], 40)  # it is the last to change again
    rows[400:, 4] = np.nan
    assert alarms(held(rows, 500, 801), "a b constant slow dead") == [
        (514, "m/frozen:m", "raised"),
        (801, "m/frozen:m", "cleared"),
    ]


def test_a_device_is_not_blamed_when_its_other_sensor_goes_missing():
    rows = held(noise(), 300, FRAMES, slice(2))
    rows[500:, 2] = np.nan
    assert alarms(rows) == [(314, "m/frozen:a", "raised"), (314, "m/frozen:b", "raised")]


def test_a_device_is_one_alarm_and_leaves_a_sensor_that_stays_frozen():
    rows = held(held(noise(), 300, 900, 0), 500, 700, 1)
    assert alarms(rows, on_devices(a="plc", b="plc", c="meter")) == [
        (314, "m/frozen:a", "raised"),
        (506, "system/frozen:plc", "raised"),
        (506, "m/frozen:a", "cleared"),
        (700, "system/frozen:plc", "cleared"),
        (715, "m/frozen:a", "raised"),
        (900, "m/frozen:a", "cleared"),
    ]


@pytest.mark.parametrize(
    ("columns", "alarm"), [(slice(None), "system/frozen:plc"), (slice(2), "oven/frozen:plc")]
)
def test_machines_that_share_a_device_share_its_alarm(columns, alarm):
    parts = {"oven": slice(2), "fan": slice(2, 4)}
    pipeline = Pipeline(monitor(on_devices(a="plc", b="plc"), name) for name in parts)
    readings = (
        samples_at([minute * 60], [row[part]], name=name)[0]
        for minute, row in enumerate(held(noise(4), 500, 800, columns))
        for name, part in parts.items()
    )
    assert timeline(pipeline.run(readings)) == [(514, alarm, "raised"), (800, alarm, "cleared")]


def replaced(start, end, columns, value):
    rows = noise()
    rows[start:end, columns] = value
    return rows


def resting_twice():
    rows = replaced(120, 140, 0, 49.5)
    rows[500:, 0] = 49.5
    return rows


def saturating():
    rows = noise()
    rows[:, 0] = np.minimum(rows[:, 0] + np.arange(FRAMES) / 8, 100)
    return rows


HEALTHY = {
    "constant": replaced(0, FRAMES, 0, 7),
    "a status flag": replaced(0, 300, 0, noise()[:300, 0] > 50).clip(0, [1, 99, 99]),
    "often still": held(replaced(0, FRAMES, 0, np.repeat(noise()[:50, 0], 20)), 600, FRAMES, 0),
    "a valve that opens fully": saturating(),
    "a first stop at 0": replaced(500, FRAMES, [0, 1], 0),
    "a first stop at an offset": replaced(500, FRAMES, 0, 0.3),
    "everything at 0": replaced(500, FRAMES, slice(None), 0),
    "held while the speed is 0": held(replaced(500, 900, 0, 0), 501, 903, 1),
    "a known rest value": resting_twice(),
    "missing": replaced(500, FRAMES, 0, np.nan),
    "all missing": replaced(500, FRAMES, slice(None), np.nan),
}


@pytest.mark.parametrize("case", HEALTHY)
@pytest.mark.filterwarnings("error")
def test_a_sensor_that_is_still_for_a_reason_raises_nothing(case):
    assert alarms(HEALTHY[case]) == []


def test_a_sensor_in_whole_degrees_may_stay_at_one_value_for_hours():
    rows = noise(frames=1500).round()
    rows[100:130, 0], rows[600:, 0] = 49, 51
    rows[599, 0] = 50
    assert alarms(rows) == [(600 + 720, "m/frozen:a", "raised")]


@pytest.mark.parametrize("role", ["setpoint", "event"])
def test_setpoints_and_events_are_not_judged(role):
    assert alarms(held(noise(), 500, FRAMES, 0), {"a": {"role": role}, "b": {}, "c": {}}) == []


def test_repeats_count_only_while_the_machine_runs():
    rows = held(replaced(400, 800, 0, noise()[400:800, 0] - 45), 500, FRAMES, 1)
    found = alarms(rows, running_when={"sensor": "a", "above": 10}, settle="5m")
    assert found == [(800 + 5 + 14, "m/frozen:b", "raised")]


def test_missing_values_neither_count_nor_clear():
    rows = held(noise(), 500, FRAMES, 0)
    rows[505:600, 0] = rows[700:800, 0] = np.nan
    assert alarms(rows) == [(609, "m/frozen:a", "raised")]


def test_a_sensor_that_holds_its_last_value_every_day_stops_raising_alarms():
    rows = noise(frames=4000)
    for start in range(300, 4000, 300):
        held(rows, start, start + 100, 0)
    raised = [frame for frame, _, change in alarms(rows) if change == "raised"]
    assert len(raised) == 3 and raised[-1] < 1000


@pytest.mark.parametrize("restart", [150, 507, 600])
@pytest.mark.parametrize("saved", [True, False], ids=["saved state", "stored frames"])
def test_a_restart_gives_the_same_alarms(tmp_path, closing, restart, saved):
    rows, store = held(noise().round(1), 500, 800), closing(Store(tmp_path))
    first, second = Pipeline([monitor()]), monitor()
    results = list(first.run(samples(rows[:restart], 60)))
    for each in assessments_and_events(results)[0]:
        store.add_frame(each, FrameLayout("m", 60, ("a", "b", "c")))
    store.flush()
    state = learned_state.snapshot(first.monitors["m"].learners, store.last_frame_id)
    catch_up = CatchUp(store, second, state if saved else None)
    while second.catching_up:
        catch_up.learn_next_batch()
    restarted = Pipeline([second], alarms=first.board.alarms.values())
    results += restarted.run(samples(rows[restart:], 60, restart * 60))
    assert timeline(results) == alarms(rows) != []


def test_a_reload_keeps_the_alarm_until_its_sensor_is_removed():
    rows, watched, pipeline = held(noise(), 500, FRAMES, 1), monitor(), Pipeline()
    declared = pipeline.configure(0, [watched], [], set())
    assert not [each for each in declared if "frozen" in each.finding.key.alarm]
    assert len(timeline(feed(pipeline, rows[:600]))) == 1
    assert pipeline.configure(600 * 60, [watched], [], set()) == []
    assert timeline(feed(pipeline, rows[600:700], 600)) == []
    (event,) = pipeline.configure(700 * 60, [monitor("a c")], [], set())
    assert (event.key.alarm, event.change) == ("frozen:b", "cleared")


def test_replay_names_the_machine_when_a_whole_file_freezes(tmp_path):
    lines = (
        f"{1_700_000_000 + 60 * n},{a},{b}\n" for n, (a, b) in enumerate(held(noise(2), 500, 800))
    )
    (file := tmp_path / "history.csv").write_text("time,a,b\n" + "".join(lines))
    events = [
        each for each in records("replay", file, "--learn", 200) if each.get("kind") == "system"
    ]
    assert [(each["alarm"], each["change"]) for each in events] == [
        ("frozen:machine", "raised"),
        ("frozen:machine", "cleared"),
    ]
