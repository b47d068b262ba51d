"""The pretrained forecast with the ridge regression's correction, over one span of frames ahead."""

from dataclasses import dataclass

import numpy as np

from forewarn_models.arrays import (
    Flags,
    Floats,
    Indices,
    State,
    Stateful,
    extract_state,
    interpolation_matrix,
    saved_as,
)
from forewarn_models.forecast import format_1
from forewarn_models.forecast.linear import KEPT_LEADS, WINDOW_FRAMES, ForecastInputs
from forewarn_models.forecast.pretrained import LEADS
from forewarn_models.forecast.ridge import OnlineRidge
from forewarn_models.forecast.series import MAX_FILLED_FRAMES, Series
from forewarn_models.settings import HORIZON_FRAMES


@dataclass(frozen=True)
class RefitTuning:
    """The tuned numbers that set when and how the ridge regression is refitted."""

    # The frames between refits. They are half of those fitted so far, since early data changes the
    # fit most. The minimum is multiplied by the stride.
    min_interval_frames: int = 64
    max_interval_frames: int = 240

    max_batch_values: int = 1000
    """The most rows times sensors that are learned at once, to keep memory use small."""


TUNING = RefitTuning()


def stride_for(horizon: int) -> int:
    """Returns the smallest stride with which 15 values reach the horizon."""
    return -(-horizon // HORIZON_FRAMES)


class CorrectedForecast(Stateful):
    """A forecast of 15 values, `stride` frames apart, that is refitted as their truth arrives.

    With a stride of 8, the same regression sees every eighth frame and so looks 120 frames ahead.
    The pretrained forecasts of the latest rows wait here until those rows can be learned from.
    """

    SAVED = saved_as(ridge="ridge", waiting="_pending", studied="fitted_rows", kept="_pretrained")

    def __init__(self, sensors: int, stride: int = 1, hidden: int = 0) -> None:
        self.stride = stride
        self.span = stride * HORIZON_FRAMES
        self.ridge = OnlineRidge(sensors, hidden, stride)
        self.fitted_rows = 0
        self._pending = 0
        """How many of the latest rows have not been learned from."""
        self._to_kept_leads = interpolation_matrix(LEADS, stride * KEPT_LEADS)
        max_pending = TUNING.max_interval_frames + self.span + MAX_FILLED_FRAMES
        self._pretrained = np.zeros((max_pending, 2, len(KEPT_LEADS), sensors), np.float32)
        self.history_frames = max_pending + stride * WINDOW_FRAMES
        """How many rows the series must keep."""

    def add(self, pretrained: Floats) -> None:
        """Takes the `PretrainedForecaster`'s output for the rows just added to the series."""
        first, self._pending = self._pending, self._pending + len(pretrained)
        self._pretrained[first : self._pending] = self._to_kept_leads @ pretrained

    @property
    def rows_until_refit(self) -> int:
        interval = max(self.fitted_rows // 2, self.stride * TUNING.min_interval_frames)
        return min(interval, TUNING.max_interval_frames) + self.span - self._pending

    def block(self, series: Series) -> Indices:
        """Returns the rows that the next refit learns from: those whose future is known."""
        return np.arange(series.size - self._pending, series.size - self.span)

    def inputs(self, series: Series, rows: Indices) -> ForecastInputs:
        """Returns the ridge's inputs for rows that have not been learned from yet."""
        pretrained = self._pretrained[rows + self._pending - series.size]
        past = series.past(rows, WINDOW_FRAMES, self.stride)
        changes, margins = pretrained[:, 0], pretrained[:, 1]
        return ForecastInputs(
            past, series.times[rows], changes, margins, series.network_features[rows]
        )

    def observed_changes(self, series: Series, rows: Indices) -> tuple[Floats, Flags]:
        """Returns the changes after `rows`, and whether the machine was healthy at both ends."""
        changes = series.future(rows, stride=self.stride) - series.values[rows, None]
        changes = np.where(series.ready(rows)[:, None], changes, np.nan)
        return changes, series.healthy[rows] & series.healthy[rows + self.span]

    def refit(self, series: Series) -> None:
        """Adds the block to the ridge regression, and solves it again."""
        rows = self.block(series)
        pieces = min(-(-len(rows) * series.sensors // TUNING.max_batch_values), len(rows))
        for piece in np.array_split(rows, pieces):
            # The futures of the first rows overlap those of the last block, which has been fitted.
            unseen = piece >= rows[0] + self.span
            changes, healthy = self.observed_changes(series, piece)
            self.ridge.learn(self.inputs(series, piece), changes, healthy, unseen)
        self.ridge.refit()
        self._pretrained[: self.span] = self._pretrained[len(rows) : self._pending]
        self.fitted_rows += len(rows)
        self._pending = self.span

    def restore(self, state: State) -> None:
        if format_1.is_format_1(extract_state(state, "ridge")):
            # Its pending rows have no pretrained forecast, and so are not learned from.
            state = state | {"waiting": np.array(0), "kept": self._pretrained}
        super().restore(state)
