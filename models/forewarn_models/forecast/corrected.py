"""The pretrained forecast with the ridge regression's correction, over one span of frames ahead."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from forewarn_models.arrays import (
    Flags,
    Floats,
    Indices,
    State,
    Stateful,
    extract_state,
    saved_as,
)
from forewarn_models.forecast import format_1
from forewarn_models.forecast.interpolation import LeadInterpolation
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
        self._end = 0
        """The row of the series after those. The series itself may be a block further on."""
        self._to_kept_leads = LeadInterpolation(LEADS, stride * KEPT_LEADS)
        max_pending = TUNING.max_interval_frames + self.span + MAX_FILLED_FRAMES
        self._pretrained = np.zeros((max_pending, 2, len(KEPT_LEADS), sensors), np.float32)
        self.history_frames = max_pending + stride * WINDOW_FRAMES
        """How many rows the series must keep."""

    def follow(
        self,
        series: Series,
        rows: Indices,
        added: Indices,
        pretrained: Floats,
        before_refit: Callable[[int], None] = lambda frame: None,
    ) -> Floats:
        """Forecasts the next frames of the series, and refits at those where that is due.

        `rows` and `added` are from `Series.append`, and `pretrained` from `PretrainedForecaster`.
        Returns the changes and then the margins, by value ahead, frame and sensor.
        """
        kept = self._to_kept_leads(pretrained).astype(np.float32).transpose(2, 0, 1, 3)
        # Rows that fill a gap are never learned from, so any forecast will do for them.
        by_row = kept.repeat(added, axis=0)
        start = self._end = int(rows[-1]) + 1 - len(by_row)
        forecasts = np.empty((2, HORIZON_FRAMES, len(rows), series.sensors))
        first = 0
        while True:
            due = int(rows.searchsorted(self._end - 1 + self._rows_until_refit))
            if first < due:
                inputs = self._inputs(series, rows[first:due], kept[first:due])
                changes, margins = forecasts[:, :, first:due]
                changes[:], margins[:] = self.ridge.forecast(inputs)
            self._keep(by_row[self._end - start : rows[min(due, len(rows) - 1)] + 1 - start])
            if due == len(rows):
                return forecasts
            before_refit(due)
            self._refit(series)
            first = due

    @property
    def _rows_until_refit(self) -> int:
        interval = max(self.fitted_rows // 2, self.stride * TUNING.min_interval_frames)
        return min(interval, TUNING.max_interval_frames) + self.span - self._pending

    def _keep(self, pretrained: Floats) -> None:
        self._pretrained[self._pending : self._pending + len(pretrained)] = pretrained
        self._pending += len(pretrained)
        self._end += len(pretrained)

    def _inputs(self, series: Series, rows: Indices, pretrained: Floats) -> ForecastInputs:
        changes, margins = pretrained.transpose(1, 2, 0, 3).astype(float, order="C")
        return ForecastInputs(series, rows, self.stride, changes, margins)

    @property
    def refit_rows(self) -> Indices:
        """The rows that the next refit learns from: those whose future is known."""
        return np.arange(self._end - self._pending, self._end - self.span)

    def examples(self, series: Series, rows: Indices) -> tuple[ForecastInputs, Floats, Flags]:
        """Returns the ridge's inputs at some of `refit_rows`, and the changes that followed.

        The last result says whether the machine was healthy at both ends of the changes.
        """
        inputs = self._inputs(series, rows, self._pretrained[rows + self._pending - self._end])
        healthy = series.healthy[rows] & series.healthy[rows + self.span]
        return inputs, series.changes_after(rows, self.stride), healthy

    def _refit(self, series: Series) -> None:
        """Adds `refit_rows` to the ridge regression, and solves it again."""
        rows = self.refit_rows
        pieces = min(-(-len(rows) * series.sensors // TUNING.max_batch_values), len(rows))
        for piece in np.array_split(rows, pieces):
            # The futures of the first rows overlap those of the last block, which has been fitted.
            self.ridge.learn(*self.examples(series, piece), unseen=piece >= rows[0] + self.span)
        self.ridge.refit()
        self._pretrained[: self.span] = self._pretrained[len(rows) : self._pending]
        self.fitted_rows += len(rows)
        self._pending = self.span

    def restore(self, state: State) -> None:
        if format_1.is_format_1(extract_state(state, "ridge")):
            # Its pending rows have no pretrained forecast, and so are not learned from.
            state = state | {"waiting": np.array(0), "kept": self._pretrained}
        super().restore(state)
