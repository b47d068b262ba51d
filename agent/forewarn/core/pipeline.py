"""The one way from samples to frames and events, for the live agent and for history alike."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from forewarn.config.schema import Machine
from forewarn.core.anomalies import AnomalyWatch
from forewarn.core.board import AlarmBoard
from forewarn.core.framing import Framer
from forewarn.core.limits import LimitRule
from forewarn.core.predictions import PredictionWatch
from forewarn.core.records import Alarm, AlarmKey, Assessment, Event, Frame, Sample
from forewarn_models.bundle import Bundle

Output = list[Assessment | Event]


class Watch:
    """All that watches one machine."""

    def __init__(self, name: str, machine: Machine, bundle: Bundle | None) -> None:
        self.name = name
        self.machine = machine
        self.latest = np.full(len(machine.sensors), np.nan)
        self.framer = Framer(name, len(machine.sensors), machine.step)
        self.rules = [
            LimitRule(AlarmKey(name, alarm, "limit"), settings, machine)
            for alarm, settings in machine.all_alarms.items()
        ]
        self.anomalies = AnomalyWatch(name, machine)
        self.predictions = PredictionWatch(name, machine, bundle) if bundle else None


class Pipeline:
    def __init__(
        self,
        machines: Mapping[str, Machine],
        bundles: Mapping[str, Bundle],
        alarms: Iterable[Alarm] = (),
    ) -> None:
        self.board = AlarmBoard(alarms)
        self.watches = {
            name: Watch(name, machine, bundles.get(name)) for name, machine in machines.items()
        }

    def feed(self, sample: Sample) -> Output:
        watch = self.watches[sample.machine]
        frame = watch.framer.add(sample)
        output = self._assess(watch, frame) if frame else []
        watch.latest[sample.columns] = sample.values
        for rule in watch.rules:
            if finding := rule.check(watch.latest, self.board.holds(rule.key)):
                output += self.board.report(sample.time, finding)
        return output

    def run(self, samples: Iterable[Sample]) -> Iterator[Assessment | Event]:
        """Feed a whole recording, and close its last frames."""
        for sample in samples:
            yield from self.feed(sample)
        for watch in self.watches.values():
            if frame := watch.framer.flush():
                yield from self._assess(watch, frame)

    def _assess(self, watch: Watch, frame: Frame) -> Output:
        assessment = Assessment(frame)
        detection, findings = watch.anomalies.judge(frame)
        if detection:
            top = (
                watch.anomalies.names[detection.suspects[0].sensor] if detection.suspects else None
            )
            assessment = Assessment(
                frame, detection.score, detection.p_value, detection.active, top
            )
        if watch.predictions:
            assessment, warnings = watch.predictions.judge(assessment, self.board.holds)
            findings += warnings
        output: Output = [assessment]
        for finding in findings:
            output += self.board.report(frame.time + watch.machine.step, finding)
        return output
