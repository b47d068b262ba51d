"""The analyzer and the rule as candidates, for a limit alarm or an event that acts like one."""

import numpy as np

from forewarn_models.bundle import Model
from forewarn_models.predictors.loading import LIMIT_METHODS
from forewarn_models.predictors.rule import BoundLimit, RuleAnalyzer
from forewarn_models.settings import HORIZON_FRAMES, Limit
from forewarn_models.train.context import Candidate, TrainingContext
from forewarn_models.train.dataset import Dataset, batches

MIN_INFERRED_LIMIT_F1 = 0.85
"""The F1 score above which a threshold on one sensor is taken to explain an event."""


def find_limit(data: Dataset, event: str) -> Limit | None:
    """Returns the event's configured or inferred limit, if the dataset has the sensors for it."""
    limit = data.limits.get(event) or infer_limit(data, event)
    return limit if limit and limit.required_sensors <= set(data.sensors) else None


def create_rule(context: TrainingContext, event: str, limit: Limit) -> RuleAnalyzer:
    return RuleAnalyzer(event, BoundLimit(limit, context.data.sensors), context.options.horizon)


def create_candidate(
    context: TrainingContext, event: str, name: str, method: str
) -> Candidate | None:
    """Returns the method `analyzer` or `rule`, of which only the threshold is trained."""
    horizon, limit = context.options.horizon, find_limit(context.data, event)
    if not limit or (method == "analyzer" and horizon > HORIZON_FRAMES):
        return None  # the analyzer needs a forecast to the horizon, and a bundle's has 15 frames
    predictor = LIMIT_METHODS[method](event, BoundLimit(limit, context.data.sensors), horizon)
    probabilities = [
        predictor.assess(context.hindcast.windows_at(rows))[event].probability
        for rows in batches(np.arange(context.data.series.size))
    ]
    model = Model(name=name, method=method, outputs=(event,), limit=limit)
    return Candidate(
        model, files=dict, probabilities=np.concatenate(probabilities), first_scored_row=0
    )


def infer_limit(data: Dataset, event: str) -> Limit | None:
    """Returns the threshold on one sensor that best reproduces the event, if any does so well."""
    best, found = MIN_INFERRED_LIMIT_F1, None
    for column, sensor in enumerate(data.sensors):
        rows = np.flatnonzero(data.series.seen[: data.series.size, column])
        for sign in (1, -1) if len(rows) > 1 else ():
            values = sign * data.series.values[rows, column]
            order = np.argsort(-values)
            values, hits = values[order], np.cumsum(data.events[event][rows][order])
            f1 = 2 * hits[:-1] / (np.arange(1, len(rows)) + hits[-1]) * (values[:-1] > values[1:])
            cut = int(f1.argmax())
            if f1[cut] > best:
                best, bound = f1[cut], float(sign * values[cut : cut + 2].mean())
                found = Limit((sensor,), high=bound) if sign > 0 else Limit((sensor,), low=bound)
    return found
