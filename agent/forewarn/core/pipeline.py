"""The one path from samples to frames and events, for the live agent and for history alike."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from forewarn.config.schema import AlarmPolicy
from forewarn.core.alarms.board import AlarmBoard, AlarmUpdates
from forewarn.core.alarms.commands import Command
from forewarn.core.alarms.lifecycle import AlarmState
from forewarn.core.conditions.frozen import FrozenAlarms
from forewarn.core.monitor import MachineMonitor
from forewarn.core.records import (
    Alarm,
    AlarmKey,
    Assessment,
    CommandSender,
    Event,
    Finding,
    Frame,
    Sample,
)
from forewarn.errors import InputError, suggest_name

PipelineResults = list[Assessment | Event | Alarm]


class Pipeline:
    """The processing chain of all machines: their monitors, and the alarm board that they share."""

    def __init__(
        self,
        monitors: Iterable[MachineMonitor] = (),
        policy: AlarmPolicy = AlarmPolicy(),  # noqa: B008 (frozen)
        alarms: Iterable[Alarm] = (),
    ) -> None:
        self.board = AlarmBoard(policy, alarms)
        self._set_monitors(monitors)

    def _set_monitors(self, monitors: Iterable[MachineMonitor]) -> None:
        self.monitors = {monitor.name: monitor for monitor in monitors}
        self._frozen_alarms = FrozenAlarms(
            {name: (each.machine, each.frozen_sensors) for name, each in self.monitors.items()},
            self.board,
        )

    def feed(self, sample: Sample) -> PipelineResults:
        """Processes one sample. If it completes a frame, that frame is assessed first."""
        monitor, board = self.monitors[sample.machine], self.board
        frame = monitor.frame_builder.add(sample)
        results = self._assess(monitor, frame) if frame else []
        results += board.tick(sample.time)
        monitor.latest_values[sample.columns] = sample.values
        for rule in monitor.limit_rules:
            if finding := rule.check(sample.time, monitor.latest_values, board.finding(rule.key)):
                results += board.report(sample.time, finding)
        return results

    def run(self, samples: Iterable[Sample]) -> Iterator[Assessment | Event | Alarm]:
        """Processes a whole recording, including its last, incomplete frames."""
        for sample in samples:
            yield from self.feed(sample)
        for monitor in self.monitors.values():
            if frame := monitor.frame_builder.flush():
                yield from self._assess(monitor, frame)

    def _assess(self, monitor: MachineMonitor, frame: Frame) -> PipelineResults:
        assessment, findings = monitor.assess(frame, self.board)
        if not any(each.catching_up for each in self.monitors.values()):
            findings += self._frozen_alarms.findings(monitor.name)
        results: PipelineResults = [assessment]
        for finding in findings:
            results += self.board.report(frame.time + monitor.machine.step, finding)
        return results

    def configure(
        self,
        time: float,
        monitors: Iterable[MachineMonitor],
        system_alarms: Iterable[Finding],
        undeclared_alarms: set[AlarmKey],
    ) -> AlarmUpdates:
        """Replaces the monitors, declares their alarms, and clears those no longer configured.

        `system_alarms` are declared along with the machines' alarms. `undeclared_alarms` count as
        configured, but are listed only once they have been raised.
        """
        self._set_monitors(monitors)
        findings, configured = list(system_alarms), set(undeclared_alarms)
        for monitor in self.monitors.values():
            findings += monitor.initial_findings()
            configured |= self._frozen_alarms.keys[monitor.name]
            if monitor.machine_alarm and monitor.machine_alarm.detector.KNOWS_STATES:
                configured.add(monitor.machine_alarm.new_state_key)
            if monitor.bundle:
                configured |= {monitor.predictions.drift_key, monitor.predictions.unfamiliar_key}
        configured |= {finding.key for finding in findings}
        updates = self.board.declare(time, findings)
        for key, alarm in list(self.board.alarms.items()):
            standing = alarm.finding.holds or alarm.state == AlarmState.SUPPRESSED
            if standing and key not in configured:
                gone = Finding(key, False, "It is no longer configured", alarm.finding.priority)
                updates += self.board.report(time, gone)
        return updates

    def apply_command(self, time: float, command: Command, sender: CommandSender) -> AlarmUpdates:
        """Carries out an operator's command. Raises `InputError` if that is not possible."""
        if command.command != "accept":
            return self.board.apply_command(time, command, sender)
        name = command.machine or (next(iter(self.monitors)) if len(self.monitors) == 1 else "")
        if name not in self.monitors:
            raise InputError(f"no machine '{name}'; {suggest_name(name, self.monitors)}")
        updates: AlarmUpdates = []
        monitor, message = self.monitors[name], "Accepted as the new normal"
        if broken := monitor.broken_limits(self.board):
            message += f". Limits still broken: {', '.join(limit.key.alarm for limit in broken)}"
        for key in monitor.accept():
            if (standing := self.board.finding(key)) and standing.holds:
                updates += self.board.report(time, Finding(key, False, message, standing.priority))
        return [
            replace(each, sender=sender) if isinstance(each, Event) else each for each in updates
        ]

    def shift_clock(self, seconds: float) -> AlarmUpdates:
        """Moves all timers along with a system clock that was set by this many seconds."""
        for monitor in self.monitors.values():
            for rule in monitor.limit_rules:
                rule.shift_clock(seconds)
        return self.board.shift_clock(seconds)
