"""The engine that runs a machine's forecaster and alarm predictors, frame by frame."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from forewarn_models.arrays import Floats, State, Stateful, extract_state, nest_states
from forewarn_models.bundle import Bundle
from forewarn_models.forecast.drift import DriftReport
from forewarn_models.forecast.forecaster import ForecastWindow
from forewarn_models.machine_forecaster import MachineForecaster
from forewarn_models.predictors.alarm_history import AlarmHistory
from forewarn_models.predictors.analyzer import WARNING_THRESHOLD, PretrainedAnalyzer
from forewarn_models.predictors.base import Predictor, Risk
from forewarn_models.predictors.calibration import RiskCalibration
from forewarn_models.predictors.latch import WarningLatch
from forewarn_models.predictors.loading import create_latch, load_predictor
from forewarn_models.predictors.rule import BoundLimit
from forewarn_models.settings import HORIZON_FRAMES, Limit


@dataclass(frozen=True, slots=True)
class Prediction:
    """The result of one frame: the forecast, each alarm's risk, and the alarms to warn of.

    Each array holds a batch of one window, with sensors in the order of `PredictionEngine.sensors`.
    """

    window: ForecastWindow | None
    risks: dict[str, Risk]
    warned: frozenset[str]
    drift: DriftReport | None


class PredictionEngine:
    """The forecaster, alarm predictors and warning latches of one machine.

    A limit that no trained predictor covers gets the `PretrainedAnalyzer`, calibrated on the
    device. `horizon` is the machine's own in frames, or None if it has not chosen one.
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

    def update(
        self,
        time: float,
        values: Floats,
        healthy: bool,
        plan: Floats | None,
        alarm_states: Mapping[str, bool],
    ) -> Prediction:
        """Takes one frame and returns its prediction.

        `plan` holds the scheduled set-point values for the next `plan_frames`, by frame and
        sensor. A frame that is not `healthy` gets a forecast, and is left out of the regression.
        Its error still counts towards the intervals and the blend of fits. `alarm_states` says
        whether each of `state_inputs` and `calibrated_alarms` is on, unless that is unknown.
        """
        window, drift = self._forecaster.update(time, values, healthy, plan)
        history = self._alarm_history.update(time, alarm_states) if self._alarm_history else None
        risks: dict[str, Risk] = {}
        if window and self._bundle and self._predictors:
            manifest = self._bundle.manifest
            as_trained = window.cut(manifest.window, HORIZON_FRAMES, len(manifest.sensors))
            for predictor, names in self._predictors:
                assessed = predictor.assess(replace(as_trained, alarm_states=history))
                risks |= {name: assessed[name] for name in names}
        if window:
            for analyzer, calibration in self._analyzers:
                ((name, risk),) = analyzer.assess(window).items()
                calibrated = calibration.update(risk.probability[0], alarm_states.get(name))
                risks[name] = replace(risk, probability=np.array([calibrated]))
        return Prediction(window, risks, self._update_latches(risks, alarm_states), drift)

    def _update_latches(
        self, risks: Mapping[str, Risk], alarm_states: Mapping[str, bool]
    ) -> frozenset[str]:
        """Returns the alarms to warn of."""
        for name, latch in self._latches.items():
            factor = 1.0 if name in alarm_states else self._unknown_state_factors.get(name, 1.0)
            latch.update(factor * risks[name].probability[0] if name in risks else np.nan)
        return frozenset(name for name, latch in self._latches.items() if latch.on)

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
