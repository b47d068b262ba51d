"""Alarm floods: periods in which alarms come faster than an operator can read them."""

from collections import Counter, deque
from dataclasses import replace

from forewarn.config.schema import AlarmPolicy
from forewarn.core.records import SYSTEM, AlarmKey, Event, Finding
from forewarn.formatting import format_duration

FLOOD = AlarmKey(SYSTEM, "flood", "system")


class FloodDetector:
    """A counter of recent alarms that detects an alarm flood, and marks the events within it."""

    def __init__(self, policy: AlarmPolicy, flooding: bool) -> None:
        self.policy = policy
        self.flooding = flooding
        self._raise_times: deque[float] = deque()
        self._counts: Counter[AlarmKey] = Counter()
        self._withheld: set[AlarmKey] = set()

    def classify(self, event: Event) -> tuple[Event, Finding | None]:
        """Returns the event as it is to be recorded, and a finding if it starts a flood."""
        if event.key == FLOOD:
            return event, None
        if event.change == "cleared" and event.key in self._withheld:
            self._withheld.remove(event.key)
            return replace(event, summarised=True, withheld=self.flooding), None
        if event.change != "raised":
            return event, None

        self._withheld.discard(event.key)  # it is not cleared if it ends while it is shelved
        self._drop_old_times(event.time)
        self._raise_times.append(event.time)
        if len(self._raise_times) > self.policy.flood_count + 1:
            self._raise_times.popleft()
        if self.flooding:
            self._counts[event.key] += 1
            minor = event.alarm.finding.priority in ("low", "medium")
            if withheld := minor and self.policy.flood == "withhold":
                self._withheld.add(event.key)
            return replace(event, summarised=True, withheld=withheld), None
        if len(self._raise_times) <= self.policy.flood_count:
            return event, None
        self.flooding = True
        rate = f"{self.policy.flood_count} alarms in {format_duration(self.policy.flood_window)}"
        return event, Finding(FLOOD, True, f"Alarm flood: more than {rate}", "high")

    def check_ended(self, time: float) -> Finding | None:
        """Returns the finding that ends and sums up the flood, once the rate has halved."""
        self._drop_old_times(time)
        if len(self._raise_times) > self.policy.flood_count // 2:
            return None
        counts, self._counts, self.flooding = self._counts, Counter(), False
        worst = ", ".join(f"{key.machine}/{key.alarm} {n}" for key, n in counts.most_common(5))
        summary = f", after {counts.total()} more alarms: {worst}" if counts else ""
        return Finding(FLOOD, False, f"The flood is over{summary}", "high")

    def shift_clock(self, seconds: float) -> None:
        self._raise_times = deque(time + seconds for time in self._raise_times)

    def _drop_old_times(self, time: float) -> None:
        while self._raise_times and abs(time - self._raise_times[0]) > self.policy.flood_window:
            self._raise_times.popleft()
