"""Predicted alarms: runs a machine's forecasts and predictors, and words their warnings."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from forewarn.config.schema import Machine
from forewarn.core.alarms.board import AlarmBoard
from forewarn.core.alarms.lifecycle import AlarmState
from forewarn.core.blocks import Assessments, Frames
from forewarn.core.conditions.block_findings import BlockFindings
from forewarn.core.records import AlarmKey, Finding, SensorEvidence
from forewarn.core.signals.angles import HALF_TURN
from forewarn.core.signals.bound_condition import BoundCondition
from forewarn.core.signals.run_state import Phase, Phases
from forewarn.core.signals.unwrapping import AngleUnwrappers, UnwrappedBlock
from forewarn.formatting import format_duration, format_quantity, json_number
from forewarn_models.arrays import Flags, Floats, State, changed_rows
from forewarn_models.bundle import Bundle, BundleError
from forewarn_models.detectors.base import top_contributors
from forewarn_models.forecast.drift import DriftReport
from forewarn_models.prediction_engine import PredictionEngine, Predictions
from forewarn_models.predictors.rule import BoundLimit
from forewarn_models.settings import HORIZON_FRAMES

FAMILIAR_AGAIN_FRAMES = 120
"""The `unfamiliar` alarm clears after this many frames in a row that resemble the training data."""
STATE_NAME = "seer"
"""The name under which learned state is stored. It must not change."""


def check_bundle_fits(bundle: Bundle, machine: Machine) -> None:
    """Raises `BundleError` if the bundle was trained on another step, sensors or roles."""
    manifest = bundle.manifest
    if not math.isclose(manifest.step, machine.step):
        steps = format_duration(manifest.step), format_duration(machine.step)
        raise BundleError("it was trained on frames of {}, and these are of {}".format(*steps))
    inputs = machine.forecast_inputs
    if missing := [name for name in manifest.sensors if name not in inputs]:
        raise BundleError(f"it needs sensors that are not here: {', '.join(missing[:10])}")
    for role, trained in (("counter", manifest.counters), ("angle", manifest.angles)):
        for name in manifest.sensors:
            if (name in trained) != (machine.sensors[name].role == role):
                then, now = ("with", "lacks") if name in trained else ("without", "has")
                raise BundleError(
                    f'it was trained {then} role = "{role}" for {name}, which {now} that role '
                    "here; change the role, or train it again"
                )


class PredictionAlarms:
    """The `predicted` alarms of one machine, which warn that a limit alarm or a fault is coming.

    It runs the `PredictionEngine` on each block, and turns the results into findings. It also
    raises `drift` and `unfamiliar` when the machine no longer matches its bundle.
    """

    def __init__(self, name: str, machine: Machine, bundle: Bundle | None) -> None:
        self._machine = machine
        limits = {alarm: settings.limit for alarm, settings in machine.predicted_alarms.items()}
        setpoints = machine.sensors_with_role("setpoint")
        self._engine = PredictionEngine(
            machine.forecast_inputs, setpoints, machine.step, machine.horizon_frames, limits, bundle
        )
        sensors = self._engine.sensors
        self._columns = np.array(machine.column_indices(sensors), int)
        self._in_order = sensors == list(machine.sensors)
        # A bundle must get an angle near north as it did in training: as about 0, or about 360.
        centres = bundle.scaling.centre.tolist() if bundle and bundle.manifest.angles else ()
        homes = dict(zip(sensors, centres, strict=False))
        self._angles = AngleUnwrappers(machine, sensors, machine.learn_frames, homes)
        self._unwrapped: UnwrappedBlock | None = None
        """The angles of the block that was last started."""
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
        calibrated = {alarm: machine.alarms[alarm] for alarm in self._engine.calibrated_alarms}
        self._delayed = {alarm for alarm, settings in calibrated.items() if settings.on_delay}
        self._suppress_when = {
            alarm: BoundCondition(settings.suppress_when, machine)
            for alarm, settings in calibrated.items()
            if settings.suppress_when
        }
        self.horizons = self._engine.horizons
        self._came_true: set[str] = set()
        """The alarms that came as predicted. Each may be predicted again once its risk falls."""
        self._familiar_frames = 0
        self.keys = [AlarmKey(name, alarm, "predicted") for alarm in self.horizons]
        self.drift_key = AlarmKey(name, "drift", "system")
        self.unfamiliar_key = AlarmKey(name, "unfamiliar", "system")
        names = machine.learned_names(sensors)
        self.signature = repr((STATE_NAME, names, machine.step, bundle and bundle.checksum))

    @property
    def progress(self) -> float:
        return self._engine.progress

    def start(self, frames: Frames, phases: Phases) -> None:
        """Starts a block's forecasts in the background, so that the detectors can run meanwhile."""
        values = frames.mean.take(self._columns, axis=1)
        values[phases == Phase.STOPPED] = np.nan
        if self._angles:
            self._unwrapped = self._angles.unwrap(frames.times, values)
        self._engine.start(frames.times, values)

    def finish(self, frames: Frames, phases: Phases, healthy: Flags) -> Predictions | None:
        """Returns the predictions of the block that was started, unless no sensor is forecast.

        The engine fits its regression only on `healthy` frames.
        """
        if not self._engine.sensors:
            return None
        states = {alarm: self._alarm_states(alarm, frames) for alarm in self._state_limits}
        healthy = healthy & (phases != Phase.STARTING)
        return self._engine.finish(healthy, self._setpoint_plan(frames.times), states)

    def assess(self, assessments: Assessments, phases: Phases) -> BlockFindings:
        """Finishes the block, and adds its forecasts and risks to the assessments.

        These must already say which frames are anomalous.
        """
        predictions = self.finish(assessments.frames, phases, ~assessments.anomaly)
        if not predictions:
            return BlockFindings((), lambda row, board: ())
        self._annotate(assessments, predictions)
        notices = self._familiarity_findings(predictions, len(assessments))
        rows = {*notices, *predictions.drift}
        if predictions.warned:
            rows |= changed_rows(*predictions.warned.values())

        def find(row: int, board: AlarmBoard) -> Iterator[Finding]:
            self._came_true &= {name for name, on in predictions.warned.items() if on[row]}
            for key in self.keys:
                if finding := self._prediction_finding(key, predictions, row, board):
                    yield finding
            if row in predictions.drift:
                yield self._drift_finding(predictions.drift[row])
            if row in notices:
                yield notices[row]

        return BlockFindings(rows, find)

    def _alarm_states(self, alarm: str, frames: Frames) -> Floats:
        """Returns 1 for each frame that broke the limit, else 0, or NaN if missing values hide it.

        History files are labelled in this way for training. Unlike the alarm board, it also serves
        for stored frames and for shelved alarms. Calibration must not learn of alarms that would
        not be raised, so for it a delayed alarm needs the frame's mean beyond the limit, and a
        suppressed one is unknown.
        """
        values = [frames.mean] if alarm in self._delayed else [frames.low, frames.high]
        excess = np.hstack([self._state_limits[alarm].excess(each) for each in values])
        broken = (excess > 0).any(axis=1)
        unknown = ~broken & np.isnan(excess).any(axis=1)
        if condition := self._suppress_when.get(alarm):
            unknown |= condition.holds_at_an_extreme(frames)
        return np.where(unknown, np.nan, broken)

    def _setpoint_plan(self, times: Floats) -> Floats | None:
        """Returns the scheduled set-points by frame, frame ahead and sensor; NaN where none is."""
        if not self._schedules:
            return None
        now = times[:, None]
        ahead = now + self._machine.step * np.arange(1, self._engine.plan_frames + 1)
        plan = np.full((*ahead.shape, len(self._columns)), np.nan)
        for position, schedule in self._schedules.items():
            for at, value in schedule:
                plan[(now < at) & (ahead >= at), position] = value
        return plan

    def _annotate(self, assessments: Assessments, predictions: Predictions) -> None:
        """Adds the forecasts, in the machine's order of sensors, and the risks."""
        window = predictions.window
        assessments.first_forecast = predictions.first_forecast
        forecast, margin = window.forecast, window.margin
        if self._unwrapped:
            forecast, margin = self._unwrapped.wrap(forecast), margin.copy()
            angles = self._unwrapped.columns
            margin[..., angles] = np.minimum(margin[..., angles], HALF_TURN)
        assessments.forecast = self._by_machine_sensor(forecast, window.ready)
        assessments.margin = self._by_machine_sensor(margin, window.ready)
        for name, risk in predictions.risks.items():
            assessments.risks[name] = risk.probability
            shown = predictions.warned[name] & ~np.isnan(risk.probability)
            seconds = risk.frames_until_alarm * self._machine.step
            assessments.predicted[name] = np.where(shown, seconds, np.nan)

    def _by_machine_sensor(self, values: Floats, ready: Flags) -> Floats:
        """Returns the engine's values in the machine's columns, with NaN where there are none."""
        if not ready.all():
            values = np.where(ready[:, None], values, np.nan)
        if self._in_order:
            return values
        ordered = np.full((*values.shape[:2], len(self._machine.sensors)), np.nan)
        ordered[..., self._columns] = values
        return ordered

    def _familiarity_findings(self, predictions: Predictions, frames: int) -> dict[int, Finding]:
        """Returns the findings of the `unfamiliar` alarm, by frame."""
        alarms: dict[int, list[str]] = {}
        for name, risk in predictions.risks.items():
            for row in () if risk.unfamiliar is None else np.flatnonzero(risk.unfamiliar).tolist():
                alarms.setdefault(row, []).append(name)
        findings, last_unfamiliar = {}, -1 - self._familiar_frames
        for row in [*sorted(alarms), frames]:
            if 0 <= (familiar_at := last_unfamiliar + FAMILIAR_AGAIN_FRAMES) < row:
                message = "Behaviour is familiar again"
                findings[familiar_at] = Finding(self.unfamiliar_key, False, message, "low")
            if names := ", ".join(alarms.get(row, ())):
                message = f"{names} cannot be predicted: training saw nothing like this"
                findings[row] = Finding(self.unfamiliar_key, True, message, "low")
                last_unfamiliar = row
        self._familiar_frames = frames - 1 - last_unfamiliar
        return findings

    def _prediction_finding(
        self, key: AlarmKey, predictions: Predictions, row: int, board: AlarmBoard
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
        elif not predictions.warned[name][row]:
            known = not math.isnan(predictions.risks[name].probability[row])
            reason = "is no longer expected" if known else "cannot be predicted now"
        elif board.holds(key):
            return None
        else:
            return replace(self._raised_finding(key, predictions, row), priority=priority)
        return Finding(key, False, f"{name} {reason}", priority) if board.holds(key) else None

    def _raised_finding(self, key: AlarmKey, predictions: Predictions, row: int) -> Finding:
        risk, window = predictions.risks[key.alarm], predictions.window
        expected = window.forecast[row, : max(self.horizons[key.alarm], HORIZON_FRAMES)][-1]

        def published(values: Floats, column: int) -> float | None:
            value, angles = values.item(column), self._unwrapped
            return json_number(angles.wrap_value(value, row, column) if angles else value, 6)

        sensors = tuple(
            SensorEvidence(
                self._engine.sensors[n],
                published(window.past[row, -1], n),
                published(expected, n),
                round(share, 3),
            )
            for n, share in top_contributors(risk.contributions(row))
        )
        horizon = float(risk.frames_until_alarm[row]) * self._machine.step
        message = f"{key.alarm} is expected in about {format_duration(horizon)}"
        if sensors and sensors[0].value is not None:
            value = format_quantity(sensors[0].value, self._machine.unit_of(sensors[0].name))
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
        own = {"came_true": came_true, "familiar": np.array(self._familiar_frames)}
        return self._engine.state() | self._angles.state() | own

    def restore(self, state: State) -> None:
        self._engine.restore(state)
        self._angles.restore(state)
        self._came_true = set(state["came_true"].tolist())
        self._familiar_frames = int(state["familiar"])
