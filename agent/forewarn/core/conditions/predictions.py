"""Predicted alarms: runs a machine's forecasts and predictors, and words their warnings."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from forewarn.config.schema import LimitAlarm, Machine
from forewarn.core.alarms.board import AlarmBoard
from forewarn.core.alarms.lifecycle import AlarmState
from forewarn.core.blocks import Assessments, Frames
from forewarn.core.conditions.block_findings import BlockFindings
from forewarn.core.records import AlarmKey, Finding, Frame, SensorEvidence
from forewarn.core.signals.run_state import Phase, Phases
from forewarn.formatting import format_duration, format_quantity, json_number
from forewarn_models.arrays import Flags, Floats, State
from forewarn_models.bundle import Bundle, BundleError
from forewarn_models.detectors.base import top_contributors
from forewarn_models.forecast.drift import DriftReport
from forewarn_models.prediction_engine import Prediction, PredictionEngine
from forewarn_models.predictors.rule import BoundLimit
from forewarn_models.settings import HORIZON_FRAMES

FAMILIAR_AGAIN_FRAMES = 120
"""The `unfamiliar` alarm clears after this many frames in a row that resemble the training data."""
STATE_NAME = "seer"
"""The name under which learned state is stored. It must not change."""


def check_bundle_fits(bundle: Bundle, machine: Machine) -> None:
    """Raises `BundleError` if the bundle was trained on another step or on other sensors."""
    manifest = bundle.manifest
    if not math.isclose(manifest.step, machine.step):
        steps = format_duration(manifest.step), format_duration(machine.step)
        raise BundleError("it was trained on frames of {}, and these are of {}".format(*steps))
    inputs = machine.forecast_inputs
    if missing := [name for name in manifest.sensors if name not in inputs]:
        raise BundleError(f"it needs sensors that are not here: {', '.join(missing[:10])}")


class PredictionAlarms:
    """The `predicted` alarms of one machine, which warn that a limit alarm or a fault is coming.

    It runs the `PredictionEngine` on each frame, and turns the results into findings. It also
    raises `drift` and `unfamiliar` when the machine no longer matches its bundle.
    """

    def __init__(self, name: str, machine: Machine, bundle: Bundle | None) -> None:
        self._machine = machine
        self._column_of = {sensor: column for column, sensor in enumerate(machine.sensors)}
        limits = {alarm: settings.limit for alarm, settings in machine.alarms.items()}
        setpoints = machine.sensors_with_role("setpoint")
        self._engine = PredictionEngine(
            machine.forecast_inputs, setpoints, machine.step, machine.horizon_frames, limits, bundle
        )
        sensors = self._engine.sensors
        self._columns = np.array(machine.column_indices(sensors), int)
        self._schedules = {
            position: sorted((entry.at.timestamp(), entry.value) for entry in schedule)
            for position, sensor in enumerate(sensors)
            if (schedule := machine.sensors[sensor].schedule)
        }
        self._state_limits = {
            alarm: BoundLimit(settings.limit, list(machine.sensors))
            for alarm, settings in machine.all_alarms.items()
            if alarm in (*self._engine.state_inputs, *self._engine.calibrated_alarms)
        }
        self._calibrated = {name: machine.alarms[name] for name in self._engine.calibrated_alarms}
        self.horizons = self._engine.horizons
        self._came_true: set[str] = set()
        """The alarms that came as predicted. Each may be predicted again once its risk falls."""
        self._familiar_frames = 0
        self.keys = [AlarmKey(name, alarm, "predicted") for alarm in self.horizons]
        self.drift_key = AlarmKey(name, "drift", "system")
        self.unfamiliar_key = AlarmKey(name, "unfamiliar", "system")
        self.signature = repr((STATE_NAME, sensors, machine.step, bundle and bundle.checksum))

    @property
    def progress(self) -> float:
        return self._engine.progress

    def assess(self, assessments: Assessments, phases: Phases) -> BlockFindings:
        """Adds forecasts and risks to assessments that already say which frames are anomalous."""
        predictions = self.learn_from(assessments.frames, phases, ~assessments.anomaly)
        for row, prediction in enumerate(predictions):
            self._annotate(assessments, row, prediction)
        rows = range(len(predictions))
        return BlockFindings(rows, lambda row, board: self._find(predictions[row], board))

    def learn_from(self, frames: Frames, phases: Phases, healthy: Flags) -> list[Prediction]:
        return list(map(self._predict, frames, phases.tolist(), healthy.tolist()))

    def _predict(self, frame: Frame, phase: Phase, healthy: bool) -> Prediction:
        """Passes a frame to the engine, which fits its regression only on `healthy` frames."""
        values = frame.mean[self._columns]
        if phase == Phase.STOPPED:
            values = np.full_like(values, np.nan)
        healthy &= phase != Phase.STARTING
        plan = self._setpoint_plan(frame.time)
        return self._engine.update(frame.time, values, healthy, plan, self._alarm_states(frame))

    def _alarm_states(self, frame: Frame) -> dict[str, bool]:
        """Returns whether the frame broke each alarm's limit, unless missing values hide that.

        History files are labelled in this way for training. Unlike the alarm board, it also serves
        for stored frames and for shelved alarms. Calibration must not learn of alarms that would
        not be raised, so for it a delayed alarm needs the frame's mean beyond the limit, and a
        suppressed one is unknown.
        """
        states = {}
        for alarm, limit in self._state_limits.items():
            values = [frame.low, frame.high]
            if settings := self._calibrated.get(alarm):
                if self._is_suppressed(settings, frame):
                    continue
                values = [frame.mean] if settings.on_delay else values
            excess = limit.excess(np.array(values))
            broken = bool((excess > 0).any())
            if broken or not np.isnan(excess).any():
                states[alarm] = broken
        return states

    def _is_suppressed(self, alarm: LimitAlarm, frame: Frame) -> bool:
        if not (condition := alarm.suppress_when):
            return False
        column = self._column_of[condition.sensor]
        return condition.holds(frame.low[column]) or condition.holds(frame.high[column])

    def _setpoint_plan(self, time: float) -> Floats | None:
        """Returns the scheduled set-points by frame ahead and sensor, NaN where there is none."""
        if not self._schedules:
            return None
        times = time + self._machine.step * np.arange(1, self._engine.plan_frames + 1)
        plan = np.full((len(times), len(self._columns)), np.nan)
        for position, schedule in self._schedules.items():
            for at, value in schedule:
                if at > time:
                    plan[times >= at, position] = value
        return plan

    def _annotate(self, assessments: Assessments, row: int, prediction: Prediction) -> None:
        """Adds the forecasts and risks of one frame, in the machine's order of sensors."""
        if not (window := prediction.window):
            return
        if assessments.forecast is None or assessments.margin is None:
            shape = len(assessments), window.forecast.shape[1], len(assessments.sensors)
            assessments.forecast, assessments.margin = np.full((2, *shape), np.nan)
        both = np.where(window.ready[0], [window.forecast[0], window.margin[0]], np.nan)
        assessments.forecast[row][:, self._columns] = both[0]
        assessments.margin[row][:, self._columns] = both[1]
        for name, risk in prediction.risks.items():
            for by_alarm in assessments.risks, assessments.predicted:
                if name not in by_alarm:
                    by_alarm[name] = np.full(len(assessments), np.nan)
            assessments.risks[name][row] = risk.probability[0]
            if name in prediction.warned and not math.isnan(risk.probability[0]):
                assessments.predicted[name][row] = risk.frames_until_alarm[0] * self._machine.step

    def _find(self, prediction: Prediction, board: AlarmBoard) -> Iterator[Finding]:
        self._came_true &= prediction.warned
        for key in self.keys:
            if finding := self._prediction_finding(key, prediction, board):
                yield finding
        if prediction.drift:
            yield self._drift_finding(prediction.drift)
        unfamiliar = [
            n for n, r in prediction.risks.items() if r.unfamiliar is not None and r.unfamiliar[0]
        ]
        self._familiar_frames = 0 if unfamiliar else self._familiar_frames + 1
        if unfamiliar:
            message = f"{', '.join(unfamiliar)} cannot be predicted: training saw nothing like this"
            yield Finding(self.unfamiliar_key, True, message, "low")
        elif self._familiar_frames == FAMILIAR_AGAIN_FRAMES:
            yield Finding(self.unfamiliar_key, False, "Behaviour is familiar again", "low")

    def _prediction_finding(
        self, key: AlarmKey, prediction: Prediction, board: AlarmBoard
    ) -> Finding | None:
        """Returns a finding if this predicted alarm is to be raised or cleared."""
        name, limit_key = key.alarm, key._replace(kind="limit")
        settings = self._machine.alarms.get(name)
        priority = settings.priority if settings else "medium"
        if board.holds(limit_key):
            self._came_true.add(name)
        if name in self._came_true:
            reason = "has come, as predicted"
        elif board.state(limit_key) in (AlarmState.SHELVED, AlarmState.SUPPRESSED):
            reason = f"is {board.state(limit_key)}"
        elif name not in prediction.warned:
            risk = prediction.risks.get(name)
            known = risk is not None and not math.isnan(risk.probability[0])
            reason = "is no longer expected" if known else "cannot be predicted now"
        elif board.holds(key) or name not in prediction.risks:
            return None
        else:
            return replace(self._raised_finding(key, prediction), priority=priority)
        return Finding(key, False, f"{name} {reason}", priority) if board.holds(key) else None

    def _raised_finding(self, key: AlarmKey, prediction: Prediction) -> Finding:
        risk, window = prediction.risks[key.alarm], prediction.window
        assert window, "a risk comes from a forecast"
        expected = window.forecast[0, : max(self.horizons[key.alarm], HORIZON_FRAMES)][-1]
        sensors = tuple(
            SensorEvidence(
                self._engine.sensors[n],
                json_number(window.past[0, -1, n], 6),
                json_number(expected[n], 6),
                round(share, 3),
            )
            for n, share in top_contributors(risk.contributions()[0])
        )
        horizon = float(risk.frames_until_alarm[0]) * self._machine.step
        message = f"{key.alarm} is expected in about {format_duration(horizon)}"
        if sensors and sensors[0].value is not None:
            value = format_quantity(sensors[0].value, self._machine.sensors[sensors[0].name].unit)
            message += f"; look at {sensors[0].name}, now {value}"
        return Finding(key, True, message, sensors=sensors, horizon_s=horizon)

    def _drift_finding(self, report: DriftReport) -> Finding:
        ratio = report.bundle_error_ratio
        errors = f"the bundle's forecast error is {ratio:.1f} times what it was in training"
        if report.drifting:
            sensor = self._engine.sensors[report.sensor]
            message = f"Drift, most of all in {sensor}: {errors}. Refitting on recent healthy data"
        elif report.refitted_error_ratio < report.bundle_error_ratio:
            message = (
                f"The forecaster was refitted, and won on held-back frames: {errors}, "
                f"and the refit's {report.refitted_error_ratio:.1f} times"
            )
        else:
            message = f"The drift has passed: {errors}"
        return Finding(self.drift_key, report.drifting, message, "low")

    def state(self) -> State:
        came_true = np.array(sorted(self._came_true), str)
        return self._engine.state() | {
            "came_true": came_true,
            "familiar": np.array(self._familiar_frames),
        }

    def restore(self, state: State) -> None:
        self._engine.restore(state)
        self._came_true, self._familiar_frames = (
            set(state["came_true"].tolist()),
            int(state["familiar"]),
        )
