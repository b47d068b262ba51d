"""The time that a recording has data for, what was done in that time, and the gaps in it.

*Data time* counts only the frames in which some sensor has a value, each once and in the order in
which they come. Gaps and steps of the clock do not move it. Every duration of a backtest is in it.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from forewarn.config.schema import Machine
from forewarn.core.blocks import Assessments, Frames
from forewarn.core.signals.run_state import Phase, RunState
from forewarn_models.arrays import Flags, Floats, Indices
from forewarn_models.forecast.series import MAX_FILLED_FRAMES

MAX_KEPT_BREAKS = 500
"""The longest breaks are kept, to bound memory. A timeline has no room to mark more."""


class Activity(IntEnum):
    """What the anomaly detector did with a frame."""

    JUDGED = 0
    LEARNING = 1
    STOPPED = 2
    SETTLING = 3
    """The machine had just started, or a set-point had changed."""
    UNJUDGED = 4
    """For any other reason, such as too few frames since a gap."""


class Break(NamedTuple):
    """A gap that is too long for the models to bridge, or a step back of the clock."""

    frame: int
    """The number of frames with data before it."""
    time: float
    """The end of the last of those."""
    seconds: float
    """Its length, which is negative for a step back."""


def has_data(frames: Frames) -> Flags:
    return np.asarray(~np.isnan(frames.mean).all(axis=1))


class ActivityTracker:
    """A follower of a backtest's blocks, which gives the `Activity` of each frame."""

    def __init__(self, machine: Machine) -> None:
        self._run_state = RunState(machine)
        self._is_learning = machine.anomaly.enabled

    def update(self, block: Assessments) -> Indices:
        phases, judged = self._run_state.update(block.frames), ~np.isnan(block.score)
        activities = np.full(len(block), Activity.UNJUDGED)
        if self._is_learning:
            activities[judged.cumsum() == 0] = Activity.LEARNING
            self._is_learning = not judged.any()
        activities[phases != Phase.STEADY] = Activity.SETTLING
        activities[phases == Phase.STOPPED] = Activity.STOPPED
        activities[judged] = Activity.JUDGED
        return activities


class Coverage:
    """The counts of a backtest's frames with data, and of what is missing between and in them."""

    def __init__(self, machine: Machine) -> None:
        self._step = float(machine.step)
        self._tracker = ActivityTracker(machine)
        self._by_activity = np.zeros(len(Activity), int)
        self._last_time = self._latest_time = math.nan
        self.frames = 0
        """The number of frames with data."""
        self.learned_at: float | None = None
        """The data time of the first frame that was judged."""
        self.judged_until: float | None = None
        """The data time at the end of the last one."""
        self.wear_frames = 0
        """The frames of steady running that came after the healthy reference was complete."""
        self.absent_frames = self.gaps = self.steps_back = 0
        """`absent_frames` have no data. Those that are too few in a row make no gap."""
        self.breaks: list[Break] = []
        """The longest, longest first."""
        self.missing_by_sensor = np.zeros(len(machine.sensors), int)
        """The frames with data in which each sensor has no value."""

    @property
    def data_s(self) -> float:
        return self.frames * self._step

    @property
    def absent_s(self) -> float:
        return self.absent_frames * self._step

    @property
    def after_learning_s(self) -> float:
        """The data time from the first frame that was judged, stops included."""
        return 0.0 if self.learned_at is None else self.data_s - self.learned_at

    def seconds(self, *activities: Activity) -> float:
        return int(self._by_activity[list(activities)].sum()) * self._step

    def add(self, block: Assessments, with_data: Flags) -> None:
        activities = self._tracker.update(block)[with_data]
        if not len(activities):
            return
        if len(judged := self.frames + np.flatnonzero(activities == Activity.JUDGED)):
            if self.learned_at is None:
                self.learned_at = judged.item(0) * self._step
            self.judged_until = (judged.item(-1) + 1) * self._step
        steady = (activities != Activity.STOPPED) & (activities != Activity.SETTLING)
        self.wear_frames += int((steady & ~np.isnan(block.health[with_data])).sum())
        self._by_activity += np.bincount(activities, minlength=len(Activity))
        self.missing_by_sensor += np.isnan(block.frames.mean)[with_data].sum(axis=0)
        self._add_breaks(block.frames.times[with_data])
        self.frames += len(activities)

    def _add_breaks(self, times: Floats) -> None:
        previous = np.append(self._last_time, times[:-1])
        skipped = np.rint((times - previous) / self._step) - 1
        is_gap, is_back = skipped > MAX_FILLED_FRAMES, skipped < 0
        self.gaps += int(is_gap.sum())
        self.steps_back += int(is_back.sum())
        # After a step back, time that was already passed is not absent a second time.
        latest = np.fmax.accumulate(np.append(self._latest_time, times))
        self.absent_frames += int(np.fmax(np.rint(np.diff(latest) / self._step) - 1, 0).sum())
        self._last_time, self._latest_time = times.item(-1), latest.item(-1)
        if rows := np.flatnonzero(is_gap | is_back).tolist():
            ends, lengths = previous + self._step, skipped * self._step
            self.breaks += [Break(self.frames + n, ends.item(n), lengths.item(n)) for n in rows]
            self.breaks.sort(key=lambda each: -abs(each.seconds))
            del self.breaks[MAX_KEPT_BREAKS:]
