"""Everything that monitors one machine."""

from collections.abc import Callable, Container, Iterator
from typing import Protocol

import numpy as np

from forewarn.config.schema import Machine
from forewarn.core.alarms.board import AlarmBoard
from forewarn.core.blocks import Assessments, Frames, Samples
from forewarn.core.conditions.anomalies import DetectorAlarm
from forewarn.core.conditions.anomaly_messages import COVERAGE_NOTES
from forewarn.core.conditions.block_findings import BlockFindings
from forewarn.core.conditions.limits import LimitRule
from forewarn.core.conditions.predictions import PredictionAlarms, check_bundle_fits
from forewarn.core.conditions.wear import WearAlarm
from forewarn.core.records import AlarmKey, Finding
from forewarn.core.signals.detectors import MACHINE_ANOMALY, build_detectors
from forewarn.core.signals.framing import FrameBuilder
from forewarn.core.signals.frozen import FrozenSensors
from forewarn.core.signals.run_state import Phase, Phases, RunState
from forewarn_models.arrays import Floats, State
from forewarn_models.bundle import Bundle, BundleError


class Learner(Protocol):
    """A part of a machine's monitor that learns from frames, and is saved across restarts."""

    signature: str
    """Describes what was learned, such as which sensors. Saved state is reused only if its
    signature is the same, so the text of a signature is part of the stored format."""

    def state(self) -> State: ...

    def restore(self, state: State) -> None: ...


class MachineMonitor:
    """The monitor of one machine: its frame builder, limit rules, detectors, predictions and wear.

    Raises `BundleError` if the bundle does not fit the machine.
    """

    def __init__(self, name: str, machine: Machine, bundle: Bundle | None = None) -> None:
        self.name = name
        self.machine = machine
        self.bundle = bundle
        self._sensors = list(machine.sensors)
        self.latest_values = np.full(len(machine.sensors), np.nan)
        self.frame_builder = FrameBuilder(name, machine)
        self._counter_columns = machine.column_indices(machine.counters)
        self._angle_columns = machine.column_indices(machine.angles)
        self.limit_rules = [
            LimitRule(AlarmKey(name, alarm, "limit"), settings, machine)
            for alarm, settings in machine.all_alarms.items()
        ]
        self.phase = Phase.STEADY
        self.catching_up = False
        """While the learners catch up on stored frames, new frames are stored but not assessed."""
        self._run_state = RunState(machine)
        self.frozen_sensors = FrozenSensors(machine)
        self.wear = WearAlarm(name, machine)
        self._accepts_wear_later = False
        """Set by `accept` during catch-up, whose old frames must not become the new reference."""
        try:
            if bundle:
                check_bundle_fits(bundle, machine)
            spread = bundle.network("spread") if bundle and "spread" in bundle.networks else None
            self.predictions = PredictionAlarms(name, machine, bundle)
        except (KeyError, ValueError, TypeError, IndexError) as error:
            raise BundleError(f"its manifest and its files disagree ({error!r})") from error
        self.detector_alarms = [
            DetectorAlarm(name, machine, each) for each in build_detectors(machine, spread)
        ]
        self.machine_alarm = next(
            (each for each in self.detector_alarms if each.key.alarm == MACHINE_ANOMALY), None
        )
        """The alarm of the detector that watches the whole machine, if that is enabled."""
        needs_spread = any("spread_lstm" in each.detectors for each in machine.sensors.values())
        if bundle and needs_spread and not spread:
            raise BundleError("spread_lstm needs a bundle that was trained with --spread")

    @property
    def learners(self) -> list[Learner]:
        learners: list[Learner] = [self._run_state, self.frozen_sensors, *self.detector_alarms]
        return [*learners, self.predictions, *self.wear.learners]

    @property
    def progress(self) -> float:
        """The share of the learning period that has passed, from 0 to 1."""
        if self.detector_alarms:
            return self.detector_alarms[0].detector.progress
        return self.predictions.progress

    @property
    def learning_note(self) -> str | None:
        """A warning that the machine has been learned only while stopped, or only in one state."""
        alarm = self.machine_alarm
        return COVERAGE_NOTES.get(alarm.detector.coverage) if alarm else None

    def initial_findings(self) -> Iterator[Finding]:
        """Yields a "Normal" finding for each of the machine's alarms."""
        limits = self.machine.all_alarms
        keys = [rule.key for rule in self.limit_rules]
        keys += [alarm.key for alarm in self.detector_alarms]
        for key in keys + self.predictions.keys:
            priority = limits[key.alarm].priority if key.alarm in limits else "medium"
            yield Finding(key, False, "Normal", priority)
        yield from (Finding(key, False, "Normal", "low") for key in self.wear.keys)

    def broken_limits(self, board: AlarmBoard) -> list[Finding]:
        """Returns a finding for each broken limit, even if its alarm is shelved or suppressed."""
        broken = []
        for rule in self.limit_rules:
            finding = board.finding(rule.key)
            if finding and finding.holds:
                broken.append(rule.violation(self.latest_values) or finding)
            elif finding and finding.suppressed and (found := rule.violation(self.latest_values)):
                broken.append(found)
        return broken

    def update_latest_values(
        self, samples: Samples, frames: Frames | None, closing_rows: list[int]
    ) -> Floats:
        """Returns every sensor's latest value after each of the samples, which complete `frames`.

        That of a counter is its rate in the last complete frame, so a limit sees no single counts.
        """
        values = self.latest_values[None].repeat(len(samples.times), axis=0)
        values[:, samples.columns] = samples.values
        if columns := self._counter_columns:
            rates = np.vstack([self.latest_values, *([frames.mean] if frames else [])])[:, columns]
            values[:, columns] = rates[np.searchsorted(closing_rows, range(len(values)), "right")]
        self.latest_values[:] = values[-1]
        return values

    def assess(
        self, frames: Frames, frozen_findings: Callable[[], list[Finding]]
    ) -> tuple[Assessments, list[BlockFindings]]:
        """Runs every model on a block of frames.

        `frozen_findings` is called whenever `frozen_sensors` may have something new to report.
        """
        assessments = Assessments.unknown(frames, self._sensors)
        assessments.angle_columns = self._angle_columns
        if self.catching_up:
            return assessments, []
        phases = self._update_phase(frames)
        self.predictions.start(frames, phases)
        frozen: dict[int, list[Finding]] = {}
        self.frozen_sensors.update(
            frames.mean, phases, on_change=lambda row: frozen.update({row: frozen_findings()})
        )
        findings = []
        for alarm in self.detector_alarms:
            detections = alarm.detect(frames, phases)
            if alarm is self.machine_alarm:
                alarm.annotate(assessments, detections)
            findings.append(alarm.findings(frames.times, phases, detections))
        if self._accepts_wear_later:
            self._accepts_wear_later = False
            self.wear.accept()
        findings.append(self.wear.assess(assessments, phases))
        findings.append(self.predictions.assess(assessments, phases))
        findings.append(BlockFindings(frozen, lambda row, _: frozen.get(row, ())))
        return assessments, findings

    def learn_from(self, frames: Frames, learners: Container[Learner]) -> None:
        """Passes stored frames to the given learners, without raising any alarm."""
        phases = self._update_phase(frames)
        if self.predictions in learners:
            self.predictions.start(frames, phases)
        if self.frozen_sensors in learners:
            self.frozen_sensors.update(frames.mean, phases)
        healthy = np.ones(len(frames), bool)
        for alarm in self.detector_alarms:
            if alarm in learners:
                detections = alarm.detect(frames, phases)
                healthy = ~detections.active if alarm is self.machine_alarm else healthy
        if self.predictions in learners:
            self.predictions.finish(frames, phases, healthy)
        self.wear.learn_from(frames, phases, learners)

    def _update_phase(self, frames: Frames) -> Phases:
        phases = self._run_state.update(frames)
        self.phase = Phase(phases[-1])
        return phases

    def accept(self) -> Iterator[AlarmKey]:
        """Takes the present behaviour as normal, and yields the alarms that this ends."""
        for alarm in self.detector_alarms:
            if alarm.detector.progress == 1:
                alarm.detector.accept()
                yield alarm.key
        self._accepts_wear_later = self.catching_up
        yield from self.wear.accept()
