"""Metrics for forecasts and warnings, shared by `train`, `evaluate` and the benchmarks."""

import math
from dataclasses import dataclass

import numpy as np

from forewarn_models.arrays import Flags, Floats, Indices


def was_true_recently(flags: Flags, nearest: int, farthest: int) -> Flags:
    """Returns, for each frame, whether `flags` was true `nearest` to `farthest` frames earlier."""
    total = np.concatenate([[0], np.cumsum(flags)])
    frames = np.arange(len(flags))
    start, end = ((frames - back).clip(0, len(flags)) for back in (farthest, nearest - 1))
    return np.asarray(total[end] > total[start])


def is_true_soon(flags: Flags, within: int) -> Flags:
    """Returns, for each frame, whether `flags` is true in any of the next `within` frames."""
    return was_true_recently(flags[::-1], 1, within)[::-1]


def find_onsets(on: Flags, horizon: int) -> Indices:
    """Returns the frames in which the alarm starts after being off for two horizons."""
    return np.flatnonzero(on & ~was_true_recently(on, 1, 2 * horizon))


def lead_range(horizon: int) -> tuple[int, int]:
    """Returns the fewest and the most frames before an onset at which a warning of it counts."""
    return math.ceil(horizon / 3), 4 * horizon // 3


@dataclass(frozen=True)
class WarningScore:
    """The counts that show how well a series of warnings predicted an alarm.

    At a horizon of 15 frames, the terms are defined as follows. The numbers scale with the horizon.

    - An onset is a start of the alarm after 30 frames without it.
    - An onset was warned of if a warning was on at some time 5 to 20 frames before it.
    - A warning is true if the alarm follows within 30 frames of the warning's start.
    """

    onsets: Indices
    leads: Indices
    """For each onset that was warned of, the frames from the warning's start to the onset."""
    warnings: int
    true_warnings: int
    stale_spans: int
    """How long warnings stayed on with no alarm due, in spans of two horizons, not counting each
    warning's first span.
    """

    @classmethod
    def from_flags(cls, predicted: Flags, on: Flags, horizon: int) -> "WarningScore":
        onsets = find_onsets(on, horizon)
        rising = predicted & ~was_true_recently(predicted, 1, 1)
        starts = np.flatnonzero(rising & ~on)
        min_lead, max_lead = lead_range(horizon)
        frames = np.arange(len(on))
        began = np.maximum.accumulate(np.where(rising, frames, 0))
        last_on = np.maximum.accumulate(np.where(predicted, frames, 0))
        warned = onsets[was_true_recently(predicted, min_lead, max_lead)[onsets]]
        due = is_true_soon(on, 2 * horizon)
        stale = predicted & ~on & ~due & (frames - began >= 2 * horizon)
        leads = warned - began[last_on[warned - min_lead]]
        return cls(onsets, leads, len(starts), int(due[starts].sum()), stale.sum() // (2 * horizon))

    @property
    def warned_share(self) -> float:
        return len(self.leads) / len(self.onsets) if len(self.onsets) else math.nan

    @property
    def true_share(self) -> float:
        return self.true_warnings / self.warnings if self.warnings else math.nan

    @property
    def f1_score(self) -> float:
        """The harmonic mean of the share of onsets warned of and the share of true warnings.

        Stale spans count as false warnings. Otherwise a warning that is always on would be perfect.
        """
        if not self.true_warnings or not len(self.leads):
            return 0.0
        return 2 / (1 / self.warned_share + (self.warnings + self.stale_spans) / self.true_warnings)


def ends_soon(on: Flags, horizon: int) -> Flags:
    """Returns, for each frame, whether the alarm is on in it and off `horizon` frames later."""
    return np.asarray(on & ~on[np.minimum(np.arange(len(on)) + horizon, len(on) - 1)])


@dataclass(frozen=True)
class FrameScore:
    """F1 scores of a predictor over frames, beside that of assuming that nothing changes.

    That baseline is hard to beat on an alarm that lasts, although it foresees no start and no end.
    """

    overall: float
    """On whether the alarm is on within the horizon. An alarm that is on counts as predicted."""
    baseline: float
    """The same, if only an alarm that is on counts as predicted."""
    starts: float
    """The same as `overall`, over the frames in which the alarm is off."""
    ends: float
    """On whether an alarm that is on is off a horizon later, or NaN if that was not predicted."""

    @classmethod
    def from_flags(
        cls, predicted: Flags, predicted_end: Flags | None, on: Flags, horizon: int
    ) -> "FrameScore":
        due, ending = is_true_soon(on, horizon), ends_soon(on, horizon)
        ends = math.nan if predicted_end is None else f1(predicted_end[on], ending[on])
        return cls(f1(predicted | on, due), f1(on, due), f1(predicted[~on], due[~on]), ends)


def f1(predicted: Flags, actual: Flags) -> float:
    total = int(predicted.sum() + actual.sum())
    return 2 * int((predicted & actual).sum()) / total if total else math.nan


def auc(probabilities: Floats, actual: Flags) -> float:
    """Returns the area under the ROC curve. A probability of NaN ranks lowest."""
    probabilities = np.nan_to_num(probabilities, nan=-1)
    positives, negatives = probabilities[actual], np.sort(probabilities[~actual])
    if not len(positives) or not len(negatives):
        return math.nan
    ranks = negatives.searchsorted(positives, "left") + negatives.searchsorted(positives, "right")
    return float(ranks.mean() / 2 / len(negatives))


def mean_where(values: Floats, counted: Flags) -> Floats:
    """Returns the mean of the counted values along the first axis, or NaN where there are none."""
    count = counted.sum(axis=0)
    return np.asarray(np.sum(values, axis=0, where=counted) / np.where(count, count, np.nan))


def rmse(errors: Floats) -> Floats:
    return np.sqrt(mean_where(errors.astype(float) ** 2, np.isfinite(errors)))


def skill(errors: Floats, changes: Floats) -> float:
    """Returns the RMSE divided by that of repeating the last value, so lower is better.

    The ratio is averaged over the sensors that vary.
    """
    persistence_rmse = rmse(np.where(np.isfinite(errors), changes, np.nan))
    varying = persistence_rmse > 0
    return (
        float(np.mean(rmse(errors)[varying] / persistence_rmse[varying]))
        if varying.any()
        else math.nan
    )
