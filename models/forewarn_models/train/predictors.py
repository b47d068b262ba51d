"""The predictors' part of a bundle, and what `train` reports about them."""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from msgspec.structs import replace

from forewarn_models.bundle import Model
from forewarn_models.scoring import FrameScore, WarningScore
from forewarn_models.train.context import TrainingContext
from forewarn_models.train.selection import (
    ThresholdedCandidate,
    choose_threshold,
    select_predictors,
)

END_THRESHOLD = 0.5
"""An end counts as predicted if it is at least this probable."""


@dataclass(frozen=True)
class TrainedPredictors:
    """The chosen predictors, as the entries, files and scores that go into a bundle."""

    models: tuple[Model, ...]
    files: dict[str, bytes]
    scores: dict[str, Any]


def train_predictors(context: TrainingContext, events: list[str]) -> TrainedPredictors:
    """Chooses a predictor for each event, and reports its held-out scores."""
    models: dict[str, Model] = {}
    files: dict[str, bytes] = {}
    warnings, frames = {}, {}
    for event, entry, scores in select_predictors(context, events):
        model = models.get(entry.candidate.model.name, entry.candidate.model)
        models[model.name] = _with_thresholds(model, context, event, entry)
        files |= entry.candidate.files()
        frame_score = _score_frames(context, event, entry)
        warnings[event] = {method: _score_counts(score) for method, score in scores.items()}
        frames[event] = {
            name: round(f1, 4)
            for name, f1 in dataclasses.asdict(frame_score).items()
            if not math.isnan(f1)
        }
        for line in _report_lines(event, model.method, scores, frame_score):
            context.options.report(line)
    return TrainedPredictors(tuple(models.values()), files, {"events": warnings, "f1": frames})


def _report_lines(
    event: str, method: str, scores: dict[str, WarningScore], frames: FrameScore
) -> Iterator[str]:
    """Yields every method's warnings, and how the chosen one compares with the baseline."""
    comparison = "; ".join(f"{name} {_describe_score(score)}" for name, score in scores.items())
    yield f"{event}: {method}. Held out: {comparison}."
    if not len(scores[method].onsets):
        yield f"  Careful: {event} has no onset in the held-out data, so {method} is untested."
        return
    ends = "" if math.isnan(frames.ends) else f", and on ends {frames.ends:.3f}"
    yield (
        f"  F1 {frames.overall:.3f}, against {frames.baseline:.3f} if the alarm stays as it is. "
        f"On starts {frames.starts:.3f}{ends}."
    )
    if not frames.overall > frames.baseline:
        verdict = "loses to" if frames.overall < frames.baseline else "does no better than"
        yield (
            f'  Careful: {method} {verdict} the baseline "the alarm stays as it is". '
            f"Record more onsets of {event}, or leave it out."
        )


def _with_thresholds(
    model: Model, context: TrainingContext, event: str, entry: ThresholdedCandidate
) -> Model:
    """Returns the manifest's entry with the event's thresholds added."""
    model = replace(model, thresholds=model.thresholds | {event: entry.threshold})
    if (probabilities := entry.candidate.unknown_state_probabilities) is None:
        return model
    without_states = dataclasses.replace(entry.candidate, probabilities=probabilities)
    added = {event: choose_threshold(context, event, without_states).threshold}
    return replace(model, unknown_state_thresholds=model.unknown_state_thresholds | added)


def _score_frames(context: TrainingContext, event: str, entry: ThresholdedCandidate) -> FrameScore:
    """Scores the risk itself, since a warning is held for a while after its alarm has ended.

    Rows that fill a gap are left out. They repeat the state before them, as the baseline does.
    """
    candidate, series = entry.candidate, context.data.series
    rows = np.arange(candidate.first_scored_row, series.size)
    held_out, ends = rows[series.seen[rows].any(axis=1)], candidate.end_probabilities
    return FrameScore.from_flags(
        candidate.probabilities[held_out] >= entry.threshold,
        None if ends is None else ends[held_out] >= END_THRESHOLD,
        context.data.events[event][held_out],
        context.options.horizon,
    )


def _score_counts(score: WarningScore) -> dict[str, Any]:
    counts = len(score.onsets), len(score.leads), score.warnings, score.true_warnings
    return dict(zip(("onsets", "warned", "warnings", "true"), counts, strict=True))


def _describe_score(score: WarningScore) -> str:
    return "warned {warned} of {onsets}, {true} of {warnings} true".format(**_score_counts(score))
