"""Chooses how long to learn and to settle, and suggests a step."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from forewarn.config.checks import MIN_LEARN_FRAMES
from forewarn.config.schema import DEFAULT_LEARN_FRAMES
from forewarn.core.signals.run_state import Phase, RunState
from forewarn.history.recording import Recording
from forewarn_models.arrays import Flags

SHORT_LEARNING_SHARE = 1 / 3
"""A history that is too short for the default learning period gives this share to learning."""
MIN_JUDGED_SHARE = 0.1
"""It is too short if it exceeds that period by less than this share."""
MIN_STEADY_SHARE = 1 / 3
"""`--learn N` ends after N frames if this share of them can be learned from, and else later."""
SUGGESTED_STEPS_S = (60, 30, 15, 10, 5)
MIN_STEP_GAIN = 5
"""A step is suggested only if it is this many times the present one."""


class Start(NamedTuple):
    """How a machine runs at the start of its history. Steady frames are those to learn from."""

    steady_frames: int
    """The steady frames among as many first frames as the learning period has."""
    stops: int
    """How often it stops within those first frames."""
    all_steady_frames: int
    """The steady frames of the whole history, counted up to twice the learning period."""


def survey_start(recording: Recording) -> Start:
    learn_frames = recording.machine.learn_frames
    steady, stopped = np.empty((2, 0), bool)
    total = 0
    for is_steady, is_stopped in _run_states(recording):
        steady = np.append(steady, is_steady)[:learn_frames]
        stopped = np.append(stopped, is_stopped)[:learn_frames]
        total += int(is_steady.sum())
        if total >= 2 * learn_frames:
            break
    return Start(int(steady.sum()), int((stopped[1:] & ~stopped[:-1]).sum()), total)


def _run_states(recording: Recording) -> Iterator[tuple[Flags, Flags]]:
    machine = recording.machine
    run_state, watched = RunState(machine), machine.column_indices(machine.watched_sensors)
    for frames in recording.frame_blocks():
        phases, has_data = run_state.update(frames), frames.count[:, watched].any(axis=1)
        yield (phases == Phase.STEADY) & has_data, phases == Phase.STOPPED


def shortened_learning(start: Start) -> int | None:
    """Returns the frames to learn from, if the default would leave almost none to judge."""
    frames = int(SHORT_LEARNING_SHARE * start.all_steady_frames)
    is_short = start.all_steady_frames < (1 + MIN_JUDGED_SHARE) * DEFAULT_LEARN_FRAMES
    return frames if is_short and frames >= MIN_LEARN_FRAMES else None


def learning_within(start: Start, first_frames: int) -> int:
    """Returns the frames to learn from, so that learning ends where `--learn` says.

    The user vouches only for the first frames. Pauses that were inferred must not carry learning
    on into later ones, which may hold the fault.
    """
    is_enough = start.steady_frames >= max(MIN_STEADY_SHARE * first_frames, MIN_LEARN_FRAMES)
    return start.steady_frames if is_enough else first_frames


def suggest_step(step: float, running_s: float) -> float | None:
    """Returns the step nearest to a minute that leaves most of the running time to be judged."""
    longest = SHORT_LEARNING_SHARE * running_s / DEFAULT_LEARN_FRAMES
    return next((s for s in SUGGESTED_STEPS_S if MIN_STEP_GAIN * step <= s <= longest), None)
