"""Anomaly, shift and new-state alarms: turns a detector's results into findings."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import replace
from itertools import pairwise

import numpy as np

from forewarn.config.alarm_terms import AlarmKind, Priority
from forewarn.config.schema import WATCHED_ROLES, Machine
from forewarn.core.alarms.board import AlarmBoard
from forewarn.core.blocks import Assessments, Frames
from forewarn.core.conditions.anomaly_messages import PAUSED_BECAUSE, RAISED_ANEW, AnomalyMessages
from forewarn.core.conditions.block_findings import BlockFindings
from forewarn.core.records import AlarmKey, Finding, Mark, SensorEvidence
from forewarn.core.signals.detectors import ConfiguredDetector
from forewarn.core.signals.run_state import Phase, Phases
from forewarn.core.signals.unwrapping import AngleUnwrappers, UnwrappedBlock
from forewarn.formatting import format_time, json_number
from forewarn_models.arrays import (
    Floats,
    Indices,
    State,
    Stateful,
    changed_rows,
    extract_state,
    nest_states,
    saved_as,
)
from forewarn_models.detectors.base import Detection, Detections, SuspectSensor
from forewarn_models.forecast.series import MAX_FILLED_FRAMES

NEW_STATE_ALARM = "new_state"
REQUESTED_STATE_FRAMES, MIN_REQUESTED_STATE_S = 120, 3600
"""A new state this soon after a start or a change of set-point is what the operator asked for.
Temperatures take as long to follow, however short the step."""
SAME_FAULT_FRAMES = 40
"""A fault spreads. Sensors that go wrong this soon after the alarm count as the same fault."""
SECOND_FAULT_TOLERANCES = 3.5
"""A sensor that goes wrong later is a second fault if it alone would clearly raise the alarm."""
SECOND_FAULT_FRAMES = 8
"""It must stay wrong for this long, since a change of load can shift the blame for a moment."""
SECOND_FAULT_LEAD_FRAMES = 3 * SECOND_FAULT_FRAMES
"""It may have begun this long before it is reported, since it also takes time to show."""


class DetectorAlarm(Stateful):
    """The alarm of one anomaly detector: it runs the detector, and makes findings of its results.

    The detector sees only the frames in which the machine runs steadily.
    """

    SAVED = saved_as(
        last="_last_frame_time",
        new_recipe="_setpoint_changed",
        named="_reported_sensors",
        announced="_raised_at",
        second_fault_frames="_second_fault_frames",
    )

    def __init__(self, machine_name: str, machine: Machine, configured: ConfiguredDetector) -> None:
        alarm, self.sensors, self.detector = configured
        kind: AlarmKind = "shift" if self.detector.REPORTS_SHIFTS else "anomaly"
        self.key = AlarmKey(machine_name, alarm, kind)
        self.new_state_key = AlarmKey(machine_name, NEW_STATE_ALARM, "shift")
        # A detector's state also depends on how many of its sensors are context.
        judged = sum(machine.sensors[name].role in WATCHED_ROLES for name in self.sensors)
        self._learned_names = machine.learned_names(self.sensors)
        identity = (alarm, self.detector.STATE_NAME, self._learned_names, machine.step)
        self.signature = repr((*identity, judged) if self.detector.KNOWS_STATES else identity)
        self._priority: Priority = "low" if kind == "shift" else "medium"
        self._step = machine.step
        self._messages = AnomalyMessages(machine, self.sensors)
        self._columns = np.array(machine.column_indices(self.sensors))
        self._angles = AngleUnwrappers(machine, self.sensors, machine.learn_frames)
        self._last_frame_time = np.nan
        self._setpoint_changed = False
        self._reported_sensors = np.zeros(len(self.sensors), bool)
        """Which sensors belong to the faults that the present alarm has reported."""
        self._raised_at = -np.inf
        self._second_fault_frames = 0
        self._is_setpoint = [machine.sensors[name].role == "setpoint" for name in self.sensors]
        self._requested_frames_left = 0

    def detect(self, frames: Frames, phases: Phases) -> Detections:
        """Runs the detector on each unbroken run of frames in which the machine is steady."""
        steady = phases == Phase.STEADY
        times = np.append(self._last_frame_time, np.where(steady, frames.times, np.nan))
        elapsed, self._last_frame_time = times[1:] - times[:-1], times.item(-1)
        continues = (elapsed > 0) & (elapsed < (MAX_FILLED_FRAMES + 2) * self._step)
        values = frames.mean.take(self._columns, axis=1)
        if self._angles:
            values[~steady] = np.nan
            unwrapped = self._angles.unwrap(frames.times, values)
            values[:, unwrapped.columns] -= unwrapped.offsets
        detections = Detections.unscored(*values.shape)
        breaks = np.flatnonzero(steady & ~continues).tolist()
        for start, end in pairwise(sorted({0, *changed_rows(phases), *breaks, len(frames)})):
            if not steady[start]:
                self._setpoint_changed |= bool(phases[start] == Phase.CHANGING)
                continue
            if not continues[start]:
                self.detector.interrupt(rebase=self._setpoint_changed)
            self._setpoint_changed = False
            detections.put_rows(np.arange(start, end), self.detector.detect(values[start:end]))
        self._drop_requested_states(detections, np.flatnonzero(~steady))
        return _wrap_angles(detections, unwrapped) if self._angles else detections

    def _drop_requested_states(self, detections: Detections, paused_rows: Indices) -> None:
        """Lets a new state be learned without an alarm if a start or a set-point explains it."""
        frames = max(REQUESTED_STATE_FRAMES, round(MIN_REQUESTED_STATE_S / self._step))
        end = self._requested_frames_left

        def end_after(rows: Indices) -> int:
            return max(end, int(rows[-1]) + 1 + frames) if len(rows) else end

        for row, detection in sorted(detections.details.items()):
            if detection.new_state and not detection.active:
                end = end_after(paused_rows[: paused_rows.searchsorted(row)])
                if row < end or any(self._is_setpoint[each.sensor] for each in detection.suspects):
                    detections.details[row] = replace(detection, new_state=False)
                    end = row + 1 + frames
        self._requested_frames_left = max(end_after(paused_rows) - len(detections.score), 0)

    def mark_of(self, seq: int, raised_at: float, frames: Frames) -> tuple[Mark, Floats]:
        """Returns the mark of an anomaly, and its examples. `frames` begin with its lead-in."""
        values = frames.mean.take(self._columns, axis=1)
        if self._angles:
            unwrapped = deepcopy(self._angles).unwrap(frames.times, values)
            values[:, unwrapped.columns] -= unwrapped.offsets
        lead_in = max(int((frames.times < raised_at).sum()) - 1, 0)
        made_by = self.detector.STATE_NAME, self._step, tuple(self._learned_names)
        return Mark(seq, self.key, raised_at, *made_by), self.detector.examples_of(values, lead_in)

    def set_marks(self, marks: Mapping[Mark, Floats]) -> list[Mark]:
        """Gives the detector the examples of this alarm's marks. Returns those it cannot use."""
        usable, unusable = [], []
        for mark in (each for each in marks if each.key == self.key):
            if (mark.detector, mark.step) == (self.detector.STATE_NAME, self._step):
                by_name = dict(zip(mark.sensors, marks[mark].T, strict=True))
                unknown = np.full(marks[mark].T.shape[1:], np.nan)
                usable.append(np.array([by_name.get(n, unknown) for n in self._learned_names]).T)
            else:
                unusable.append(mark)
        self.detector.set_marks(usable)
        return unusable

    def annotate(self, assessments: Assessments, detections: Detections) -> None:
        assessments.score, assessments.p_value = detections.score, detections.p_value
        assessments.anomaly = detections.active
        top = detections.top_sensor
        assessments.top_sensor = np.where(top < 0, -1, self._columns[top])
        assessments.expected[:, self._columns] = detections.expected

    def findings(self, times: Floats, phases: Phases, detections: Detections) -> BlockFindings:
        def find(row: int, board: AlarmBoard) -> Iterator[Finding]:
            detection, is_learning = detections.row(row), detections.learning.item(row)
            return self._find(times.item(row), Phase(phases[row]), detection, is_learning, board)

        changed = changed_rows(phases, np.isnan(detections.score), detections.learning)
        detailed = {*detections.details, *(row + 1 for row in detections.details)}
        return BlockFindings(changed | detailed, find)

    def _find(
        self,
        time: float,
        phase: Phase,
        detection: Detection | None,
        is_learning: bool,
        board: AlarmBoard,
    ) -> Iterator[Finding]:
        """Yields any change to the conditions that the board last heard of."""
        if detection and detection.active:
            yield from self._raise(time, detection, board.holds(self.key))
        elif board.holds(self.key) and (
            reason := self._reason_to_clear(phase, detection, is_learning)
        ):
            yield Finding(self.key, False, reason, self._priority)
        if self.detector.KNOWS_STATES and detection:
            is_new = detection.new_state and not detection.active
            if is_new and not board.holds(self.new_state_key):
                message = f"{self._messages.new_state(detection)}. It is being learned"
                yield Finding(self.new_state_key, True, message, "low", self._evidence(detection))
            elif not is_new and board.holds(self.new_state_key):
                yield Finding(self.new_state_key, False, "The new state has been learned", "low")

    def _raise(self, time: float, detection: Detection, holds: bool) -> Iterator[Finding]:
        """A standing alarm must not hide a second fault. It is then cleared and raised again."""
        if not holds:
            self._reported_sensors[:] = False
        elif second := self._second_fault(time, detection):
            yield Finding(self.key, False, RAISED_ANEW)
            first = tuple(each for each in detection.suspects if each not in second)
            detection = replace(detection, suspects=second + first)
        else:
            return
        self._reported_sensors[[suspect.sensor for suspect in detection.suspects]] = True
        self._raised_at, self._second_fault_frames = time, 0
        yield self._raised_finding(time, detection)

    def _second_fault(self, time: float, detection: Detection) -> tuple[SuspectSensor, ...]:
        """Returns the sensors that have gone wrong well after the alarm, and have stayed so."""
        unreported = tuple(
            each
            for each in detection.suspects
            if each.tolerances > SECOND_FAULT_TOLERANCES and not self._reported_sensors[each.sensor]
        )
        self._second_fault_frames = self._second_fault_frames + 1 if unreported else 0
        if self._second_fault_frames < SECOND_FAULT_FRAMES:
            return ()
        is_well_after = abs(time - self._raised_at) >= SAME_FAULT_FRAMES * self._step
        if is_well_after and not detection.new_state:
            return unreported
        self._reported_sensors[[each.sensor for each in unreported]] = True
        return ()

    def _raised_finding(self, time: float, detection: Detection) -> Finding:
        evidence = self._evidence(detection)
        if self.key.kind != "shift":
            message = self._messages.anomaly(detection)
            return Finding(self.key, True, message, self._priority, evidence)
        began = time - detection.frames_ago * self._step
        message = f"{self._messages.shift(detection.suspects[0])} at {format_time(began)}"
        return Finding(self.key, True, message, self._priority, evidence, began=began)

    def _reason_to_clear(
        self, phase: Phase, detection: Detection | None, is_learning: bool
    ) -> str | None:
        if detection:
            return self._messages.cleared(detection.accepted)
        if phase != Phase.STEADY:
            return PAUSED_BECAUSE[phase]
        return "It is being learned" if is_learning else None

    def _evidence(self, detection: Detection) -> tuple[SensorEvidence, ...]:
        return tuple(
            SensorEvidence(
                self.sensors[each.sensor],
                json_number(each.value),
                json_number(each.expected),
                round(each.share, 3),
            )
            for each in detection.suspects
        )

    def state(self) -> State:
        state = super().state() | nest_states(detector=self.detector.state()) | self._angles.state()
        if self._requested_frames_left:
            state["requested_frames"] = np.array(self._requested_frames_left)
        return state

    def restore(self, state: State) -> None:
        self.detector.restore(extract_state(state, "detector"))
        self._angles.restore(state)
        self._requested_frames_left = int(state.get("requested_frames", 0))
        super().restore({"second_fault_frames": np.array(0)} | state)  # format 1 has no such key


def _wrap_angles(detections: Detections, unwrapped: UnwrappedBlock) -> Detections:
    """Returns the detections with each angle's value and expected value as its sensor reads."""
    detections.expected[:, unwrapped.columns] += unwrapped.offsets
    expected = unwrapped.wrap(detections.expected)

    def wrap_suspect(row: int, suspect: SuspectSensor) -> SuspectSensor:
        value, normal = (
            unwrapped.wrap_value(each, row, suspect.sensor, recentred=True)
            for each in (suspect.value, suspect.expected)
        )
        return replace(suspect, value=value, expected=normal)

    details = {
        row: replace(
            detection,
            expected=expected[row],
            suspects=tuple(wrap_suspect(row, each) for each in detection.suspects),
        )
        for row, detection in detections.details.items()
    }
    return replace(detections, expected=expected, details=details)
