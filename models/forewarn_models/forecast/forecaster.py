"""The forecaster that runs on the device: the pretrained network, then a ridge regression."""

import copy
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
    nest_states,
    saved_as,
)
from forewarn_models.forecast.corrected import TUNING as REFIT_TUNING
from forewarn_models.forecast.corrected import CorrectedForecast, stride_for
from forewarn_models.forecast.drift import DriftMonitor, DriftReport
from forewarn_models.forecast.linear import NETWORK_HORIZONS, WINDOW_FRAMES
from forewarn_models.forecast.pretrained import CONTEXT_FRAMES, PretrainedForecaster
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


class Forecaster(Stateful):
    """An online forecaster of a group of sensors, which refits itself as frames arrive.

    The first 15 frames ahead are the same whatever the `horizon`: a longer one adds a second
    regression. With a bundle, the first regression starts trained, and drift is reported.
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
        self._window = max(window, stride * WINDOW_FRAMES)
        self._pretrained = PretrainedForecaster()
        self._network = network
        hidden = network.hidden if network else 0
        self._near = CorrectedForecast(sensors, 1, hidden)
        self._parts = [self._near]
        if stride > 1:
            self._parts.append(CorrectedForecast(sensors, stride))
        self._to_every_frame = joining_matrix(stride, horizon)
        capacity = max(CONTEXT_FRAMES, self._window, self._parts[-1].history_frames)
        network_feature_count = NETWORK_HORIZONS * sensors + hidden if network else 0
        self._series = Series(sensors, step, capacity, network_feature_count)
        self._frames = 0
        self._first_forecast_frames = FIRST_FORECAST_FRAMES
        self._bundle_model = self._near.ridge.linear
        self._drift: DriftMonitor | None = None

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

    def update(
        self, time: float, values: Floats, healthy: bool = True
    ) -> tuple[ForecastWindow, DriftReport | None]:
        """Adds a frame. Returns its forecast, and any change in drift."""
        series = self._series
        added = series.append(time, values, healthy)
        self._frames += 1
        now = np.array([series.size - 1])
        if self._network:
            series.network_features[now] = self._network.network_features(series, now)
        # Rows that fill a gap are never learned from, so any forecast will do for them.
        pretrained = self._pretrained(series, now).repeat(added, axis=0)
        for part in self._parts:
            part.add(pretrained)
        report = self._review_drift() if self._near.rows_until_refit <= 0 else None
        for part in self._parts:
            if part.rows_until_refit <= 0:
                part.refit(series)
        return self._forecast(now), report

    def _forecast(self, rows: Indices) -> ForecastWindow:
        series = self._series
        forecasts = [part.ridge.forecast(part.inputs(series, rows)) for part in self._parts]
        changes, margin = self._to_every_frame @ np.concatenate(forecasts, axis=2)
        past = series.past(rows, self._window)
        ready = series.ready(rows) & (self.progress == 1)
        return ForecastWindow(past, past[:, -1:] + changes, margin, ready)

    def _review_drift(self) -> DriftReport | None:
        """Compares the bundle's model with the refitted one, at 15 frames and on healthy rows."""
        if not self._drift:
            return None
        part = self._near
        rows = part.block(self._series)
        inputs = part.inputs(self._series, rows)
        changes, healthy = part.observed_changes(self._series, rows)
        counted = np.isfinite(changes[:, -1]) & healthy[:, None]
        counted &= counted.sum(axis=0) > len(rows) * MIN_HEALTHY_SHARE
        errors = (
            linear.changes(inputs)[:, -1] - changes[:, -1]
            for linear in (self._bundle_model, part.ridge.linear)
        )
        report = self._drift.review(*(np.sqrt(mean_where(error**2, counted)) for error in errors))
        if report and report.drifting:
            part.ridge.discount_history()
        return report

    def state(self) -> State:
        far = {f"stride {part.stride}": part.state() for part in self._parts[1:]}
        return super().state() | self._near.state() | nest_states(**far)

    def restore(self, state: State) -> None:
        super().restore(state)
        self._near.restore(state)
        for part in self._parts[1:]:
            if saved := extract_state(state, f"stride {part.stride}"):  # the horizon may be new
                part.restore(saved)


def joining_matrix(stride: int, horizon: int) -> Floats:
    """Returns the matrix that turns the parts' 15 values each into one for every frame ahead."""
    near = np.arange(1, HORIZON_FRAMES + 1)
    if stride == 1:
        return np.eye(HORIZON_FRAMES)
    leads = np.concatenate([near, stride * near])
    used = np.concatenate([near > 0, stride * near > HORIZON_FRAMES])
    matrix = np.zeros((horizon, len(leads)))
    matrix[:, used] = interpolation_matrix(leads[used], np.arange(1, horizon + 1))
    return matrix
