"""All that watches one machine."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from forewarn.config.schema import Machine
from forewarn.core.anomalies import lookouts
from forewarn.core.framing import Framer
from forewarn.core.limits import LimitRule
from forewarn.core.operation import Operation, Phase
from forewarn.core.predictions import PredictionWatch
from forewarn.core.records import AlarmKey, Assessment, Finding, Frame
from forewarn_models.arrays import State
from forewarn_models.bundle import Bundle


class Learner(Protocol):
    """Something that learns from frames, and must not forget across a restart."""

    @property
    def signature(self) -> str: ...

    def state(self) -> State: ...

    def restore(self, state: State) -> None: ...


class Watch:
    def __init__(self, name: str, machine: Machine, bundle: Bundle | None) -> None:
        self.name = name
        self.machine = machine
        self.bundle = bundle
        self.latest = np.full(len(machine.sensors), np.nan)
        self.framer = Framer(name, len(machine.sensors), machine.step)
        self.rules = [
            LimitRule(AlarmKey(name, alarm, "limit"), settings, machine)
            for alarm, settings in machine.all_alarms.items()
        ]
        self.operation = Operation(machine)
        self.phase = Phase.STEADY
        self.lookouts = list(lookouts(name, machine, None))
        self.predictions = PredictionWatch(name, machine, bundle) if bundle else None

    def assess(
        self, frame: Frame, holds: Callable[[AlarmKey], bool]
    ) -> tuple[Assessment, list[Finding]]:
        phase = self.phase = self.operation.update(frame)
        assessment, findings = Assessment(frame), []
        for lookout in self.lookouts:
            detection = lookout.judge(frame, phase)
            if detection and lookout.key.alarm == "anomaly":
                top = lookout.sensors[detection.suspects[0].sensor] if detection.suspects else None
                assessment = Assessment(
                    frame, detection.score, detection.p_value, detection.active, top
                )
            relevant = (detection and detection.active) or holds(lookout.key)
            if relevant and (finding := lookout.finding(frame.time, phase, detection)):
                findings.append(finding)
        if self.predictions:
            assessment, warnings = self.predictions.judge(assessment, holds)
            findings += warnings
        return assessment, findings
