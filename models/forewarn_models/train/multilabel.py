"""The training of the multi-label predictor: one network for all events."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache

import numpy as np

from forewarn_models.arrays import Floats, Indices
from forewarn_models.bundle import Model
from forewarn_models.predictors.multilabel import (
    MultiLabelPredictor,
    encode_states,
    encode_with_plan,
)
from forewarn_models.train import networks
from forewarn_models.train.context import Candidate, TrainingContext
from forewarn_models.train.dataset import batches, random_subset
from forewarn_models.train.multilabel_network import fit_network

NAME = "multilabel"


@dataclass(frozen=True)
class MultiLabelTrainingTuning:
    """The tuned numbers for training the multi-label network."""

    # These two limits bound the time that training takes.
    max_training_windows: int = 12_000
    max_stopping_windows: int = 4000

    # The shares of those windows taken from before an onset, and from anywhere.
    positive_share: Fraction = Fraction(1, 4)
    random_share: Fraction = Fraction(2, 3)

    # The shares of windows in which states are hidden, so that the network learns to do without.
    all_unknown_share: float = 0.3
    """No event's state is known, as in a file without the event columns."""
    one_unknown_share: float = 0.1
    """One event's state is unknown, as when its device fails. This is drawn for each event."""
    recently_known_share: float = 0.1
    """Only the latest states are known, as after a start."""


TUNING = MultiLabelTrainingTuning()


def train_candidates(context: TrainingContext, events: Sequence[str]) -> dict[str, Candidate]:
    """Trains the network. Returns a candidate for each event, or none if a part has no data."""
    data, options = context.data, context.options
    fitting_rows, stopping_rows = context.stopping_split(events)
    if not all(len(context.usable_rows(r)) for r in (fitting_rows, stopping_rows, data.split[1])):
        return {}
    setpoints = [data.sensors.index(name) for name in data.setpoints]
    training = _examples(context, events, setpoints, fitting_rows, TUNING.max_training_windows)
    stopping = _examples(context, events, setpoints, stopping_rows, TUNING.max_stopping_windows)
    model = fit_network(training, stopping, setpoints, options)

    network = networks.as_network(model)
    predictor = MultiLabelPredictor(events, network, context.scaling, setpoints, options.horizon)
    shared = Model(name=NAME, method=NAME, outputs=tuple(events), reads_alarm_states=True)
    files = cache(lambda: networks.convert_to_tflite(NAME, model))
    known, unknown, ends = np.full((3, len(events), data.series.size), np.nan)
    for rows in batches(data.split[1]):
        window = context.hindcast.windows_at(rows)
        states = {event: data.past_states(event, rows, options.window) for event in events}
        risks = predictor.assess(replace(window, alarm_states=states)).values()
        known[:, rows] = [risk.probability for risk in risks]
        ends[:, rows] = [risk.end_probability for risk in risks]
        unknown[:, rows] = [risk.probability for risk in predictor.assess(window).values()]
    first = int(data.split[1][0])
    return {
        event: Candidate(shared, files, known[n], first, unknown[n], ends[n])
        for n, event in enumerate(events)
    }


def _examples(
    context: TrainingContext,
    events: Sequence[str],
    setpoints: list[int],
    rows: Indices,
    max_rows: int,
) -> tuple[Floats, Floats]:
    """Returns the inputs and the targets of a sample of the rows.

    A row of targets has the layout of the network's output.
    """
    data, options = context.data, context.options
    per_event = int(max_rows * TUNING.positive_share) // len(events)
    positives = [context.sample_rows(event, rows, per_event, 0) for event in events]
    ordinary = random_subset(
        context.usable_rows(rows), int(max_rows * TUNING.random_share), options.seed
    )
    rows = np.unique(np.concatenate([*positives, ordinary]))
    # Half of the windows include the future set-points, as they would with a schedule.
    plan = data.series.future(rows, options.horizon)
    plan[::2] = np.nan
    states = np.array([data.past_states(event, rows, options.window) for event in events])
    partly_known = dict(zip(events, _hide_states(states, options.seed), strict=True))
    window = replace(context.hindcast.windows_at(rows), plan=plan, alarm_states=partly_known)
    channels = (
        encode_with_plan(window, context.scaling, setpoints, options.horizon),
        encode_states(window, events, options.horizon),
    )
    steps = np.stack([data.event_ahead(event, rows, options.horizon) for event in events], axis=2)
    targets = np.hstack([steps.any(axis=1), steps.reshape(len(rows), -1)])
    return np.concatenate(channels, axis=2), targets.astype(np.float32)


def _hide_states(states: Floats, seed: int) -> Floats:
    """Returns the states, by event, window and frame, with some unknown as they may be in use."""
    events, windows, frames = states.shape
    rng = np.random.default_rng(seed)
    all_absent = rng.random((windows, 1)) < TUNING.all_unknown_share
    one_absent = rng.random((events, windows, 1)) < TUNING.one_unknown_share
    is_recent = rng.random((windows, 1)) < TUNING.recently_known_share
    first_known = is_recent * rng.integers(frames, size=(windows, 1))
    return np.where(all_absent | one_absent | (np.arange(frames) < first_known), np.nan, states)
