"""Groups episodes into incidents, so that one fault that raises many alarms is told as one."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from forewarn.core.conditions.anomalies import SAME_FAULT_FRAMES
from forewarn.history.backtest_results import BacktestResult
from forewarn.history.episodes import FAULT_CATEGORIES, Episode


@dataclass(frozen=True)
class Incident:
    """Episodes that belong together, in the order in which they began."""

    episodes: Sequence[Episode]

    @property
    def worst(self) -> Episode:
        return max(self.episodes, key=lambda each: each.seriousness)

    @property
    def seriousness(self) -> tuple[bool, int, float]:
        return *self.worst.seriousness[:2], self.duration_s

    @property
    def is_fault(self) -> bool:
        """It is false for a prediction that came to nothing."""
        return self.worst.category in FAULT_CATEGORIES

    @property
    def standing(self) -> list[Episode]:
        """The episodes that had not ended when the data did."""
        return [each for each in self.episodes if each.end is None]

    @property
    def duration_s(self) -> float:
        """The data time in which any of its alarms stood."""
        total = reached = 0.0
        for episode in self.episodes:
            total += max(episode.data_end - max(episode.data_start, reached), 0)
            reached = max(reached, episode.data_end)
        return total

    @property
    def sensors(self) -> list[str]:
        """The main cause of each episode, the most serious first."""
        ranked = sorted(self.episodes, key=lambda each: each.seriousness, reverse=True)
        return list(dict.fromkeys(name for each in ranked for name in each.main_causes))


def find_incidents(result: BacktestResult) -> list[Incident]:
    """Returns the incidents of the faults and predictions, the most serious first.

    Alarms that overlap or follow each other closely are one incident. Wear can stand for months,
    so it is joined only by its own repeats, and by alarms with the same main cause.
    """
    episodes = result.log.episodes
    sudden = [e for e in episodes if e.category in ("anomaly", "limit", "shift", "predicted")]
    groups = list(_close_in_time(sudden, SAME_FAULT_FRAMES * result.machine.step))
    for wear in _with_repeats([each for each in episodes if each.category == "wear"]):
        is_related = [_shows_wear(group, wear) for group in groups]
        pairs = list(zip(groups, is_related, strict=True))
        merged = wear + [each for group, related in pairs if related for each in group]
        groups = [group for group, related in pairs if not related] + [merged]
    incidents = [Incident(sorted(group, key=lambda each: each.data_start)) for group in groups]
    return sorted(incidents, key=lambda each: each.seriousness, reverse=True)


def _close_in_time(episodes: Sequence[Episode], max_pause_s: float) -> Iterator[list[Episode]]:
    """The pause is taken by the clock, since alarms on either side of a long gap are unrelated."""
    group: list[Episode] = []
    last: Episode | None = None
    for episode in episodes:
        if last and last.end is not None and episode.data_start >= last.data_end:
            pause = max(abs(episode.start - last.end), episode.data_start - last.data_end)
            if pause > max_pause_s:
                yield group
                group, last = [], None
        group.append(episode)
        if not last or episode.data_end >= last.data_end:
            last = episode
    if group:
        yield group


def _with_repeats(episodes: Sequence[Episode]) -> list[list[Episode]]:
    """Groups each wear episode with those in which it was announced again."""
    groups: list[list[Episode]] = []
    for episode in episodes:
        if not groups or not episode.is_repeat:
            groups.append([])
        groups[-1].append(episode)
    return groups


def _shows_wear(group: Sequence[Episode], wear: Sequence[Episode]) -> bool:
    """Returns whether one of the wear's main sensors led an alarm of the group while it grew."""
    worn = {name for each in wear for name in each.main_causes}
    began = wear[0].finding.began or wear[0].start
    ended = math.inf if wear[-1].end is None else wear[-1].end
    return any(
        began <= each.start <= ended and not worn.isdisjoint(each.main_causes) for each in group
    )
