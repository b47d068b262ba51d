"""The one way from samples to frames and events, for the live agent and for history alike."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from forewarn.config.schema import AlarmPolicy
from forewarn.core.board import AlarmBoard, News
from forewarn.core.commands import Command
from forewarn.core.lifecycle import State
from forewarn.core.records import Alarm, AlarmKey, Assessment, Event, Finding, Frame, Sample, Sender
from forewarn.core.watch import Watch
from forewarn.errors import InputError, suggestion

Output = list[Assessment | Event | Alarm]


class Pipeline:
    def __init__(
        self,
        watches: Iterable[Watch] = (),
        policy: AlarmPolicy = AlarmPolicy(),  # noqa: B008 (frozen)
        alarms: Iterable[Alarm] = (),
    ) -> None:
        self.board = AlarmBoard(policy, alarms)
        self.watches = {watch.name: watch for watch in watches}

    def feed(self, sample: Sample) -> Output:
        watch, board = self.watches[sample.machine], self.board
        frame = watch.framer.add(sample)
        output = self._assess(watch, frame) if frame else []
        output += board.tick(sample.time)
        watch.latest[sample.columns] = sample.values
        for rule in watch.rules:
            if finding := rule.check(sample.time, watch.latest, board.finding(rule.key)):
                output += board.report(sample.time, finding)
        return output

    def run(self, samples: Iterable[Sample]) -> Iterator[Assessment | Event | Alarm]:
        """Feed a whole recording, and close its last frames."""
        for sample in samples:
            yield from self.feed(sample)
        for watch in self.watches.values():
            if frame := watch.framer.flush():
                yield from self._assess(watch, frame)

    def _assess(self, watch: Watch, frame: Frame) -> Output:
        assessment, findings = watch.assess(frame, self.board)
        output: Output = [assessment]
        for finding in findings:
            output += self.board.report(frame.time + watch.machine.step, finding)
        return output

    def install(
        self, time: float, watches: Iterable[Watch], own: Iterable[Finding], rare: set[AlarmKey]
    ) -> News:
        """Watch these from now on, and clear any alarm that is no longer configured.

        The agent's `own` alarms are declared with the machines'. `rare` ones are possible, but
        are listed only once they have been raised.
        """
        self.watches = {watch.name: watch for watch in watches}
        findings = [*own, *(f for watch in self.watches.values() for f in watch.declarations())]
        news = self.board.declare(time, findings)
        possible = rare | {finding.key for finding in findings}
        for watch in self.watches.values():
            possible |= {watch.seer.drift, watch.seer.unfamiliar} if watch.bundle else set()
        for key, alarm in list(self.board.alarms.items()):
            if key not in possible and (alarm.finding.holds or alarm.state == State.SUPPRESSED):
                gone = Finding(key, False, "It is no longer configured", alarm.finding.priority)
                news += self.board.report(time, gone)
        return news

    def obey(self, time: float, command: Command, sender: Sender) -> News:
        """Raises `InputError` for a command that cannot be carried out."""
        if command.command != "accept":
            return self.board.obey(time, command, sender)
        name = command.machine or (next(iter(self.watches)) if len(self.watches) == 1 else "")
        if name not in self.watches:
            raise InputError(f"no machine '{name}'; {suggestion(name, self.watches)}")
        news: News = []
        watch, message = self.watches[name], "Accepted as the new normal"
        if broken := watch.broken_limits(self.board):
            message += f". Limits still broken: {', '.join(limit.key.alarm for limit in broken)}"
        for key in watch.accept():
            if (standing := self.board.finding(key)) and standing.holds:
                news += self.board.report(time, Finding(key, False, message, standing.priority))
        return [replace(each, sender=sender) if isinstance(each, Event) else each for each in news]

    def leap(self, seconds: float) -> News:
        for watch in self.watches.values():
            for rule in watch.rules:
                rule.leap(seconds)
        return self.board.leap(seconds)
