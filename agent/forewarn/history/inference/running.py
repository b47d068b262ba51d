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

    min_share: float = 0.05
    """The machine both runs and stands for at least this share of the rows."""
    thresholds: tuple[float, ...] = (0.3, 0.2, 0.4, 0.1, 0.05)
    """The thresholds that are tried, as shares of a column's high values, the preferred first."""
    margin: float = 1.4
    max_near_threshold: float = 0.02
    """At most this share of the rows is within the factor `margin` of the threshold."""
    max_stopped_level: float = 0.1
    """A column is at about zero if it is below this share of its median while running."""
    changing_correlation: float = 0.5
    min_changing_share: float = 1 / 3
    """This share of the measurements has at least `changing_correlation` with running."""
    min_stop_share: float = 0.005
    """A shorter stop than this share of the rows is a dropout, and is no evidence."""
    lagging_weight: float = 0.1
    """How much a measurement that does not fall to zero counts in the choice between columns. A
    temperature follows its heater, but it is the drive that says whether the machine runs."""
    named_weight: float = 1.25
    """How much a column is preferred if its name speaks of running or of motion."""
    max_candidates: int = 50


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
        _score(candidate, measurements, np.array([name != candidate.name for name in measured]))
        for candidate in candidates[: TUNING.max_candidates if measured else 0]
    ]
    if not any(scores):
        return None
    best = candidates[int(np.argmax(scores))]
    return Running(Condition(sensor=best.name, above=best.threshold), float(best.running.mean()))


def _score(candidate: _Candidate, measurements: Floats, is_other: Flags) -> float:
    """Returns how well the candidate's stops explain the measurements, or 0 if they are none."""
    related = abs(correlations(candidate.running.astype(float), measurements))
    is_changing = related >= TUNING.changing_correlation
    falls_to_zero = is_changing & _is_zero_when_stopped(measurements, candidate.running)
    if not candidate.is_measured and names.RUNNING.occur_in(candidate.name):
        is_convincing = is_changing.any()
    else:
        is_convincing = (
            is_changing[is_other].sum() >= max(TUNING.min_changing_share * is_other.sum(), 1)
            and (falls_to_zero[is_other].any() or (candidate.is_measured and candidate.is_named))
            and _stops_are_routine(candidate.running)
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
        if (
            near.mean() <= TUNING.max_near_threshold
            and running.mean() <= 1 - TUNING.min_share
            and _is_zero_when_stopped(values[:, None], running)[0]
        ):
            return _Candidate(name, is_measured, threshold, running)
    return None


def _is_zero_when_stopped(values: Floats, running: Flags) -> Flags:
    stopped_level, running_level = (median(abs(values[rows])) for rows in (~running, running))
    return np.asarray(stopped_level < TUNING.max_stopped_level * running_level)


def _stops_are_routine(running: Flags) -> bool:
    """A single stop after the history has begun may be the failure that the user is looking for."""
    edges = np.flatnonzero(np.diff(running, prepend=True, append=True))
    lengths = edges[1::2] - edges[::2]
    starts = edges[::2][lengths >= TUNING.min_stop_share * len(running)]
    return len(starts) > 1 or bool((starts <= TUNING.min_stop_share * len(running)).any())
