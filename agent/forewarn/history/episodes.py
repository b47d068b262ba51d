"""The episodes of a backtest: each period in which an alarm stood, measured in data time."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

from forewarn.config.alarm_terms import priority_rank
from forewarn.core.conditions.anomalies import NEW_STATE_ALARM
from forewarn.core.records import AlarmKey, Event, Finding, SensorEvidence

Category = Literal[
    "wear", "anomaly", "limit", "shift", "predicted", "new state", "frozen", "system"
]
"""An alarm's kind, with new states and frozen sensors told apart from the rest of theirs."""
FAULT_CATEGORIES = ("wear", "anomaly", "limit", "shift")
"""These say that something is wrong with the machine now."""
MAX_KEPT_EPISODES = 2000
"""The most serious are kept, to bound memory. The others are still counted."""
MIN_KEPT_OF_CATEGORY = 5
"""So that a limit that is broken all the time cannot crowd out the few anomalies."""
MAX_WEAR_UPDATES = 200
"""The updates that are kept of one wear episode, which is enough to draw its reference."""


def category_of(key: AlarmKey) -> Category:
    if key.kind == "shift" and key.alarm == NEW_STATE_ALARM:
        return "new state"
    return "frozen" if key.kind == "system" and key.alarm.startswith("frozen:") else key.kind


@dataclass(eq=False)
class Episode:
    """One period in which an alarm was active, from when it was raised until it cleared."""

    finding: Finding
    """As it was raised."""
    latest: Finding
    """The same, except for wear, whose figures change while it stands."""
    start: float
    data_start: float
    """`start` in data time."""
    data_end: float
    end: float | None = None
    """None if the alarm was still active at the end of the recording."""
    ending: str | None = None
    """The message with which it cleared, which says why."""
    wear_updates: list[tuple[float, tuple[SensorEvidence, ...]]] = field(default_factory=list)
    """For wear: the evidence as it changed, each with its data time."""

    @property
    def duration_s(self) -> float:
        return self.data_end - self.data_start

    @property
    def category(self) -> Category:
        return category_of(self.finding.key)

    @property
    def is_repeat(self) -> bool:
        """Whether it announces again wear that has grown worse."""
        return self.finding.severity > 1

    @property
    def sensors(self) -> list[str]:
        """The sensors behind it, the main cause first."""
        others = [each.name for each in (*self.latest.sensors, *self.finding.sensors)]
        return list(dict.fromkeys(self.main_causes + others))

    @property
    def main_causes(self) -> list[str]:
        """Its main cause, if it has one. If that of wear has changed, the original one follows."""
        findings = self.latest, self.finding
        return list(dict.fromkeys(each.sensors[0].name for each in findings if each.sensors))

    @property
    def seriousness(self) -> tuple[bool, int, float]:
        """Faults rank above notices, then priority counts, and then duration.

        Wear has a low priority since it is never urgent, but in a review it matters.
        """
        priority = self.finding.priority
        if self.category == "wear":
            priority = "high" if self.end is None else "medium"
        is_fault = self.category in FAULT_CATEGORIES
        return is_fault, priority_rank(priority), self.duration_s


def most_serious(episodes: Iterable[Episode], count: int) -> list[Episode]:
    """Returns up to `count` episodes, the most serious first, with some of every category."""
    ranked = sorted(episodes, key=lambda each: each.seriousness, reverse=True)
    seen: Counter[Category] = Counter()
    is_surplus = {}
    for episode in ranked:
        seen[episode.category] += 1
        is_surplus[episode] = seen[episode.category] > MIN_KEPT_OF_CATEGORY
    kept = set(sorted(ranked, key=is_surplus.__getitem__)[:count])
    return [episode for episode in ranked if episode in kept]


def frozen_seconds(episodes: Iterable[Episode]) -> dict[str, float]:
    """Returns how long each sensor's or device's frozen alarms stood, the longest first."""
    seconds: dict[str, float] = {}
    for episode in episodes:
        if episode.category == "frozen":
            name = episode.finding.key.alarm.removeprefix("frozen:")
            seconds[name] = seconds.get(name, 0) + episode.duration_s
    return dict(sorted(seconds.items(), key=lambda each: -each[1]))


class EpisodeLog:
    """The episodes of a backtest, and the data time for which alarms stood."""

    def __init__(self) -> None:
        self.episodes: list[Episode] = []
        """In the order in which they began."""
        self.raised_counts: Counter[AlarmKey] = Counter()
        self.anomaly_sensors: Counter[str] = Counter()
        """How often each sensor was the main cause of an anomaly."""
        self.alarm_s = 0.0
        """The time in which any alarm stood. Alarms that overlap count once."""
        self.alarm_s_by_kind: dict[str, float] = {}
        self._open: dict[AlarmKey, Episode] = {}
        self._now = 0.0

    def add_event(self, event: Event, data_time: float) -> None:
        self._advance(data_time)
        key, finding = event.key, event.alarm.finding
        if ended := self._open.pop(key, None):  # wear that worsens is raised again with no clearing
            ended.end, ended.data_end = event.time, self._now
            ended.ending = finding.message if event.change == "cleared" else None
        if event.change != "raised":
            return
        self.raised_counts[key] += 1
        if key.kind == "anomaly" and finding.sensors:
            self.anomaly_sensors[finding.sensors[0].name] += 1
        self._open[key] = Episode(finding, finding, event.time, self._now, self._now)
        self.episodes.append(self._open[key])
        if key.kind == "wear":
            self.update_wear(finding, data_time)
        if len(self.episodes) > 2 * MAX_KEPT_EPISODES + len(self._open):
            self._drop_least_serious()

    def update_wear(self, finding: Finding, data_time: float) -> None:
        if episode := self._open.get(finding.key):
            episode.latest = finding
            if len(episode.wear_updates) == MAX_WEAR_UPDATES:
                del episode.wear_updates[1::2]
            episode.wear_updates.append((data_time, finding.sensors))

    def finish(self, data_time: float) -> None:
        """Counts the alarms that still stand up to the end of the data."""
        self._advance(data_time)
        for episode in self._open.values():
            episode.data_end = self._now
        self._drop_least_serious()

    def _advance(self, data_time: float) -> None:
        """A late sample can come with an earlier time, which must not turn data time back."""
        elapsed, self._now = max(data_time - self._now, 0), max(data_time, self._now)
        self.alarm_s += elapsed if self._open else 0
        for kind in dict.fromkeys(key.kind for key in self._open):
            self.alarm_s_by_kind[kind] = self.alarm_s_by_kind.get(kind, 0) + elapsed

    def _drop_least_serious(self) -> None:
        kept = {*most_serious(self.episodes, MAX_KEPT_EPISODES), *self._open.values()}
        self.episodes = [episode for episode in self.episodes if episode in kept]
