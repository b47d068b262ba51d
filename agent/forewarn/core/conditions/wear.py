"""The `wear` alarm, the health figure, and the dates on which limits are due."""

import math
from collections.abc import Container
from dataclasses import replace

from forewarn.config.schema import Machine
from forewarn.core.alarms.board import AlarmBoard
from forewarn.core.conditions.wear_messages import describe_due, describe_wear
from forewarn.core.payloads import Payload, due_payload
from forewarn.core.records import (
    AlarmKey,
    Assessment,
    Due,
    Finding,
    Frame,
    SensorEvidence,
    WearFigures,
)
from forewarn.core.signals.run_state import Phase
from forewarn.core.signals.slow_change import DueTracker, WearTracker
from forewarn.formatting import SECONDS_PER_UNIT, json_number

WEAR_ALARM = "wear"


class WearAlarm:
    """The wear alarm of one machine. It sees only the frames in which the machine runs steadily.

    The alarm stands while the machine is stopped, since wear does not go away then.
    """

    def __init__(self, name: str, machine: Machine) -> None:
        self.key = AlarmKey(name, WEAR_ALARM, "wear")
        self._machine = machine
        enabled, measurements = machine.wear.enabled, machine.sensors_with_role("measurement")
        self._wear = WearTracker(machine) if enabled and measurements else None
        self._due = DueTracker(machine) if enabled and machine.alarms else None
        self.learners = [each for each in (self._wear, self._due) if each]
        self.keys = [self.key] if self._wear else []
        self.skips_past = False
        """Whether to ignore a frame older than the last, as when an import fills a gap."""
        self._has_new_figures = True

    def update(self, frame: Frame, phase: Phase, learners: Container[object]) -> None:
        """Passes a frame to those of its learners that are among `learners`."""
        if phase != Phase.STEADY:
            return

        def takes_frame(learner: WearTracker | DueTracker) -> bool:
            is_past = self.skips_past and frame.time <= learner.pace.last_time
            return learner in learners and not is_past

        wear = self._wear if self._wear and takes_frame(self._wear) else None
        repaired = wear.update(frame) if wear else None
        self._has_new_figures |= repaired is not None
        if self._due and takes_frame(self._due):
            self._due.update(frame)
            if repaired:
                self._due.restart(repaired)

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
        """Returns the limits' dates, except for trends that the context explains."""
        dates, wear = self._due.dates() if self._due else {}, self._wear
        return {n: due for n, due in dates.items() if not (wear and wear.is_explained(due.sensor))}

    def annotate(self, assessment: Assessment) -> Assessment:
        """Returns the assessment with the wear flag, the health figure and the dates added."""
        health, is_worn = self.health, bool(self._wear and self._wear.detector.announcements)
        wear = None if health is None else is_worn
        return replace(assessment, wear=wear, health=health, due=self.dates())

    def described_dates(self) -> Payload:
        """Returns each limit's date as in telemetry, with a sentence added, the soonest first."""
        return {
            due.alarm: due_payload(due) | {"message": describe_due(self._machine, due)}
            for due in sorted(self.dates().values(), key=lambda due: due.due_s)
        }

    def findings(self, assessment: Assessment, board: AlarmBoard) -> list[Finding]:
        """Returns the alarm's finding, if its condition or its figures have changed."""
        has_new_figures, self._has_new_figures = self._has_new_figures, False
        if not self._wear or not has_new_figures:
            return []
        last = board.finding(self.key) if board.holds(self.key) else None
        if assessment.wear:
            return [self._raised_finding(self._wear, assessment, last)]
        if not last:
            return []
        if assessment.wear is None:
            message = "The healthy reference is being learned"
        elif self._wear.detector.was_repaired:
            message = "The wear has gone at once, as after a repair"
        else:
            message = "No sensor is far from its healthy reference any more"
        return [Finding(self.key, False, message, "low")]

    def _raised_finding(
        self, wear: WearTracker, assessment: Assessment, last: Finding | None
    ) -> Finding:
        worn, now = wear.detector.worn_sensors(), assessment.frame.time + self._machine.step
        sensors = tuple(
            SensorEvidence(
                wear.sensors[each.sensor],
                json_number(each.value, 7),
                json_number(each.value - each.offset, 7),
                round(each.share, 3),
            )
            for each in worn
        )
        offsets = {wear.sensors[each.sensor]: each.offset for each in worn}
        began = last.began if last else None
        began = began or float(round(now - worn[0].age_frames * wear.pace.seconds))
        growth = worn[0].growth_per_frame / wear.pace.seconds * SECONDS_PER_UNIT["d"]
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
            severity=wear.detector.announcements,
            wear=WearFigures(now, assessment.health, json_number(growth, 3), due),
        )

    def accept(self) -> list[AlarmKey]:
        """Starts a new reference, and returns the alarms that this ends. The dates go on."""
        if self._wear:
            self._wear.detector.accept()
        return self.keys
