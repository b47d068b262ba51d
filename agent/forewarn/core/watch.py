"""All that watches one machine."""

from collections.abc import Container, Iterator
from typing import Protocol

import numpy as np

from forewarn.config.schema import Machine
from forewarn.core.anomalies import lookouts
from forewarn.core.board import AlarmBoard
from forewarn.core.framing import Framer
from forewarn.core.limits import LimitRule
from forewarn.core.operation import Operation, Phase
from forewarn.core.predictions import Seer, check_fit
from forewarn.core.records import AlarmKey, Assessment, Finding, Frame
from forewarn_models.arrays import State
from forewarn_models.bundle import Bundle, BundleError


class Learner(Protocol):
    """Something that learns from frames, and must not forget across a restart."""

    signature: str
    """Learned state is reused only under the same signature."""

    def state(self) -> State: ...

    def restore(self, state: State) -> None: ...


class Watch:
    """Raises `BundleError` if the bundle does not fit the machine."""

    def __init__(self, name: str, machine: Machine, bundle: Bundle | None = None) -> None:
        self.name = name
        self.machine = machine
        self.bundle = bundle
        self.latest = np.full(len(machine.sensors), np.nan)
        self.framer = Framer(name, len(machine.sensors), machine.step)
        self.rules = [
            LimitRule(AlarmKey(name, alarm, "limit"), settings, machine)
            for alarm, settings in machine.all_alarms.items()
        ]
        self.phase = Phase.STEADY
        self.behind = False
        """While it catches up on stored frames, new ones are stored and not judged."""
        self.forecasting = True
        """A backtest in which nothing would use the forecasts is twice as fast without them."""
        self._operation = Operation(machine)
        try:
            if bundle:
                check_fit(bundle, machine)
            spread = bundle.network("spread") if bundle and "spread" in bundle.networks else None
            self.seer = Seer(name, machine, bundle)
        except (KeyError, ValueError, TypeError, IndexError) as error:
            raise BundleError(f"its manifest and its files disagree ({error!r})") from error
        self.lookouts = list(lookouts(name, machine, spread))
        wanted = any("spread_lstm" in sensor.detectors for sensor in machine.sensors.values())
        if bundle and wanted and not spread:
            raise BundleError("spread_lstm needs a bundle that was trained with --spread")

    @property
    def learners(self) -> list[Learner]:
        return [self._operation, *self.lookouts, self.seer]

    @property
    def progress(self) -> float:
        """Through the learning period, from 0 to 1."""
        return self.lookouts[0].detector.progress if self.lookouts else self.seer.progress

    def declarations(self) -> Iterator[Finding]:
        alarms = self.machine.all_alarms
        keys = [rule.key for rule in self.rules] + [lookout.key for lookout in self.lookouts]
        for key in keys + self.seer.keys:
            priority = alarms[key.alarm].priority if key.alarm in alarms else "medium"
            yield Finding(key, False, "Normal", priority)

    def broken_limits(self, board: AlarmBoard) -> list[Finding]:
        """Those in alarm, and those that would be if not shelved or suppressed."""
        broken = []
        for rule in self.rules:
            finding = board.finding(rule.key)
            if finding and finding.holds:
                broken.append(rule.breach(self.latest) or finding)
            elif finding and finding.suppressed and (breach := rule.breach(self.latest)):
                broken.append(breach)
        return broken

    def assess(self, frame: Frame, board: AlarmBoard) -> tuple[Assessment, list[Finding]]:
        if self.behind:
            return Assessment(frame), []
        phase = self.phase = self._operation.update(frame)
        assessment = Assessment(frame)
        findings: list[Finding] = []
        for lookout in self.lookouts:
            detection = lookout.judge(frame, phase)
            if detection and lookout.key.alarm == "anomaly":
                top = lookout.sensors[detection.suspects[0].sensor] if detection.suspects else None
                score, p_value = detection.score, detection.p_value
                assessment = Assessment(frame, score, p_value, detection.active, top)
            findings += lookout.findings(frame.time, phase, detection, board.holds(lookout.key))
        if not self.forecasting:
            return assessment, findings
        prospect = self.seer.foresee(frame, phase, healthy=not assessment.anomaly)
        findings += self.seer.findings(prospect, board)
        return self.seer.annotate(assessment, prospect), findings

    def study(self, frame: Frame, learners: Container[Learner]) -> None:
        """Let some of the learners see a stored frame. Nothing is announced."""
        phase = self.phase = self._operation.update(frame)
        healthy = True
        for lookout in self.lookouts:
            detection = lookout.judge(frame, phase) if lookout in learners else None
            healthy &= not (detection and detection.active and lookout.key.alarm == "anomaly")
        if self.seer in learners:
            self.seer.foresee(frame, phase, healthy)

    def accept(self) -> Iterator[AlarmKey]:
        """Take the present behaviour as normal. Gives the alarms that this ends."""
        for lookout in self.lookouts:
            if lookout.detector.progress == 1:
                lookout.detector.accept()
                yield lookout.key
