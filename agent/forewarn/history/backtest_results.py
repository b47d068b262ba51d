"""The record of a backtest: the alarms that it raised, and the frames in which they stood."""

import math
from collections import Counter, deque
from dataclasses import dataclass

import numpy as np

from forewarn.config.schema import Machine
from forewarn.core.blocks import Assessments
from forewarn.core.records import AlarmKey, Event, Finding
from forewarn.core.signals.framing import MAX_LATENESS_S, STEP_TOLERANCE
from forewarn.history.alarm_timeline import AlarmTimeline
from forewarn.history.reader.rows.disk_storage import SpillFile
from forewarn_models.arrays import Flags, Floats

MAX_LISTED_EPISODES = 2000
"""Later episodes are counted but not kept, to bound memory. Anomalies and wear are always kept."""
_MAX_RISK_BYTES_IN_MEMORY = 2**18


@dataclass
class Episode:
    """One period in which an alarm was active, from when it was raised until it cleared."""

    finding: Finding
    start: float
    end: float | None = None
    """None if the alarm was still active at the end of the recording."""


class BacktestResult:
    """The record of a backtest: its frame counts, its episodes, and each limit alarm's timeline.

    It is filled in as the pipeline produces frames and events.
    """

    def __init__(self, machine: Machine, horizons: dict[str, int]) -> None:
        """`horizons` has the horizon at which each alarm's warnings are scored."""
        self.machine = machine
        self.frames = 0
        self.judged_frames = 0
        """The number of frames that were checked for anomalies, which starts after learning."""
        self.first_time = self.last_time = math.nan
        self.episodes: list[Episode] = []
        self.raised_counts: Counter[AlarmKey] = Counter()
        self._open_episodes: dict[AlarmKey, Episode] = {}
        spill = SpillFile(_MAX_RISK_BYTES_IN_MEMORY)
        self.timelines = {name: AlarmTimeline(horizons[name], spill) for name in machine.all_alarms}
        self._max_padding = 2 * max(horizons.values(), default=0) + 1
        self._is_active = dict.fromkeys(self.timelines, False)
        self._limit_events: deque[Event] = deque()
        """The events of limit alarms whose frames have not been added yet."""

    def add_event(self, event: Event) -> None:
        key = event.key
        if event.change == "raised":
            self.raised_counts[key] += 1
            if worsened := self._open_episodes.get(key):
                worsened.end = event.time
            self._open_episodes[key] = Episode(event.alarm.finding, event.time)
            if len(self.episodes) < MAX_LISTED_EPISODES or key.kind in ("anomaly", "wear"):
                self.episodes.append(self._open_episodes[key])
        elif key in self._open_episodes:
            self._open_episodes.pop(key).end = event.time
        if key.kind == "limit":
            self._limit_events.append(event)

    def add_block(self, block: Assessments) -> None:
        """Adds frames in order of time. The events of their samples must have been added."""
        times = block.frames.times
        if not self.frames:
            self.first_time = self.last_time = times.item(0)
        if self.timelines:
            self._extend_timelines(block)
        self.last_time = times.item(-1)
        self.frames += len(block)
        self.judged_frames += int((~np.isnan(block.score)).sum())

    def _extend_timelines(self, block: Assessments) -> None:
        # A gap in the recording is filled with frames in which nothing is active. Onsets and
        # warnings are scored within two horizons, so a longer gap needs no more padding than that.
        times = block.frames.times
        steps = np.rint(abs(np.diff(times, prepend=self.last_time)) / self.machine.step)
        rows = steps.clip(1, self._max_padding + 1).astype(int).cumsum() - 1
        for alarm, active in self._active_frames(times).items():
            flags, risks = np.zeros((3, rows[-1] + 1), bool), np.full(rows[-1] + 1, np.nan)
            flags[0, rows], flags[2, rows] = active, block.anomaly
            flags[1, rows] = ~np.isnan(block.predicted.get(alarm, np.nan))
            risks[rows] = block.risks.get(alarm, np.nan)
            self.timelines[alarm].add(flags[0], flags[1], flags[2], risks)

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

    def frames_to_days(self, frames: int) -> float:
        return frames * self.machine.step / 86_400
