"""Tells whether a machine is running steadily enough for anomaly detection."""

from enum import IntEnum, auto

import numpy as np

from forewarn.config.schema import Machine
from forewarn.core.blocks import Frames
from forewarn.core.signals.bound_condition import BoundCondition
from forewarn_models.arrays import Flags, Indices, Stateful, fill_forward, saved_as
from forewarn_models.kernels.statistics import running_means

MAX_SETPOINT_CHANGE_RATE = 0.25
"""A set-point that moves in more than this share of frames is a control signal, not a recipe."""
CHANGE_RATE_FRAMES = 1440
"""The number of frames over which that share is averaged."""
STATE_NAME = "operation"
"""The name under which learned state is stored. It must not change."""


class Phase(IntEnum):
    """The operating phase of a machine. Anomalies are detected only while it is steady."""

    STOPPED = auto()
    STARTING = auto()
    CHANGING = auto()
    """The machine is settling after a change of set-point."""
    STEADY = auto()


Phases = Indices
"""A `Phase` for each frame of a block."""


class RunState(Stateful):
    """A tracker of a machine's `Phase`, from its `running_when` condition and its set-points."""

    SAVED = saved_as(
        running="_running",
        starting="_starting_frames_left",
        changing="_changing_frames_left",
        setpoints="_setpoints",
        moves="_change_rates",
        frames="_frame_count",
    )

    def __init__(self, machine: Machine) -> None:
        self._condition = machine.running_when and BoundCondition(machine.running_when, machine)
        self._setpoint_columns = machine.column_indices(machine.sensors_with_role("setpoint"))
        self.signature = repr((STATE_NAME, machine.sensors_with_role("setpoint")))
        self._settle_frames = machine.settle_frames
        self._running = True
        self._starting_frames_left = self._changing_frames_left = self._frame_count = 0
        self._setpoints = np.full(len(self._setpoint_columns), np.nan)
        self._change_rates = np.zeros(len(self._setpoint_columns))

    def update(self, frames: Frames) -> Phases:
        stopped = ~self._is_running(frames)
        starting = self._count_down(self._starting_frames_left, restarts=stopped)
        changing = self._count_down(self._changing_frames_left, self._recipe_changes(frames))
        self._starting_frames_left = int(starting[-1])
        self._changing_frames_left = int(changing[-1])
        phases = np.full(len(frames), Phase.STEADY)
        phases[changing > 0] = Phase.CHANGING
        phases[starting > 0] = Phase.STARTING
        phases[stopped] = Phase.STOPPED
        return phases

    def _is_running(self, frames: Frames) -> Flags:
        """While its sensor is missing, the condition stays as it was."""
        if not self._condition:
            return np.full(len(frames), self._running)
        missing = np.isnan(frames.mean[:, self._condition.column])
        holds = np.where(missing, np.nan, self._condition.holds_throughout(frames))
        running: Flags = fill_forward(np.array(self._running), holds)[1:] == 1
        self._running = bool(running[-1])
        return running

    def _recipe_changes(self, frames: Frames) -> Flags:
        if not self._setpoint_columns:
            return np.zeros(len(frames), bool)
        setpoints = fill_forward(self._setpoints, frames.mean[:, self._setpoint_columns])
        moved = abs(setpoints[1:] - setpoints[:-1]) > 0
        rates = np.array(moved, float, order="C")
        running_means(rates, self._change_rates, self._frame_count, CHANGE_RATE_FRAMES)
        self._setpoints = setpoints[-1].copy()
        self._frame_count += len(frames)
        return np.asarray((moved & (rates < MAX_SETPOINT_CHANGE_RATE)).any(axis=1))

    def _count_down(self, frames_left: int, restarts: Flags) -> Indices:
        """Returns how many frames of settling are left at each frame, that frame included."""
        rows, length = np.arange(len(restarts)), self._settle_frames + 1
        ends = np.where(restarts, rows + length, min(frames_left, length) - 1)
        return np.maximum(np.maximum.accumulate(ends) - rows, 0)
