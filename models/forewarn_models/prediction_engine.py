"""The engine that runs a machine's forecasters and alarm predictors, frame by frame."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from forewarn_models.arrays import Flags, Floats, State, extract_state, nest_states
from forewarn_models.bundle import Bundle
from forewarn_models.forecast.drift import DriftReport
from forewarn_models.forecast.forecaster import Forecaster, ForecastWindow
from forewarn_models.forecast.linear import WINDOW_FRAMES
from forewarn_models.forecast.recursive_network import RecursiveForecaster
from forewarn_models.forecast.series import HORIZON_FRAMES
from forewarn_models.predictors.alarm_history import AlarmHistory
from forewarn_models.predictors.base import Predictor, Risk
from forewarn_models.predictors.latch import WarningLatch
from forewarn_models.predictors.loading import load_predictor
from forewarn_models.predictors.rule import DEFAULT_THRESHOLD, BoundLimit, Limit, RuleAnalyzer


@dataclass(frozen=True, slots=True)
class Prediction:
    """The result of one frame: the forecast, each alarm's risk, and the alarms to warn of.

    Each array holds a batch of one window, with sensors in the order of `PredictionEngine.sensors`.
    """

    window: ForecastWindow | None
    risks: dict[str, Risk]
    warned: frozenset[str]
    drift: DriftReport | None


def apply_setpoint_plan(
    window: ForecastWindow, setpoints: Flags, plan: Floats | None
) -> ForecastWindow:
    """Returns the window with each set-point's forecast replaced by its scheduled values.

    A set-point without a schedule keeps its last value.
    """
    planned = window.past[:, -1:]
    if plan is not None:
        planned = np.where(np.isnan(plan[:, :HORIZON_FRAMES]), planned, plan[:, :HORIZON_FRAMES])
    forecast = np.where(setpoints, planned, window.forecast)
    return ForecastWindow(window.past, forecast, window.margin * ~setpoints, window.ready, plan)


def load_forecaster(bundle: Bundle) -> Forecaster:
    manifest, network = bundle.manifest, None
    if manifest.hidden:
        network = RecursiveForecaster(
            bundle.network("forecaster"), bundle.scaling, manifest.window, manifest.hidden
        )
    forecaster = Forecaster(len(manifest.sensors), manifest.step, 0, manifest.window, network)
    forecaster.load_trained_state(bundle.arrays("forecaster"), np.array(manifest.errors))
    return forecaster


class PredictionEngine:
    """The forecasters, alarm predictors and warning latches of one machine.

    The bundle's sensors come first in `sensors`. Any other sensors share a second forecaster, which
    learns on the device. A limit that no trained predictor covers gets a `RuleAnalyzer`.
    """

    def __init__(
        self,
        sensors: Sequence[str],
        setpoints: Sequence[str],
        step: float,
        learn_frames: int,
        limits: Mapping[str, Limit],
        bundle: Bundle | None,
    ) -> None:
        bundle_sensors = bundle.manifest.sensors if bundle else ()
        self.sensors = [*bundle_sensors, *(name for name in sensors if name not in bundle_sensors)]
        self.horizon = max(bundle.manifest.horizon if bundle else 0, HORIZON_FRAMES)
        self._bundle_sensor_count = len(bundle_sensors)
        setpoint_names = {*setpoints, *(bundle.manifest.setpoints if bundle else ())}
        self._setpoints = np.array([name in setpoint_names for name in self.sensors])
        self._forecasters: dict[str, tuple[slice, Forecaster]] = {}
        self._predictors: list[tuple[Predictor, list[str]]] = []
        self._rules: list[Predictor] = []
        self._latches: dict[str, WarningLatch] = {}
        self._alarm_history: AlarmHistory | None = None
        self.state_inputs: list[str] = []
        """The alarms whose states a predictor takes as input."""
        self._unknown_state_factors: dict[str, float] = {}
        """While an alarm's state is unknown, its latch gets the risk times this factor. That has
        the effect of a second threshold."""
        if bundle:
            self._load_bundle(bundle, limits)
        if others := len(self.sensors) - self._bundle_sensor_count:
            self._forecasters["own"] = (
                slice(self._bundle_sensor_count, None),
                Forecaster(others, step, learn_frames),
            )
        for name, limit in limits.items():
            if name not in self._latches and limit.required_sensors <= set(self.sensors):
                self._rules.append(RuleAnalyzer(name, BoundLimit(limit, self.sensors)))
                self._latches[name] = WarningLatch(DEFAULT_THRESHOLD, HORIZON_FRAMES)

    def _load_bundle(self, bundle: Bundle, limits: Mapping[str, Limit]) -> None:
        manifest = bundle.manifest
        self._forecasters["bundle"] = slice(self._bundle_sensor_count), load_forecaster(bundle)
        # If a limit has changed since training, what was learned about it no longer applies.
        changed = {name for name, limit in limits.items() if limit != manifest.limits.get(name)}
        for model in manifest.predictors:
            names = [name for name in model.thresholds if name not in changed]
            if not names:
                continue
            self._predictors.append((load_predictor(bundle, model), names))
            for name in names:
                self._latches[name] = WarningLatch(model.thresholds[name], manifest.horizon)
            if model.reads_alarm_states:
                self.state_inputs += [name for name in model.outputs if name not in changed]
            for name, threshold in model.unknown_state_thresholds.items():
                if name in names:
                    self._unknown_state_factors[name] = model.thresholds[name] / threshold
        if self.state_inputs:
            self._alarm_history = AlarmHistory(self.state_inputs, manifest.window, manifest.step)

    @property
    def alarms(self) -> list[str]:
        return list(self._latches)

    @property
    def progress(self) -> float:
        return min((each.progress for _, each in self._forecasters.values()), default=1.0)

    def update(
        self,
        time: float,
        values: Floats,
        healthy: bool,
        plan: Floats | None,
        alarm_states: Mapping[str, bool],
    ) -> Prediction:
        """Takes one frame and returns its prediction.

        `plan` holds the scheduled set-point values for the next `horizon` frames, by frame and
        sensor. A frame that is not `healthy` gets a forecast, and is left out of the regression.
        Its error still counts towards the intervals and the blend of fits. `alarm_states` says
        whether each of `state_inputs` is on, and leaves out those for which that is unknown.
        """
        windows, drift = {}, None
        for name, (columns, forecaster) in self._forecasters.items():
            window, report = forecaster.update(time, values[columns], healthy)
            drift = drift or report
            if window and self._setpoints[columns].any():
                column_plan = None if plan is None else plan[None, :, columns]
                window = apply_setpoint_plan(window, self._setpoints[columns], column_plan)
            windows[name] = window

        joined_window = self._join_windows(windows)
        risks: dict[str, Risk] = {}
        history = self._alarm_history.update(time, alarm_states) if self._alarm_history else None
        if bundle_window := windows.get("bundle"):
            bundle_window = replace(bundle_window, alarm_states=history)
            for predictor, names in self._predictors:
                assessed = predictor.assess(bundle_window)
                risks |= {name: assessed[name] for name in names}
        if joined_window:
            for rule in self._rules:
                risks |= rule.assess(joined_window)
        return Prediction(joined_window, risks, self._update_latches(risks, alarm_states), drift)

    def _update_latches(
        self, risks: Mapping[str, Risk], alarm_states: Mapping[str, bool]
    ) -> frozenset[str]:
        """Returns the alarms to warn of."""
        for name, latch in self._latches.items():
            factor = 1.0 if name in alarm_states else self._unknown_state_factors.get(name, 1.0)
            latch.update(factor * risks[name].probability[0] if name in risks else np.nan)
        return frozenset(name for name, latch in self._latches.items() if latch.on)

    def _join_windows(self, windows: dict[str, ForecastWindow | None]) -> ForecastWindow | None:
        """Joins the two forecasters' windows into one window that has all sensors."""
        first, *rest = windows.values() or [None]
        if not rest or first is None:
            return first
        others = len(self.sensors) - self._bundle_sensor_count
        blank = np.zeros((1, WINDOW_FRAMES, others))
        second = rest[0] or ForecastWindow(
            blank, blank[:, :HORIZON_FRAMES], blank[:, :HORIZON_FRAMES], blank[:, 0] > 0
        )
        pair = replace(first, past=first.past[:, -WINDOW_FRAMES:]), second
        fields = ("past", "forecast", "margin", "ready")
        past, forecast, margin, ready = (
            np.concatenate([getattr(part, name) for part in pair], -1) for name in fields
        )
        return ForecastWindow(past, forecast, margin, ready)

    def state(self) -> State:
        forecasters = {name: each.state() for name, (_, each) in self._forecasters.items()}
        latches = {f"latch {name}": latch.state() for name, latch in self._latches.items()}
        history = self._alarm_history.state() if self._alarm_history else {}
        return nest_states(**forecasters, **latches, alarms=history)

    def restore(self, state: State) -> None:
        for name, (_, forecaster) in self._forecasters.items():
            forecaster.restore(extract_state(state, name))
        for name, latch in self._latches.items():
            if saved := extract_state(state, f"latch {name}"):  # a new alarm has no state
                latch.restore(saved)
        if self._alarm_history and (saved := extract_state(state, "alarms")):
            self._alarm_history.restore(saved)
