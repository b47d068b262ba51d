"""The engine that runs a machine's forecaster and alarm predictors on blocks of frames."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from forewarn_models.arrays import Flags, Floats, State, Stateful, extract_state, nest_states
from forewarn_models.bundle import Bundle
from forewarn_models.forecast.drift import DriftReport
from forewarn_models.forecast.forecaster import Forecasts, ForecastWindow
from forewarn_models.machine_forecaster import MachineForecaster
from forewarn_models.predictors.alarm_history import AlarmHistory
from forewarn_models.predictors.analyzer import WARNING_THRESHOLD, PretrainedAnalyzer
from forewarn_models.predictors.base import Predictor, Risk, join_risks
from forewarn_models.predictors.calibration import RiskCalibration
from forewarn_models.predictors.latch import WarningLatch
from forewarn_models.predictors.loading import create_latch, load_predictor
from forewarn_models.predictors.rule import BoundLimit
from forewarn_models.settings import HORIZON_FRAMES, Limit

MAX_PAST_VALUES = 2**18
"""The windows that the predictors are given at once hold about this many values."""
MAX_TRAINED_WINDOWS = 64
"""A bundle's predictors get no more than this, since some compare each with every example."""


@dataclass(frozen=True, slots=True)
class Predictions:
    """The results of a block of frames: the forecasts, each alarm's risk, and when to warn of it.

    The arrays are by frame, with sensors in the order of `PredictionEngine.sensors`.
    """

    window: ForecastWindow
    """Its past is only the frame itself."""
    risks: dict[str, Risk]
    warned: dict[str, Flags]
    drift: dict[int, DriftReport]
    first_forecast: int


class PredictionEngine:
    """The forecaster, alarm predictors and warning latches of one machine.

    A limit that no trained predictor covers gets the `PretrainedAnalyzer`, calibrated on the
    device. `horizon` is the machine's own in frames, or None if it has not chosen one.

    Each block of frames is passed to `start`, and then `finish` returns its predictions. They are
    the same, to the last bit, however the frames are cut into blocks.
    """

    def __init__(
        self,
        sensors: Sequence[str],
        setpoints: Sequence[str],
        step: float,
        horizon: int | None,
        limits: Mapping[str, Limit],
        bundle: Bundle | None,
    ) -> None:
        limit_horizon = horizon or HORIZON_FRAMES
        forecast_frames = max(limit_horizon, HORIZON_FRAMES)
        self._forecaster = MachineForecaster(sensors, setpoints, step, forecast_frames, bundle)
        self.sensors = self._forecaster.sensors
        self.plan_frames = max(bundle.manifest.horizon if bundle else 0, forecast_frames)
        self.horizons: dict[str, int] = {}
        """How many frames ahead each alarm is predicted."""
        self._bundle = bundle
        self._times: Floats = np.zeros(0)
        """The times of the block that has been started."""
        self._predictors: list[tuple[Predictor, list[str]]] = []
        self._analyzers: list[tuple[PretrainedAnalyzer, RiskCalibration]] = []
        self._latches: dict[str, WarningLatch] = {}
        self._alarm_history: AlarmHistory | None = None
        self.state_inputs: list[str] = []
        """The alarms whose states a predictor takes as input."""
        self._unknown_state_factors: dict[str, float] = {}
        """While an alarm's state is unknown, its latch gets the risk times this factor. That has
        the effect of a second threshold."""
        if bundle:
            self._load_bundle(bundle, limits, horizon)
        for name, limit in limits.items():
            if name not in self._latches and limit.required_sensors <= set(self.sensors):
                analyzer = PretrainedAnalyzer(name, BoundLimit(limit, self.sensors), limit_horizon)
                self._analyzers.append((analyzer, RiskCalibration(limit_horizon)))
                self._latches[name] = create_latch("analyzer", WARNING_THRESHOLD, limit_horizon)
                self.horizons[name] = limit_horizon

    def _load_bundle(
        self, bundle: Bundle, limits: Mapping[str, Limit], horizon: int | None
    ) -> None:
        manifest = bundle.manifest
        # What was learned about a limit no longer applies if it or the horizon has changed.
        same_horizon = horizon in (None, manifest.horizon)
        trained_limits = manifest.limits if same_horizon else {}
        changed = {name for name, limit in limits.items() if limit != trained_limits.get(name)}
        for model in manifest.predictors:
            names = [name for name in model.thresholds if name not in changed]
            if not names:
                continue
            self._predictors.append((load_predictor(bundle, model), names))
            for name in names:
                self._latches[name] = create_latch(
                    model.method, model.thresholds[name], manifest.horizon
                )
                self.horizons[name] = manifest.horizon
            if model.reads_alarm_states:
                self.state_inputs += [name for name in model.outputs if name not in changed]
            for name, threshold in model.unknown_state_thresholds.items():
                if name in names:
                    self._unknown_state_factors[name] = model.thresholds[name] / threshold
        if self.state_inputs:
            self._alarm_history = AlarmHistory(self.state_inputs, manifest.window, manifest.step)

    @property
    def calibrated_alarms(self) -> list[str]:
        return [analyzer.alarm for analyzer, _ in self._analyzers]

    @property
    def progress(self) -> float:
        return self._forecaster.progress

    def start(self, times: Floats, values: Floats) -> None:
        """Takes a block of frames, and starts their forecasts in the background."""
        self._times = times
        self._forecaster.start(times, values)

    def finish(
        self, healthy: Flags, plan: Floats | None, alarm_states: Mapping[str, Floats]
    ) -> Predictions:
        """Returns the predictions of the block that was started. Each argument is by frame.

        A frame that is not `healthy` gets a forecast, and is left out of the regression. Its error
        still counts towards the intervals and the blend of fits. `plan` holds the scheduled
        set-point values for the next `plan_frames`, by frame ahead and sensor. `alarm_states` has
        1 for on, 0 for off and NaN for unknown, for `state_inputs` and `calibrated_alarms`.
        """
        forecasts = self._forecaster.finish(healthy, plan)
        unknown = np.full(len(healthy), np.nan)
        states = defaultdict(lambda: unknown, alarm_states)
        risks = self._assess(forecasts, states) if self._latches else {}
        for analyzer, calibration in self._analyzers:
            risk = risks[analyzer.alarm]
            calibrated = calibration.update(risk.probability, states[analyzer.alarm])
            risks[analyzer.alarm] = replace(risk, probability=calibrated)
        warned = {}
        for name, latch in self._latches.items():
            probability = risks[name].probability
            if factor := self._unknown_state_factors.get(name):
                probability = np.where(np.isnan(states[name]), factor * probability, probability)
            warned[name] = latch.update(probability)
        return Predictions(forecasts.latest, risks, warned, forecasts.drift, forecasts.first)

    def _assess(self, forecasts: Forecasts, states: Mapping[str, Floats]) -> dict[str, Risk]:
        """Returns the uncalibrated risks, for which the block is split into pieces."""
        size = max(MAX_PAST_VALUES // (self._forecaster.window * len(self.sensors)), 1)
        size = min(size, MAX_TRAINED_WINDOWS) if self._predictors else size
        pieces = []
        for first in range(0, len(self._times), size):
            frames = slice(first, first + size)
            window = forecasts.windows(frames)
            risks = self._assess_with_bundle(window, frames, states)
            for analyzer, _ in self._analyzers:
                risks |= analyzer.assess(window)
            pieces.append(risks)
        return {name: join_risks([piece[name] for piece in pieces]) for name in self._latches}

    def _assess_with_bundle(
        self, window: ForecastWindow, frames: slice, states: Mapping[str, Floats]
    ) -> dict[str, Risk]:
        if not self._bundle:
            return {}
        manifest = self._bundle.manifest
        window = window.cut(manifest.window, HORIZON_FRAMES, len(manifest.sensors))
        if self._alarm_history:
            now = np.column_stack([states[name][frames] for name in self.state_inputs])
            window = replace(
                window, alarm_states=self._alarm_history.update(self._times[frames], now)
            )
        risks: dict[str, Risk] = {}
        for predictor, names in self._predictors:
            assessed = predictor.assess(window)
            risks |= {name: assessed[name] for name in names}
        return risks

    def _alarm_parts(self) -> dict[str, Stateful]:
        """Returns what is saved about alarms, by its stored key."""
        parts: dict[str, Stateful] = {f"latch {name}": each for name, each in self._latches.items()}
        for analyzer, calibration in self._analyzers:
            learned_for = analyzer.alarm, analyzer.horizon, analyzer.limit.low, analyzer.limit.high
            parts["calibration {} {} {:g} {:g}".format(*learned_for)] = calibration
        return parts | ({"alarms": self._alarm_history} if self._alarm_history else {})

    def state(self) -> State:
        parts = {key: part.state() for key, part in self._alarm_parts().items()}
        return self._forecaster.state() | nest_states(**parts)

    def restore(self, state: State) -> None:
        self._forecaster.restore(state)
        for key, part in self._alarm_parts().items():
            if saved := extract_state(state, key):  # a new alarm has no state
                part.restore(saved)
