"""The predictors' part of a bundle, and what `train` reports about them."""

from dataclasses import dataclass
from typing import Any

from msgspec.structs import replace

from forewarn_models.bundle import Model
from forewarn_models.scoring import WarningScore
from forewarn_models.train.context import TrainingContext
from forewarn_models.train.selection import select_predictors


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
    warnings = {}
    for event, entry, scores in select_predictors(context, events):
        model = models.get(entry.candidate.model.name, entry.candidate.model)
        models[model.name] = replace(model, thresholds=model.thresholds | {event: entry.threshold})
        files |= entry.candidate.files()
        warnings[event] = {method: _score_counts(score) for method, score in scores.items()}
        comparison = "; ".join(
            f"{method} {_describe_score(score)}" for method, score in scores.items()
        )
        context.options.report(f"{event}: {model.method}. Held out: {comparison}.")
    return TrainedPredictors(tuple(models.values()), files, {"events": warnings})


def _score_counts(score: WarningScore) -> dict[str, Any]:
    counts = len(score.onsets), len(score.leads), score.warnings, score.true_warnings
    return dict(zip(("onsets", "warned", "warnings", "true"), counts, strict=True))


def _describe_score(score: WarningScore) -> str:
    return "warned {warned} of {onsets}, {true} of {warnings} true".format(**_score_counts(score))
