"""The one way from samples to frames and events, for the live agent and for history alike."""

from collections.abc import Iterable, Iterator, Mapping

from forewarn.config.schema import Machine
from forewarn.core.board import AlarmBoard
from forewarn.core.records import Alarm, Assessment, Event, Frame, Sample
from forewarn.core.watch import Watch
from forewarn_models.bundle import Bundle

Output = list[Assessment | Event]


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
        assessment, findings = watch.assess(frame, self.board.holds)
        output: Output = [assessment]
        for finding in findings:
            output += self.board.report(frame.time + watch.machine.step, finding)
        return output
