"""Keeps every alarm's state, and turns findings into events."""

from collections.abc import Iterable
from dataclasses import replace

from forewarn.core.lifecycle import TRANSITIONS, Trigger
from forewarn.core.records import Alarm, AlarmKey, Event, Finding


class AlarmBoard:
    def __init__(self, alarms: Iterable[Alarm] = ()) -> None:
        self.alarms = {alarm.finding.key: alarm for alarm in alarms}

    def holds(self, key: AlarmKey) -> bool:
        """Whether the condition held when it was last reported."""
        return key in self.alarms and self.alarms[key].finding.holds

    def report(self, time: float, finding: Finding) -> list[Event]:
        alarm = self.alarms.get(finding.key) or Alarm(finding)
        trigger = Trigger.ABNORMAL if finding.holds else Trigger.NORMAL
        if (alarm.state, trigger) not in TRANSITIONS:
            return []
        state, change = TRANSITIONS[alarm.state, trigger]
        alarm = replace(alarm, finding=finding, state=state, since=time)
        if change == "raised":
            alarm = replace(alarm, count=alarm.count + 1, last_raised=time)
        self.alarms[finding.key] = alarm
        return [Event(change, alarm)]
