"""The one path from samples to frames and events, for the live agent and for history alike."""

from collections.abc import Iterable, Iterator

from forewarn.config.schema import AlarmPolicy
from forewarn.core.alarms.board import AlarmBoard, AlarmUpdates, with_sender
from forewarn.core.alarms.commands import Command
from forewarn.core.alarms.lifecycle import AlarmState
from forewarn.core.blocks import Assessments, Frames, Samples
from forewarn.core.conditions.block_findings import BlockFindings
from forewarn.core.conditions.frozen import FrozenAlarms
from forewarn.core.monitor import MachineMonitor
from forewarn.core.records import Alarm, AlarmKey, CommandSender, Event, Finding
from forewarn.errors import InputError, suggest_name

PipelineResults = list[Assessments | Event | Alarm]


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

    def feed(self, samples: Samples) -> PipelineResults:
        """Processes a block of samples. The results are the same however a stream is cut up.

        The alarm updates come first, in order, and then the frames that the samples complete.
        """
        monitor = self.monitors[samples.machine]
        frames, closing_rows = monitor.frame_builder.add(samples)
        assessed = frames and self._assess(monitor, frames)
        frame_closed_by = {sample: frame for frame, sample in enumerate(closing_rows)}
        values = monitor.update_latest_values(samples, frames, closing_rows)
        limits = [(rule, rule.changed_rows(values)) for rule in monitor.limit_rules]
        board = self.board
        updates: AlarmUpdates = []
        for row, time in enumerate(samples.times.tolist()):
            if assessed and row in frame_closed_by:
                assessed.report(frame_closed_by[row], board, updates)
            updates += board.tick(time)
            for rule, changed in limits:
                needs_check = row in changed or not rule.is_settled
                if needs_check and (
                    found := rule.check(time, values[row], board.finding(rule.key))
                ):
                    updates += board.report(time, found)
        return [*updates, assessed.assessments] if assessed else [*updates]

    def run(self, blocks: Iterable[Samples]) -> Iterator[Assessments | Event | Alarm]:
        """Processes a whole recording, including its last, incomplete frames."""
        for samples in blocks:
            yield from self.feed(samples)
        for monitor in self.monitors.values():
            if frames := monitor.frame_builder.flush():
                assessed = self._assess(monitor, frames)
                updates: AlarmUpdates = []
                assessed.report(0, self.board, updates)
                yield from [*updates, assessed.assessments]

    def _assess(self, monitor: MachineMonitor, frames: Frames) -> "_AssessedBlock":
        def frozen_findings() -> list[Finding]:
            is_waiting = any(each.catching_up for each in self.monitors.values())
            return [] if is_waiting else self._frozen_alarms.findings(monitor.name)

        return _AssessedBlock(*monitor.assess(frames, frozen_findings), monitor.machine.step)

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
        return with_sender(updates, sender)

    def shift_clock(self, seconds: float) -> AlarmUpdates:
        """Moves all timers along with a system clock that was set by this many seconds."""
        for monitor in self.monitors.values():
            monitor.frame_builder.shift_clock(seconds)
            for rule in monitor.limit_rules:
                rule.shift_clock(seconds)
        return self.board.shift_clock(seconds)


class _AssessedBlock:
    """A block's assessments, and its findings, which go to the board between the samples."""

    def __init__(
        self, assessments: Assessments, conditions: list[BlockFindings], step: float
    ) -> None:
        self.assessments = assessments
        self._conditions = conditions
        self._step = step
        self._updates_seen = -1

    def report(self, row: int, board: AlarmBoard, updates: AlarmUpdates) -> None:
        """Reports the next frame's findings. `updates` holds all of the block's so far."""
        has_board_changed, self._updates_seen = len(updates) > self._updates_seen, len(updates)
        findings: list[Finding] = []
        for rows, find in self._conditions:
            if has_board_changed or row in rows:
                findings += find(row, board)
        for finding in findings:
            updates += board.report(self.assessments.frames.times.item(row) + self._step, finding)
