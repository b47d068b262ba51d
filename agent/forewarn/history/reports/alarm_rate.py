"""How many alarms a week a history suggests, and how uncertain that is."""

import math
from dataclasses import dataclass

import numpy as np

from forewarn.core.conditions.anomalies import SAME_FAULT_FRAMES
from forewarn.formatting import SECONDS_PER_UNIT
from forewarn.history.backtest_results import BacktestResult
from forewarn.history.reports.incidents import Incident, find_incidents

WEEK_S = SECONDS_PER_UNIT["w"]
MIN_RATE_S = SECONDS_PER_UNIT["d"]
"""Less than one daily cycle says too little about a week, so it gives no figure."""
PARTS = 8
"""The time is cut into this many parts, to see how evenly the alarms come."""
_Z_90 = 1.645
"""The standard deviations on each side of a normal distribution's 90% interval."""


@dataclass(frozen=True)
class AlarmRate:
    """The alarms that can be expected to recur, and the data time in which they came.

    That time starts when learning ends, or with the data if it never does. Stops are part of it.
    """

    alarms: int
    seconds: float
    by_part: list[int]
    """How `alarms` is spread over equal parts of that time."""
    independent: float
    """How many alarms at random would tell as much. Those that come in bursts tell less."""
    final_alarms: int
    """The alarms of a failure or of wear at the end of the history, which are left out."""
    repeats: int
    """The further announcements of earlier wear, which are left out too."""
    has_learned: bool
    """Until learning ends, the anomalies that will come are unknown."""

    @classmethod
    def of(cls, result: BacktestResult) -> "AlarmRate":
        learned_at, end = result.coverage.learned_at, result.coverage.data_s
        start, incidents = learned_at or 0.0, find_incidents(result)
        at_the_end = {e for each in incidents if _is_final(each, result) for e in each.episodes}
        episodes = [each for each in result.log.episodes if each.data_start >= start]
        final = [each for each in episodes if each in at_the_end]
        counted = {e for e in episodes if e not in at_the_end and not e.is_repeat}
        # While a final failure hides other alarms, its time must not thin out the rate.
        if final and all(each.data_start < final[0].data_start for each in counted):
            end = final[0].data_start
        # The log keeps only so many episodes, but counts them all.
        raised = result.log.raised_counts.total()
        raised -= 0 if learned_at is None else result.raised_while_learning
        alarms = raised - (len(episodes) - len(counted))
        by_part = np.histogram([each.data_start for each in counted], PARTS, (start, end))[0]
        dispersion = max(by_part.var(ddof=1) / by_part.mean(), 1) if counted else 1
        followers = sum(max(len(counted.intersection(e.episodes)) - 1, 0) for e in incidents)
        independent = float(min(alarms - followers, alarms / dispersion))
        repeats = len(episodes) - len(counted) - len(final)
        has_learned = learned_at is not None or not result.machine.anomaly.enabled
        return cls(
            alarms, end - start, by_part.tolist(), independent, len(final), repeats, has_learned
        )

    @property
    def per_week(self) -> float | None:
        """The alarms in 168 hours of data, or None if there is too little to say."""
        is_known = self.has_learned and self.seconds >= MIN_RATE_S
        return self.alarms * WEEK_S / self.seconds if is_known else None

    @property
    def range_per_week(self) -> tuple[float, float]:
        """The 90% interval of `per_week`, from the Poisson distribution."""
        count = self.independent
        scale = (self.alarms / count if count else 1) * WEEK_S / self.seconds
        low = _poisson_bound(count, -_Z_90) if count else 0
        return low * scale, _poisson_bound(count + 1, _Z_90) * scale


def _is_final(incident: Incident, result: BacktestResult) -> bool:
    """Returns whether it is wear or a run of alarms, and lasts until the machine's last running."""
    last = result.coverage.judged_until or result.coverage.data_s
    left_s = last - max(each.data_end for each in incident.episodes)
    is_one_alarm = len(incident.episodes) == 1 and incident.worst.category != "wear"
    return left_s <= SAME_FAULT_FRAMES * result.machine.step and not is_one_alarm


def _poisson_bound(count: float, deviations: float) -> float:
    """Returns a bound of a Poisson mean, by the approximation of Wilson and Hilferty."""
    return count * max(1 - 1 / (9 * count) + deviations / (3 * math.sqrt(count)), 0) ** 3
