"""The `wear` alarm, the health figure, and the dates on which limits are due."""

import math
from collections.abc import Container, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from forewarn.config.schema import Machine
from forewarn.core.alarms.board import AlarmBoard
from forewarn.core.blocks import Assessments, Dates, Frames
from forewarn.core.conditions.block_findings import BlockFindings
from forewarn.core.conditions.wear_messages import describe_due, describe_wear
from forewarn.core.payloads import Payload, due_payload
from forewarn.core.records import AlarmKey, Assessment, Due, Finding, SensorEvidence, WearFigures
from forewarn.core.signals.run_state import Phase, Phases
from forewarn.core.signals.slow_change import DueTracker, WearTracker
from forewarn.formatting import SECONDS_PER_UNIT, json_number
from forewarn_models.arrays import Flags, Floats, Indices
from forewarn_models.wear.detector import WornSensor

WEAR_ALARM = "wear"
_Tracker = WearTracker | DueTracker


class _Figures(NamedTuple):
    """What the wear detector said at one frame, kept until that frame's finding is made."""

    sensors: list[str]
    worn: list[WornSensor]
    readings: list[tuple[float, float]]
    """The value and the healthy value of each worn sensor."""
    announcements: int
    was_repaired: bool
    pace_s: float

    @classmethod
    def of(cls, wear: WearTracker) -> "_Figures":
        detector = wear.detector
        worn = detector.worn_sensors() if detector.announcements else []
        readings, pace_s = [wear.readings(each) for each in worn], wear.pace.seconds
        return cls(
            wear.sensors, worn, readings, detector.announcements, detector.was_repaired, pace_s
        )


class WearAlarm:
    """The wear alarm of one machine. It sees only the frames in which the machine runs steadily.

    The alarm stands while the machine is stopped, since wear does not go away then.
    """

    def __init__(self, name: str, machine: Machine) -> None:
        self.key = AlarmKey(name, WEAR_ALARM, "wear")
        self._machine = machine
        enabled = machine.wear.enabled
        self._wear = WearTracker(machine) if enabled and machine.watched_sensors else None
        self._due = DueTracker(machine) if enabled and machine.predicted_alarms else None
        self.learners = [each for each in (self._wear, self._due) if each]
        self.keys = [self.key] if self._wear else []
        self.skips_past = False
        """Whether to ignore a frame older than the last, as when an import fills a gap."""
        self._has_reported = False

    def assess(self, assessments: Assessments, phases: Phases) -> BlockFindings:
        """Follows the frames, and adds the wear flag, the health figure and the dates to each."""
        steady, figures = phases == Phase.STEADY, {}
        for rows in self._split(steady, self.learners, first_alone=not self._has_reported):
            is_new = self._update(assessments.frames.select(rows), steady[rows], self.learners)
            self._annotate(assessments, rows, steady[rows])
            if self._wear and (is_new or not self._has_reported):
                figures[rows.start] = _Figures.of(self._wear)
            self._has_reported = True

        def find(row: int, board: AlarmBoard) -> list[Finding]:
            return self._find(figures[row], assessments.row(row), board) if row in figures else []

        return BlockFindings(figures, find)

    def learn_from(self, frames: Frames, phases: Phases, learners: Container[object]) -> None:
        """Passes stored frames to those of its learners that are among `learners`."""
        steady, own = phases == Phase.STEADY, [each for each in self.learners if each in learners]
        for rows in self._split(steady, own, first_alone=False):
            self._update(frames.select(rows), steady[rows], own)

    def _split(
        self, steady: Flags, learners: Sequence[_Tracker], first_alone: bool
    ) -> Iterator[slice]:
        """Yields the parts of a block in turn. A frame that may change the figures comes alone."""
        start, steady_rows = 0, np.flatnonzero(steady)
        while learners and start < len(steady):
            wait = min(each.frames_until_figures for each in learners)
            next_change = steady_rows[steady_rows.searchsorted(start) + wait - 1 :][:1].tolist()
            end = max(min([*next_change, 1 if first_alone else len(steady)]), start + 1)
            yield slice(start, end)
            start, first_alone = end, False

    def _update(self, frames: Frames, steady: Flags, learners: Container[object]) -> bool:
        """Passes on the steady frames of one part. Returns whether there are new wear figures."""

        def frames_for(learner: _Tracker) -> Frames | None:
            taken = steady
            if self.skips_past:
                times = np.append(learner.pace.last_time, np.where(steady, frames.times, np.nan))
                taken = steady & ~(frames.times <= np.fmax.accumulate(times)[:-1])
            return frames.select(taken) if learner in learners else None

        repaired = None
        if self._wear and (taken := frames_for(self._wear)):
            repaired = self._wear.update(taken)
        if self._due and (taken := frames_for(self._due)):
            self._due.update(taken)
            if repaired:
                self._due.restart(repaired)
        return repaired is not None

    @property
    def first_time(self) -> float:
        """The time of the first frame that wear was followed from, or NaN."""
        return self.learners[0].pace.first_time if self.learners else math.nan

    @property
    def health(self) -> float | None:
        """The health figure, or None until there is a reference."""
        health = self._wear.detector.health if self._wear else math.nan
        return None if math.isnan(health) else round(health, 1)

    def dates(self) -> dict[str, Due]:
        """Returns each limit's date as of the latest frame."""
        return {
            name: Due(name, *bounds[bound], *seconds[0].tolist())
            for name, seconds, bounds, bound in self._dates(np.zeros(1, int))
        }

    def _dates(
        self, frames_ago: Indices
    ) -> Iterator[tuple[str, Floats, list[tuple[str, float]], int]]:
        """Leaves out the trends that the context explains."""
        if not (due := self._due):
            return
        for name, seconds, bound in due.dates(frames_ago):
            if not (self._wear and self._wear.is_explained(due.bounds[bound][0])):
                yield name, seconds, due.bounds, bound

    def _annotate(self, assessments: Assessments, rows: slice, steady: Flags) -> None:
        if self._wear and (health := self.health) is not None:
            assessments.health[rows] = health
            assessments.wear[rows] = self._wear.detector.announcements > 0
        for name, seconds, bounds, bound in self._dates(steady.sum() - steady.cumsum()):
            if name not in assessments.due:
                assessments.due[name] = Dates.unknown(len(assessments), bounds)
            dates = assessments.due[name]
            dates.seconds[rows], dates.first_bound[rows] = seconds, bound

    def described_dates(self) -> Payload:
        """Returns each limit's date as in telemetry, with a sentence added, the soonest first."""
        return {
            due.alarm: due_payload(due) | {"message": describe_due(self._machine, due)}
            for due in sorted(self.dates().values(), key=lambda due: due.due_s)
        }

    def _find(self, figures: _Figures, assessment: Assessment, board: AlarmBoard) -> list[Finding]:
        """Returns the alarm's finding for a frame that has new figures."""
        last = board.finding(self.key) if board.holds(self.key) else None
        if assessment.wear:
            return [self._raised_finding(figures, assessment, last)]
        if not last:
            return []
        if assessment.wear is None:
            message = "The healthy reference is being learned"
        elif figures.was_repaired:
            message = "The wear has gone at once, as after a repair"
        else:
            message = "No sensor is far from its healthy reference any more"
        return [Finding(self.key, False, message, "low")]

    def _raised_finding(
        self, figures: _Figures, assessment: Assessment, last: Finding | None
    ) -> Finding:
        worn, now = figures.worn, assessment.frame.time + self._machine.step
        sensors = tuple(
            SensorEvidence(
                figures.sensors[each.sensor],
                json_number(value, 7),
                json_number(healthy, 7),
                round(each.share, 3),
            )
            for each, (value, healthy) in zip(worn, figures.readings, strict=True)
        )
        offsets = {figures.sensors[each.sensor]: each.offset for each in worn}
        began = last.began if last else None
        began = began or float(round(now - worn[0].age_frames * figures.pace_s))
        growth = worn[0].growth_per_frame / figures.pace_s * SECONDS_PER_UNIT["d"]
        message = describe_wear(self._machine, offsets, began, growth)
        dates = [each for each in assessment.due.values() if each.sensor in offsets]
        if due := min(dates, key=lambda each: each.due_s, default=None):
            message += f". {describe_due(self._machine, due)}"
        return Finding(
            self.key,
            True,
            message,
            "low",
            sensors,
            began=began,
            severity=figures.announcements,
            wear=WearFigures(now, assessment.health, json_number(growth, 3), due),
        )

    def accept(self) -> list[AlarmKey]:
        """Starts a new reference, and returns the alarms that this ends. The dates go on."""
        if self._wear:
            self._wear.detector.accept()
        return self.keys
