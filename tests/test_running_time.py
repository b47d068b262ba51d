"""How inference finds when a machine runs, and chooses how long to learn and to settle."""

import numpy as np
import pytest

from rig.exports import ROWS, drive, noise, opened, steps

SHIFTS = steps(0, 1, 1, 1, 0, 1, 1, 1)
NAMELESS = ("a", "b", "c")


def running_rows(recording, columns):
    condition = recording.machine.running_when
    return condition and (columns[condition.sensor] > condition.above).tolist()


@pytest.mark.parametrize(
    ("running", "columns"),
    [
        (SHIFTS, drive(SHIFTS)),
        (SHIFTS, drive(SHIFTS, NAMELESS)),
        (steps(0, 0, 1), drive(steps(0, 0, 1))),
        (steps(0, 1, 1), drive(steps(0, 1, 1), NAMELESS)),
        (steps(1, 0, 1), drive(steps(1, 0, 1)) | {"Running": steps(1, 0, 1)}),
    ],
    ids=["shifts", "without names", "a long first stop", "one start", "one stop that a bit shows"],
)
def test_the_stops_are_found(tmp_path, running, columns):
    assert running_rows(opened(tmp_path, columns), columns) == (running == 1).tolist()


def failing_bearing():
    level = steps(0.4, 0.4, 0.4, 8)
    return {"rms": level * (1 + 0.1 * noise(1)), "peak": 4 * level * (1 + 0.1 * noise(2))}


def surging():
    return drive(SHIFTS, NAMELESS) | {"d": 5 + noise(6) * np.where(SHIFTS, 0.1, 1)}


NO_STOPS = {
    "a breakdown at the end": drive(steps(1, 1, 1, 0)),
    "a breakdown and its repair": drive(steps(1, 1, 0, 1)),
    "a bearing that fails at once": failing_bearing(),
    "a low load": drive(0.5 + 0.5 * SHIFTS),
    "one small pump of a plant": drive(SHIFTS) | {f"x{n}": 9 + noise(10 + n) for n in range(9)},
    "a flow that is lost while the pressure surges": surging(),
    "dropouts": drive((np.arange(ROWS) % 10 > 0).astype(float)),
}


@pytest.mark.parametrize("columns", NO_STOPS.values(), ids=NO_STOPS)
def test_what_may_be_a_fault_is_no_stop(tmp_path, columns):
    recording = opened(tmp_path, columns)
    assert recording.machine.running_when is None
    assert not [each for each in recording.assumptions if "runs while" in each.text]


def test_a_machine_that_cycles_all_day_is_watched_while_it_is_stopped_too(tmp_path):
    recording = opened(tmp_path, drive(steps(*[0, 1] * 30)))
    assert recording.machine.running_when is None
    assert "It stops 14 times during learning" in recording.assumptions[0].text


def test_a_flag_says_when_it_runs(tmp_path):
    columns = drive(SHIFTS) | {"idle": 1 - SHIFTS}
    assert opened(tmp_path, columns, running_when="none").machine.running_when is None
    condition = opened(tmp_path, columns, running_when="idle < 0.5").machine.running_when
    assert (condition.sensor, condition.above, condition.below) == ("idle", None, 0.5)


@pytest.mark.parametrize(
    ("running", "learn", "frames"),
    [
        (np.ones(1600), None, 1440),
        (np.ones(900), None, 300),
        (steps(0, 0, 1), None, (1000 - 15) // 3),
        (SHIFTS, 1000, 1000 - 375 - 15),
        (SHIFTS, 400, 400),
    ],
    ids=["enough", "short", "mostly stopped", "--learn ends where it says", "--learn in a stop"],
)
def test_the_learning_period_fits_the_running_time(tmp_path, running, learn, frames):
    assert opened(tmp_path, drive(running), learn=learn).machine.learn_frames == frames


@pytest.mark.parametrize(
    ("recipes", "settle", "step"), [(2, 900, 5), (60, 120, 5), (600, None, None)]
)
def test_a_short_step_settles_as_long_as_the_recipes_allow(tmp_path, recipes, settle, step):
    asked = steps(*[180, 190] * (recipes // 2), rows=30_000)
    recording = opened(tmp_path, {"setpoint": asked, "heat": asked + noise(1, 30_000)}, step="s")
    assert (recording.machine.step, recording.machine.settle) == (1, settle)
    assert recording.suggested_step == step
