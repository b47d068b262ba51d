"""The pipeline gives exactly the same results however its samples are cut into blocks."""

import numpy as np
import pytest
from msgspec import msgpack

from forewarn.core.alarms.commands import Command
from forewarn.core.blocks import Assessments, Samples
from forewarn.core.monitor import MachineMonitor
from forewarn.core.pipeline import Pipeline
from forewarn.core.records import CommandSender, Event
from forewarn.store import learned_state
from rig.pipelines import machine

FRAMES, STEP = 1100, 600
SENSORS = {
    "speed": {"role": "context"},
    "target": {"role": "setpoint"},
    "heat": {},
    "flow": {"detectors": ["shift"]},
    "filter": {},
    "current": {},
}
ALARMS = {
    "hot": {"sensor": "heat", "setpoint": "target", "margin": 3, "deadband": 1, "on_delay": "10m"},
    "blocked": {"sensor": "filter", "above": 60},
    "dry": {"sensor": "flow", "below": 8, "off_delay": "20m"}
    | {"suppress_when": {"sensor": "speed", "below": 1}},
}
SETTINGS = {
    "step": f"{STEP}s",
    "learn": f"{120 * STEP}s",
    "running_when": {"sensor": "speed", "above": 1},
}
PUMP = machine(SENSORS, alarms=ALARMS, **SETTINGS)
WIND_PUMP = machine(
    SENSORS
    | {"strokes": {"role": "counter"}, "wind": {"role": "angle"}}
    | {"vane": {"role": "angle", "detectors": ["shift"]}},
    alarms=ALARMS
    | {"slow": {"sensor": "strokes", "below": 150}}
    | {"askew": {"sensor": "vane", "setpoint": 0, "margin": 20}},
    **SETTINGS,
)


def eventful_history(seed):
    """Returns two samples a frame, with wear, faults, a freeze, stops, gaps and a clock step."""
    random, count = np.random.default_rng(seed), 2 * FRAMES
    times, age = STEP / 2 * np.arange(count), np.arange(count) / count
    speed = 10 + np.sin(np.arange(count) / 9)
    target = np.where(age > random.uniform(0.3, 0.9), 85, 80)
    clogging = 20 + 45 * np.maximum(age - 0.25, 0)
    rows = np.column_stack([speed, target, target, speed, clogging, 2 * speed])
    rows[:, 2:] += random.normal(0, 0.2, (count, 4))

    def spans(number, longest):
        starts = random.integers(300, count - 100, number)
        return [slice(start, start + random.integers(longest // 4, longest)) for start in starts]

    for span in spans(4, 60):
        rows[span, 2] += np.linspace(0, 6, len(rows[span]))
    for span in spans(2, 40):
        rows[span, 3] -= 3
    for span in spans(2, 160):
        rows[span, 5] = rows[span.start, 5]
    for span in spans(3, 40):
        rows[span, [0, 3, 5]] = 0
    for span in spans(4, 30):
        rows[span, random.integers(6)] = np.nan
    rows[random.random(rows.shape) < 0.02] = np.nan
    times[random.integers(300, count) :] -= 3 * STEP
    kept = np.ones(count, bool)
    for span in spans(6, 20):
        kept[span] = False
    return times[kept], rows[kept]


def counter_and_angles(seed, speed):
    """Returns a counter that wraps, glitches and is reset, and a wandering and a steady angle."""
    random, count = np.random.default_rng(seed), len(speed)
    strokes = (10 * np.nan_to_num(speed)).cumsum().round()
    strokes[1500:] -= strokes[1500]
    strokes[random.random(count) < 0.005] = 0
    wind, vane = random.normal(0, 8, count).cumsum(), random.normal(0, 2, count)
    vane[900:960] -= 40
    rows = np.column_stack([strokes % 65536, wind % 360, (vane + 180) % 360 - 180])
    return np.where(random.random(rows.shape) < 0.02, np.nan, rows)


def exactly(value):
    """Returns bytes that differ if any bit of any number does. All NaNs count as one."""

    def encode_array(array):
        return (
            np.where(array == array, array, np.nan).tobytes()
            if array.dtype.kind == "f"
            else array.tolist()
        )

    return msgpack.encode(value, enc_hook=encode_array)


def results(pump, times, rows, cuts):
    """Returns every assessment, every update of an alarm, and what has been learned."""
    monitor = MachineMonitor("m", pump)
    pipeline = Pipeline([monitor])
    pipeline.configure(0, [monitor], [], set())
    shelve = Command(command="shelve", by="ann", alarm="hot", duration="3d")
    pipeline.apply_command(0, shelve, CommandSender("ann", "cli"))
    blocks = zip(np.split(times, cuts), np.split(rows, cuts), strict=True)
    output = list(pipeline.run(Samples("m", at, slice(None), values) for at, values in blocks))
    assessments = [row for each in output if isinstance(each, Assessments) for row in each]
    updates = [each for each in output if not isinstance(each, Assessments)]
    return assessments, updates, learned_state.snapshot(monitor.learners, 0)


# A share of 1 takes one sample at a time, as the live agent does.
@pytest.mark.parametrize(("seed", "share_cut"), list(enumerate([1, 0.2, 0.03, 0.005])))
@pytest.mark.parametrize("pump", [PUMP, WIND_PUMP], ids=["measurements", "counter and angles"])
def test_no_result_depends_on_the_sizes_of_the_blocks(pump, seed, share_cut):
    times, rows = eventful_history(seed)
    if pump is WIND_PUMP:
        rows = np.hstack([rows, counter_and_angles(seed, speed=rows[:, 0])])
    whole = assessments, updates, _ = results(pump, times, rows, [])
    raised = {
        each.key.kind for each in updates if isinstance(each, Event) and each.change == "raised"
    }
    assert raised >= {"limit", "predicted", "anomaly", "wear", "system"}
    assert any(each.due for each in assessments)

    cuts = 1 + np.flatnonzero(np.random.default_rng(seed).random(len(times) - 1) < share_cut)
    in_blocks = results(pump, times, rows, cuts)
    for found, expected in zip(in_blocks[:2], whole[:2], strict=True):
        assert list(map(exactly, found)) == list(map(exactly, expected))
    assert [key for key in whole[2] if exactly(whole[2][key]) != exactly(in_blocks[2][key])] == []
