"""The inputs and the result that the training of every kind of predictor shares."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from forewarn_models.arrays import Flags, Floats, Indices
from forewarn_models.bundle import Model
from forewarn_models.forecast.encoding import Scaling
from forewarn_models.scoring import find_onsets
from forewarn_models.train.dataset import Dataset, random_subset
from forewarn_models.train.hindcast import Hindcast
from forewarn_models.train.options import TrainingOptions

ONSET_ROWS_PER_ALARM_ROW = 3
"""A sample has this many rows from before an onset for each row from within an alarm."""
STOPPING_SHARE = 0.2
"""The share of the training part that a network is not fitted on, to tell when to stop fitting."""


@dataclass(frozen=True)
class Candidate:
    """A trained predictor for one event, with the held-out probabilities that it is chosen by."""

    model: Model
    files: Callable[[], dict[str, bytes]]
    """Returns its bundle files. Converting a network is slow, so only a winner's are made."""
    probabilities: Floats
    """Each row's probability, from a fit that did not use that row, or NaN if there is none."""
    first_scored_row: int
    """The first row with a probability: 0 if cross-validated, or else the first validation row."""
    unknown_state_probabilities: Floats | None = None
    """The probabilities with the events' states withheld, if the predictor reads those."""
    end_probabilities: Floats | None = None
    """Each row's `Risk.end_probability`, if the predictor gives that."""


@dataclass(frozen=True)
class TrainingContext:
    """The data, scaling, forecasts and options that a predictor is trained from.

    In training, an event is a thing to predict: a limit alarm or an event sensor.
    """

    data: Dataset
    scaling: Scaling
    hindcast: Hindcast
    options: TrainingOptions

    def usable_rows(self, rows: Indices) -> Indices:
        """Returns the rows in which every required sensor is ready."""
        return rows[self.data.series.ready(rows)[:, self.scaling.required > 0].all(axis=1)]

    def stopping_split(self, events: Sequence[str]) -> tuple[Indices, Indices]:
        """Divides the training rows into those to fit a network on, and later ones to stop by.

        The validation rows must not stop a network, since they choose its threshold and compare it
        with the other methods. The cut lies between two onsets if it can, so both parts have some.
        """
        rows, horizon = self.data.split[0], self.options.horizon
        all_onsets = [find_onsets(self.data.events[event], horizon) for event in events]
        onsets = np.intersect1d(np.concatenate(all_onsets), rows[rows > rows[0] + horizon])
        if len(onsets) > 1:
            last_fitted = int(len(onsets) * (1 - STOPPING_SHARE)) - 1
            cut = (onsets[last_fitted] + onsets[last_fitted + 1]) // 2
        else:
            cut = rows[int(len(rows) * (1 - STOPPING_SHARE))]
        # No row's horizon reaches into the next part.
        end = self.data.split[1][0]
        return rows[rows < cut - horizon], rows[(rows >= cut) & (rows < end - horizon)]

    def labels(self, event: str, rows: Indices) -> Flags:
        """Returns, for each row, whether the event is on at some time within the horizon."""
        return np.asarray(self.data.event_ahead(event, rows, self.options.horizon).any(axis=1))

    def sample_rows(self, event: str, rows: Indices, positives: int, negatives: int) -> Indices:
        """Returns a random sample of positive and negative rows to train on.

        Most positive rows come from before an onset. Rows within an alarm are many, and too easy.
        """
        rows, seed = self.usable_rows(rows), self.options.seed
        event_ahead, on = self.labels(event, rows), self.data.events[event][rows]
        before = random_subset(rows[event_ahead & ~on], positives, seed)
        during = random_subset(
            rows[event_ahead & on], len(before) // ONSET_ROWS_PER_ALARM_ROW, seed
        )
        quiet = random_subset(rows[~event_ahead & ~on], negatives, seed)
        return np.sort(np.concatenate([before, during, quiet]))
