"""Chooses how long to learn and to settle, and suggests a step."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from msgspec import structs

from forewarn.config.checks import MIN_LEARN_FRAMES
from forewarn.config.schema import DEFAULT_LEARN_FRAMES, DEFAULT_SETTLE_FRAMES
from forewarn.core.signals.run_state import Phase, RunState
from forewarn.history.recording import Recording
from forewarn_models.arrays import Flags

SHORT_LEARNING_SHARE = 1 / 3
"""A history that is too short for the default learning period gives this share to learning."""
MIN_JUDGED_SHARE = 0.1
"""It is too short if it exceeds that period by less than this share."""
MIN_STEADY_SHARE = 1 / 3
"""`--learn N` ends after N frames if this share of them can be learned from, and else later."""
USUAL_STEP_S = 60
"""The defaults, which count frames, are made for this step. At a shorter one they pass too soon."""
SETTLING_TIMES_S = (900, 600, 300, 120, 60)
"""The times to settle that are tried, the longest first."""
MAX_SETTLING_SHARE = 1 / 3
"""Settling may take this share of the running time."""
SUGGESTED_STEPS_S = (USUAL_STEP_S, 30, 15, 10, 5)
MIN_STEP_GAIN = 2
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


class SteadySpells:
    """The lengths of the spells in which a machine runs with no stop and no change of set-point."""

    def __init__(self, recording: Recording) -> None:
        self._step = recording.machine.step
        self._counts: Counter[int] = Counter()
        """How many spells have each length in frames."""
        unsettled = replace(recording, machine=structs.replace(recording.machine, settle=0.0))
        open_frames = 0
        for is_steady, _ in _run_states(unsettled):
            ends = np.flatnonzero(np.append(~is_steady, True))
            *closed, open_frames = (np.diff(ends, prepend=-1 - open_frames) - 1).tolist()
            self._counts.update(closed)
        self._counts[open_frames] += 1

    def steady_s(self, settle_s: float) -> float:
        """Returns the time that is left to learn and judge, after settling in every spell."""
        spells = self._counts.items()
        return sum(count * max(frames * self._step - settle_s, 0) for frames, count in spells)

    def longer_settling(self) -> float | None:
        """Returns a time to settle that is longer than the default, if there is time to spare."""
        wanted = (1 - MAX_SETTLING_SHARE) * self.steady_s(0)
        longer = (s for s in SETTLING_TIMES_S if s > DEFAULT_SETTLE_FRAMES * self._step)
        return next((s for s in longer if self.steady_s(s) >= wanted), None)

    def better_step(self) -> float | None:
        """Returns the step nearest to a minute that leaves most of the steady time to be judged."""
        for step in (s for s in SUGGESTED_STEPS_S if s >= MIN_STEP_GAIN * self._step):
            steady_frames = self.steady_s(DEFAULT_SETTLE_FRAMES * step) / step
            if SHORT_LEARNING_SHARE * steady_frames >= DEFAULT_LEARN_FRAMES:
                return step
        return None
