"""The forecaster that runs on the device: an optional network, followed by a ridge regression."""

import copy
from dataclasses import dataclass

import numpy as np

from forewarn_models.arrays import Flags, Floats, Indices, State, Stateful, saved_as
from forewarn_models.forecast.drift import DriftMonitor, DriftReport
from forewarn_models.forecast.linear import NETWORK_HORIZONS, WINDOW_FRAMES, ForecastInputs
from forewarn_models.forecast.recursive_network import RecursiveForecaster
from forewarn_models.forecast.ridge import OnlineRidge
from forewarn_models.forecast.series import HORIZON_FRAMES, Series


@dataclass(frozen=True)
class RefitTuning:
    """The tuned numbers that set when and how a `Forecaster` is refitted."""

    # The frames between refits. The interval grows, since early data changes the fit most.
    min_interval_frames: int = 16
    max_interval_frames: int = 240

    max_batch_values: int = 4000
    """The most rows times sensors that are learned at once, to keep memory use small."""
    min_healthy_share: float = 0.25
    """The share of a block that must be healthy for its error to count towards drift."""


TUNING = RefitTuning()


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


def inputs_at(series: Series, rows: Indices, window: int = WINDOW_FRAMES) -> ForecastInputs:
    return ForecastInputs(
        series.past(rows, window), series.times[rows], series.network_features[rows]
    )


def forecast_at(
    ridge: OnlineRidge, series: Series, rows: Indices, window: int = WINDOW_FRAMES
) -> ForecastWindow:
    inputs, linear = inputs_at(series, rows, window), ridge.linear
    forecast = inputs.past[:, -1:] + linear.changes(linear.features(inputs))
    margin = ridge.widths * linear.volatility(inputs.past)[:, None]
    return ForecastWindow(inputs.past, forecast, margin, series.ready(rows))


def observed_changes(series: Series, rows: Indices) -> tuple[Floats, Flags]:
    """Returns the changes after `rows`, and whether the machine was healthy at both ends."""
    changes = series.future(rows) - series.values[rows, None]
    changes = np.where(series.ready(rows)[:, None], changes, np.nan)
    later = np.minimum(rows + HORIZON_FRAMES, series.size - 1)
    return changes, series.healthy[rows] & series.healthy[later]


def fit_ridge(ridge: OnlineRidge, series: Series, rows: Indices) -> None:
    """Adds rows whose next 15 frames are known to the ridge regression, and solves it again."""
    for piece in np.array_split(rows, -(-len(rows) * series.sensors // TUNING.max_batch_values)):
        if len(piece):
            ridge.learn(inputs_at(series, piece), *observed_changes(series, piece))
    ridge.refit()


def refit_interval(fitted_rows: int) -> int:
    """Returns the frames until the next refit: half of those fitted so far, within limits."""
    return min(max(fitted_rows // 2, TUNING.min_interval_frames), TUNING.max_interval_frames)


class Forecaster(Stateful):
    """An online forecaster of a group of sensors, which refits itself as frames arrive.

    It starts either untrained or from a bundle. With a bundle, it also reports drift.
    """

    SAVED = saved_as(
        series="_series",
        ridge="_ridge",
        waiting="_pending_rows",
        studied="_fitted_rows",
        frames="_frames",
    )

    def __init__(
        self,
        sensors: int,
        step: float,
        learn_frames: int,
        window: int = WINDOW_FRAMES,
        network: RecursiveForecaster | None = None,
    ) -> None:
        self._learn_frames = learn_frames
        self._window = max(window, WINDOW_FRAMES)
        self._network = network
        hidden = network.hidden if network else 0
        network_feature_count = NETWORK_HORIZONS * sensors + hidden if network else 0
        capacity = TUNING.max_interval_frames + 2 * HORIZON_FRAMES + self._window
        self._series = Series(sensors, step, capacity, network_feature_count)
        self._ridge = OnlineRidge(sensors, hidden)
        self._pending_rows = self._fitted_rows = self._frames = 0
        self._bundle_model = self._ridge.linear
        self._drift: DriftMonitor | None = None

    def load_trained_state(self, trained: State, reference_errors: Floats) -> None:
        """Continues from a bundle's ridge, and keeps an unchanged copy to measure drift with."""
        self._ridge.restore(trained)
        self._bundle_model = copy.deepcopy(self._ridge.linear)
        self._drift = DriftMonitor(reference_errors)
        self.SAVED = self.SAVED | saved_as(drift="_drift")
        # A trained forecaster has no learning period, and refits at the longest interval.
        self._learn_frames, self._fitted_rows = 0, 2 * TUNING.max_interval_frames

    @property
    def progress(self) -> float:
        return min(self._frames / self._learn_frames, 1.0) if self._learn_frames else 1.0

    def update(
        self, time: float, values: Floats, healthy: bool = True
    ) -> tuple[ForecastWindow | None, DriftReport | None]:
        """Adds a frame. Returns its forecast (None while learning) and any change in drift."""
        series = self._series
        self._pending_rows += series.append(time, values, healthy)
        self._frames += 1
        now = np.array([series.size - 1])
        if self._network:
            series.network_features[now] = self._network.network_features(series, now)
        due = self._pending_rows >= refit_interval(self._fitted_rows) + HORIZON_FRAMES
        report = self._refit() if due else None
        if self._frames <= self._learn_frames or not self._fitted_rows:
            return None, report
        return forecast_at(self._ridge, series, now, self._window), report

    def _refit(self) -> DriftReport | None:
        series = self._series
        rows = np.arange(max(series.size - self._pending_rows, 0), series.size - HORIZON_FRAMES)
        report = self._drift.review(*self._block_rmse(rows)) if self._drift else None
        if report and report.drifting:
            self._ridge.discount_history()
        fit_ridge(self._ridge, series, rows)
        self._fitted_rows += len(rows)
        self._pending_rows = HORIZON_FRAMES
        return report

    def _block_rmse(self, rows: Indices) -> list[Floats]:
        """Returns each sensor's RMSE at 15 frames, for the bundle's model and the refitted one.

        Only healthy rows count.
        """
        inputs = inputs_at(self._series, rows)
        changes, healthy = observed_changes(self._series, rows)
        counted = np.isfinite(changes[:, -1]) & healthy[:, None]
        enough = counted.sum(axis=0) > len(rows) * TUNING.min_healthy_share
        count = np.where(enough, counted.sum(axis=0), np.nan)
        errors = (
            linear.changes(linear.features(inputs))[:, -1] - changes[:, -1]
            for linear in (self._bundle_model, self._ridge.linear)
        )
        return [np.sqrt(np.sum(error**2, axis=0, where=counted) / count) for error in errors]
