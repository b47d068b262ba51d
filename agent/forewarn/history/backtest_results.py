"""The record of a backtest: the alarms that it raised, and the frames in which they stood."""

import math
from collections import deque

import numpy as np

from forewarn.config.schema import Machine
from forewarn.core.blocks import Assessments
from forewarn.core.records import Alarm, Event, Finding
from forewarn.core.signals.framing import MAX_LATENESS_S, STEP_TOLERANCE
from forewarn.history.alarm_timeline import AlarmTimeline
from forewarn.history.coverage import Coverage, has_data
from forewarn.history.episodes import EpisodeLog
from forewarn.history.reader.rows.disk_storage import SpillFile
from forewarn_models.arrays import Flags, Floats

_MAX_RISK_BYTES_IN_MEMORY = 2**18


class BacktestResult:
    """The record of a backtest: its coverage, its episodes, and each limit alarm's timeline.

    It is filled in as the pipeline produces frames and events.
    """

    def __init__(self, machine: Machine, horizons: dict[str, int]) -> None:
        """`horizons` has the horizon at which each alarm's warnings are scored."""
        self.machine = machine
        self.frames = 0
        """The number of frames, even those in which every sensor is missing."""
        self.first_time = self.last_time = math.nan
        self.coverage = Coverage(machine)
        self.log = EpisodeLog()
        self.raised_while_learning = 0
        """The number of alarms before the first frame that was judged."""
        self._unplaced: deque[tuple[float, Event | Finding]] = deque()
        """Events and new wear figures, with their times, whose frames have not been added yet."""
        spill = SpillFile(_MAX_RISK_BYTES_IN_MEMORY)
        self.timelines = {name: AlarmTimeline(horizons[name], spill) for name in machine.all_alarms}
        self._last_data_time = math.nan
        self._is_active = dict.fromkeys(self.timelines, False)
        self._limit_events: deque[Event] = deque()
        """The events of limit alarms whose frames have not been added yet."""

    def add_event(self, event: Event) -> None:
        self._unplaced.append((event.time, event))
        if event.key.kind == "limit":
            self._limit_events.append(event)

    def add_update(self, alarm: Alarm) -> None:
        """Takes a change that made no event. Only the figures of standing wear are of use."""
        if wear := alarm.finding.wear:
            self._unplaced.append((wear.as_of, alarm.finding))

    def add_block(self, block: Assessments) -> None:
        """Adds frames in order of time. The events of their samples must have been added."""
        times, with_data = block.frames.times, has_data(block.frames)
        if not self.frames:
            self.first_time = times.item(0)
        frames_before = self.coverage.frames + with_data.cumsum() - with_data
        self.coverage.add(block, with_data)
        self._place_events(times, frames_before * float(self.machine.step), with_data)
        if self.timelines:
            self._extend_timelines(block, with_data)
        self.last_time = times.item(-1)
        self.frames += len(block)

    def finish(self) -> None:
        self.log.finish(self.coverage.data_s)

    def _place_events(self, times: Floats, data_times: Floats, with_data: Flags) -> None:
        """Passes the events that fall in these frames to the log, each with its data time."""
        step, learned_at = self.machine.step, self.coverage.learned_at
        # An event outside this range is in the frame that is still open.
        first, last = times.item(0) - MAX_LATENESS_S, times.item(-1) + step
        while self._unplaced and first <= self._unplaced[0][0] <= last:
            time, update = self._unplaced.popleft()
            row = max(int(times.searchsorted(time, "right")) - 1, 0)
            into_frame = min(max(time - times.item(row), 0), step) if with_data[row] else 0
            data_time = data_times.item(row) + into_frame
            if isinstance(update, Finding):
                self.log.update_wear(update, data_time)
                continue
            self.log.add_event(update, data_time)
            if update.change == "raised" and (learned_at is None or data_time < learned_at):
                self.raised_while_learning += 1

    def _extend_timelines(self, block: Assessments, with_data: Flags) -> None:
        active_by_alarm = self._active_frames(block.frames.times)
        if not len(times := block.frames.times[with_data]):
            return
        steps = np.rint(abs(np.diff(times, prepend=self._last_data_time)) / self.machine.step)
        absent_before = np.fmax(steps - 1, 0)
        self._last_data_time = times.item(-1)
        unknown, anomaly = np.full(len(block), np.nan), block.anomaly[with_data]
        for alarm, active in active_by_alarm.items():
            predicted = ~np.isnan(block.predicted.get(alarm, unknown)[with_data])
            risks = block.risks.get(alarm, unknown)[with_data]
            self.timelines[alarm].add(active[with_data], predicted, anomaly, risks, absent_before)

    def _active_frames(self, times: Floats) -> dict[str, Flags]:
        """Takes these frames' events, and returns in which of them each limit alarm was active."""
        active = {alarm: np.full(len(times), state) for alarm, state in self._is_active.items()}
        ends = times + self.machine.step * (1 - STEP_TOLERANCE)
        while self._limit_events:
            event = self._limit_events[0]
            row = int(ends.searchsorted(event.time, "right"))
            if row == len(times) or event.time < times[row] - MAX_LATENESS_S:
                break  # it is in the frame that is still open
            alarm, is_raised = self._limit_events.popleft().key.alarm, event.change == "raised"
            self._is_active[alarm] = active[alarm][row:] = is_raised
            active[alarm][row] = is_raised or event.time > times[row]
        return active
