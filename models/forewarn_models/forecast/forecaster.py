"""The forecaster that runs on the device: the pretrained network, then a ridge regression."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from forewarn_models.arrays import (
    Flags,
    Floats,
    Indices,
    State,
    Stateful,
    extract_state,
    nest_states,
    saved_as,
)
from forewarn_models.background import map_in_background
from forewarn_models.forecast.corrected import TUNING as REFIT_TUNING
from forewarn_models.forecast.corrected import CorrectedForecast, stride_for
from forewarn_models.forecast.drift import DriftMonitor, DriftReport
from forewarn_models.forecast.interpolation import LeadInterpolation
from forewarn_models.forecast.linear import NETWORK_HORIZONS, WINDOW_FRAMES
from forewarn_models.forecast.pretrained import CONTEXT_FRAMES, PretrainedForecaster, pieces_of
from forewarn_models.forecast.recursive_network import RecursiveForecaster
from forewarn_models.forecast.series import Series
from forewarn_models.scoring import mean_where
from forewarn_models.settings import HORIZON_FRAMES

FIRST_FORECAST_FRAMES = 32
"""Forecasts start at this frame. With less, a sensor's noise cannot be told from a trend."""
MIN_HEALTHY_SHARE = 0.25
"""The share of a block that must be healthy for its error to count towards drift."""


@dataclass(frozen=True, slots=True)
class ForecastWindow:
    """A batch of windows of recent frames with their forecasts: the input of alarm predictors.

    The arrays are indexed by window, frame and sensor.
    """

    past: Floats
    forecast: Floats
    margin: Floats
    """Half the width of the forecast's 90% interval."""
    ready: Flags
    """By window and sensor: false if the sensor is missing, or has just returned from a break."""
    plan: Floats | None = None
    """Scheduled values of set-points for the frames ahead; NaN where there are none."""
    alarm_states: dict[str, Floats] | None = None
    """Each alarm's past, by window and frame: 1 for on, 0 for off and NaN for unknown."""

    def cut(self, past_frames: int, forecast_frames: int, sensors: int) -> "ForecastWindow":
        """Returns the newest past, the nearest forecast and the first sensors."""
        return ForecastWindow(
            self.past[:, -past_frames:, :sensors],
            self.forecast[:, :forecast_frames, :sensors],
            self.margin[:, :forecast_frames, :sensors],
            self.ready[:, :sensors],
            None if self.plan is None else self.plan[..., :sensors],
        )


@dataclass(frozen=True, slots=True)
class Forecasts:
    """The forecasts of a block of frames."""

    latest: ForecastWindow
    """A window for each frame, whose past is only the frame itself, since whole ones are large."""
    past: Callable[[slice], Floats]
    """Returns the whole past of some of the frames. It works until the next block is started."""
    drift: dict[int, DriftReport]
    """The changes in drift, by frame."""
    first: int
    """The first frame that has a forecast. It is above 0 only while a forecaster is new."""

    def windows(self, frames: slice) -> ForecastWindow:
        latest = self.latest
        # In C order, a sum over a window's frames rounds alike however many windows there are.
        forecast, margin = (
            np.array(each[frames], order="C") for each in (latest.forecast, latest.margin)
        )
        plan = None if latest.plan is None else latest.plan[frames]
        return ForecastWindow(self.past(frames), forecast, margin, latest.ready[frames], plan)


class Forecaster(Stateful):
    """An online forecaster of a group of sensors, which refits itself as frames arrive.

    The first 15 frames ahead are the same whatever the `horizon`: a longer one adds a second
    regression. With a bundle, the first regression starts trained, and drift is reported.

    A block of frames takes two calls. After `start`, the pretrained network runs in the background,
    while the caller finds out which frames are healthy, as `finish` needs to know.
    """

    SAVED = saved_as(series="_series", frames="_frames")

    def __init__(
        self,
        sensors: int,
        step: float,
        horizon: int = HORIZON_FRAMES,
        window: int = 0,
        network: RecursiveForecaster | None = None,
    ) -> None:
        stride = stride_for(horizon)
        self._horizon = horizon
        self.window = max(window, stride * WINDOW_FRAMES)
        self._pretrained = PretrainedForecaster()
        self._network = network
        hidden = network.hidden if network else 0
        self._near = CorrectedForecast(sensors, 1, hidden)
        self._far = CorrectedForecast(sensors, stride) if stride > 1 else None
        capacity = max(CONTEXT_FRAMES, self.window, (self._far or self._near).history_frames)
        network_feature_count = NETWORK_HORIZONS * sensors + hidden if network else 0
        self._series = Series(sensors, step, capacity, network_feature_count)
        self._frames = 0
        self._first_forecast_frames = FIRST_FORECAST_FRAMES
        self._bundle_model = self._near.ridge.linear
        self._drift: DriftMonitor | None = None
        self._started: tuple[Indices, Indices, Iterator[Floats]] | None = None
        """The block that has been started, if any: `Series.append`'s results and the network's."""

    def load_trained_state(self, trained: State, reference_errors: Floats) -> None:
        """Continues from a bundle's ridge, and keeps an unchanged copy to measure drift with."""
        self._near.ridge.restore(trained)
        self._bundle_model = copy.deepcopy(self._near.ridge.linear)
        self._drift = DriftMonitor(reference_errors)
        self.SAVED = self.SAVED | saved_as(drift="_drift")
        # A trained forecaster starts at once, and refits at the longest interval.
        self._first_forecast_frames = 0
        self._near.fitted_rows = 2 * REFIT_TUNING.max_interval_frames

    @property
    def progress(self) -> float:
        """The share of the frames before the first forecast that have passed."""
        return min((self._frames + 1) / (self._first_forecast_frames + 1), 1.0)

    def start(self, times: Floats, values: Floats) -> None:
        """Takes a block of frames, whose values are by frame and sensor."""
        series = self._series
        rows, added = series.append(times, values)
        pieces = [rows[piece] for piece in pieces_of(len(rows), series.sensors)]
        self._started = rows, added, map_in_background(partial(self._pretrained, series), pieces)

    def finish(self, healthy: Flags) -> Forecasts:
        """Returns the forecasts of the block that was started, and learns from its frames."""
        assert self._started, "a block must be started first"
        series, (rows, added, pretrained), self._started = self._series, self._started, None
        series.healthy[series.size - added.sum() : series.size] = healthy.repeat(added)
        drift: dict[int, DriftReport] = {}

        def review_drift(first: int, frame: int) -> None:
            if report := self._review_drift():
                drift[first + frame] = report

        values = series.values[rows]
        forecast, margin = np.empty((2, self._horizon, *values.shape))
        for piece, outputs in zip(pieces_of(*values.shape), pretrained, strict=True):
            if self._network:
                series.network_features[rows[piece]] = self._network.network_features(
                    series, rows[piece]
                )
            frames = series, rows[piece], added[piece], outputs
            spans = self._near.follow(*frames, partial(review_drift, piece.start))
            if self._far:
                spans = join_spans(spans, self._far.follow(*frames), self._horizon)
            np.add(spans[0], values[piece], out=forecast[:, piece])
            margin[:, piece] = spans[1]

        ready = series.ready(rows)
        first = max(self._first_forecast_frames - 1 - self._frames, 0)
        ready[:first] = False
        self._frames += len(rows)
        latest = ForecastWindow(
            values[:, None], forecast.swapaxes(0, 1), margin.swapaxes(0, 1), ready
        )
        return Forecasts(latest, lambda some: series.past(rows[some], self.window), drift, first)

    def _review_drift(self) -> DriftReport | None:
        """Compares the bundle's model with the refitted one, at 15 frames and on healthy rows."""
        if not self._drift:
            return None
        ridge, rows = self._near.ridge, self._near.refit_rows
        inputs, changes, healthy = self._near.examples(self._series, rows)
        counted = np.isfinite(changes[-1]) & healthy[:, None]
        counted &= counted.sum(axis=0) > len(rows) * MIN_HEALTHY_SHARE
        errors = (
            inputs.pretrained_changes[-1] + linear.correction(inputs)[-1] - changes[-1]
            for linear in (self._bundle_model, ridge.linear)
        )
        report = self._drift.review(*(np.sqrt(mean_where(error**2, counted)) for error in errors))
        if report and report.drifting:
            ridge.discount_history()
        return report

    def state(self) -> State:
        far = {f"stride {self._far.stride}": self._far.state()} if self._far else {}
        return super().state() | self._near.state() | nest_states(**far)

    def restore(self, state: State) -> None:
        super().restore(state)
        self._near.restore(state)
        # The horizon may be new, and then nothing is saved for it.
        if self._far and (saved := extract_state(state, f"stride {self._far.stride}")):
            self._far.restore(saved)


def join_spans(near: Floats, far: Floats, horizon: int) -> Floats:
    """Turns the results of both `CorrectedForecast`s into a value for every frame ahead."""
    used, to_every_frame = _span_interpolation(horizon)
    return to_every_frame(np.concatenate([near, far[:, used]], axis=1))


@cache
def _span_interpolation(horizon: int) -> tuple[Flags, LeadInterpolation]:
    """Returns which far values lie beyond the near ones, and the interpolation between them all."""
    leads = np.arange(1, HORIZON_FRAMES + 1)
    far_leads = stride_for(horizon) * leads
    used = far_leads > HORIZON_FRAMES
    return used, LeadInterpolation(np.append(leads, far_leads[used]), np.arange(1, horizon + 1))
