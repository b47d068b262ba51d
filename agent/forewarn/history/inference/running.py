"""Finds the column that shows when the machine runs.

Time that is taken as stopped is not watched, so a fault must never pass for a stop. A stop needs
a column that falls to about zero and stays there, and many measurements that change with it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from forewarn.config.schema import Condition
from forewarn.history.inference import names
from forewarn.history.inference.kinds import correlations
from forewarn.history.inference.records import ColumnKind
from forewarn.history.inference.sample import RowSample
from forewarn_models.arrays import Flags, Floats
from forewarn_models.quantiles import median, quantile


@dataclass(frozen=True)
class RunningTuning:
    """The numbers that tell a stop from a low load and from a fault."""

    min_rows: int = 50
    """A shorter history cannot show that its stops are routine."""
    min_share: float = 0.05
    """The machine both runs and stands for at least this share of the rows."""
    thresholds: tuple[float, ...] = (0.3, 0.2, 0.4, 0.1, 0.05)
    """The thresholds that are tried, as shares of a column's high values, the preferred first."""
    margin: float = 1.4
    max_near_threshold: float = 0.02
    """At most this share of the rows is within the factor `margin` of the threshold."""
    max_stopped_level: float = 0.1
    """A column is at about zero if it is below this share of its median while running."""
    max_doubtful_level: float = 0.02
    """The same for a column that is low most of the time, and whose name says nothing. Vibration
    can leap to twenty times its healthy level when a bearing fails."""
    changing_correlation: float = 0.5
    min_changing_share: float = 1 / 3
    """This share of the measurements has at least `changing_correlation` with running."""
    min_falling_share: float = 0.2
    """This share of them falls to about zero. A valve that shuts takes only its own flow along."""
    restless_ratio: float = 2
    """A measurement that fluctuates this much more during the stops shows that they are none."""
    min_stop_rows: int = 15
    """A shorter stop is a dropout or a brief change of load, and is no evidence."""
    lagging_weight: float = 0.1
    """How much a measurement that does not fall to zero counts in the choice between columns. A
    temperature follows its heater, but it is the drive that says whether the machine runs."""
    named_weight: float = 1.25
    """How much a column is preferred if its name speaks of running or of motion."""
    max_candidates: int = 50
    """The columns that are tried, since each is compared with every measurement."""


TUNING = RunningTuning()


class _Candidate(NamedTuple):
    name: str
    is_measured: bool
    threshold: float
    running: Flags

    @property
    def is_named(self) -> bool:
        return names.RUNNING.occur_in(self.name) or names.MOTION.occur_in(self.name)


class Running(NamedTuple):
    """The condition under which a machine runs, and the share of the rows in which it holds."""

    condition: Condition
    share: float


def find_running_condition(kinds: dict[str, ColumnKind], sample: RowSample) -> Running | None:
    """Returns when the machine runs, or None if it shows no clear stops."""
    if len(sample.times) < TUNING.min_rows:
        return None
    candidates = [
        candidate
        for values, (name, kind) in zip(sample.values.T, kinds.items(), strict=True)
        if kind in ("measurement", "state", "setpoint")
        and (candidate := _split_at_zero(name, kind == "measurement", values))
    ]
    candidates.sort(key=lambda each: not each.is_named)
    measured = [name for name, kind in kinds.items() if kind == "measurement"]
    measurements = sample.values[:, [kind == "measurement" for kind in kinds.values()]]
    scores = [
        _score(each, measurements, np.array(measured) != each.name, sample.stride)
        for each in candidates[: TUNING.max_candidates if measured else 0]
    ]
    if not any(scores):
        return None
    best = candidates[int(np.argmax(scores))]
    return Running(Condition(sensor=best.name, above=best.threshold), float(best.running.mean()))


def _score(candidate: _Candidate, measurements: Floats, is_other: Flags, stride: int) -> float:
    """Returns how well the candidate's stops explain the measurements, or 0 if they are none."""
    related = abs(correlations(candidate.running.astype(float), measurements))
    is_changing = related >= TUNING.changing_correlation
    falls_to_zero = is_changing & (
        _stopped_level(measurements, candidate.running) < TUNING.max_stopped_level
    )

    def enough(flags: Flags, share: float) -> bool:
        return bool(flags[is_other].sum() >= max(share * is_other.sum(), 1))

    if not candidate.is_measured and names.RUNNING.occur_in(candidate.name):
        is_convincing = bool(is_changing.any())
    else:
        speaks_for_itself = candidate.is_measured and candidate.is_named
        is_convincing = (
            enough(is_changing, TUNING.min_changing_share)
            and (speaks_for_itself or enough(falls_to_zero, TUNING.min_falling_share))
            and (candidate.is_named or not _is_restless(measurements, candidate.running).any())
            and _stops_are_routine(candidate.running, stride)
        )
    if not is_convincing:
        return 0.0
    weights = np.where(falls_to_zero, 1, TUNING.lagging_weight)
    return float(weights @ related**2) * (TUNING.named_weight if candidate.is_named else 1)


def _split_at_zero(name: str, is_measured: bool, values: Floats) -> _Candidate | None:
    """Returns the column as a candidate if it is either at about zero or well above it."""
    high = float(quantile(values[:, None], 1 - TUNING.min_share)[0])
    for share in TUNING.thresholds if high > 0 else ():
        threshold = float(f"{share * high:.1g}")
        near = (values > threshold / TUNING.margin) & (values < threshold * TUNING.margin)
        running = ~(values <= threshold)  # as in the agent, it runs until its first value
        if near.mean() > TUNING.max_near_threshold or running.mean() > 1 - TUNING.min_share:
            continue
        candidate = _Candidate(name, is_measured, threshold, running)
        may_be_failure = running.mean() < 0.5 and not candidate.is_named
        limit = TUNING.max_doubtful_level if may_be_failure else TUNING.max_stopped_level
        if _stopped_level(values[:, None], running)[0] < limit:
            return candidate
    return None


def _stopped_level(values: Floats, running: Flags) -> Floats:
    """Returns each column's median size while stopped, as a share of that while running."""
    with np.errstate(all="ignore"):
        return np.asarray(median(abs(values[~running])) / median(abs(values[running])))


def _is_restless(values: Floats, running: Flags) -> Flags:
    """Returns which columns fluctuate more during the stops. A machine at rest has none."""
    bends, during = abs(np.diff(values, 2, axis=0)), running[1:-1]
    while_stopped, while_running = (quantile(bends[rows], 0.75) for rows in (~during, during))
    return np.asarray((while_stopped > TUNING.restless_ratio * while_running) & (while_running > 0))


def _stops_are_routine(running: Flags, stride: int) -> bool:
    """A single stop after the history has begun may be the failure that the user is looking for."""
    edges = np.flatnonzero(np.diff(running, prepend=True, append=True))
    shortest = TUNING.min_stop_rows / stride
    starts = edges[::2][edges[1::2] - edges[::2] >= shortest]
    return len(starts) > 1 or bool((starts <= shortest).any())
