"""The default anomaly detector, which joins the stages and chooses the frames to learn from."""

import numpy as np

from forewarn_models.arrays import Floats, State, saved_as
from forewarn_models.detectors.base import (
    MAX_LEARNING_PROGRESS,
    Acceptance,
    Coverage,
    Detection,
    Detector,
    DetectorSettings,
)
from forewarn_models.detectors.residual import explanation
from forewarn_models.detectors.residual.alarm import Alarm, Relearning
from forewarn_models.detectors.residual.conformal import ConformalScorer
from forewarn_models.detectors.residual.deviations import Deviations
from forewarn_models.detectors.residual.features import LEVEL, SPREAD, SPREAD_FRAMES, FeatureWindow
from forewarn_models.detectors.residual.memory import Memory
from forewarn_models.detectors.residual.model import NormalModel
from forewarn_models.detectors.residual.ranges import SensorRanges
from forewarn_models.detectors.residual.tuning import TUNING

MIN_HALF_LIFE_FRAMES = 8192
"""The memory's half-life is a week, the learning period or this, whichever is longest."""
MIN_ROWS_TO_FIT = 8 * TUNING.folds


class ResidualDetector(Detector):
    """The default detector: a random cut forest of residuals, with conformal p-values.

    It learns from every frame that raises no alarm. Frames in alarm are learned only if they are
    accepted, or turn out to be a new operating state.

    Cost: two products with a matrix of sensors by sensors, and one walk down each tree. A fit
    inverts four such matrices, and is rare once the memory is full.
    Weakness: a drift that stays within tolerance between two fits is learned. A fault that moves
    related sensors just as a change of load would is at most a new state.
    """

    STATE_NAME = "ResidualDetector"
    KNOWS_STATES = True
    SAVED = saved_as(
        window="_window",
        memory="_memory",
        alarm="_alarm",
        relearning="_relearning",
        frames="_frames",
        frames_out_of_range="_frames_out_of_range",
        fitted_resolution="_fitted_resolution",
    )

    def __init__(self, settings: DetectorSettings) -> None:
        self._settings = settings
        columns = settings.sensors + settings.context_sensors
        half_life = max(settings.frames_per_week, settings.learn_frames, MIN_HALF_LIFE_FRAMES)
        self._window = FeatureWindow(columns)
        self._memory = Memory(columns, half_life)
        self._alarm = Alarm(settings.frames_between_false_alarms)
        self._relearning = Relearning()
        self._model: NormalModel | None = None
        self._fitted_resolution: Floats = np.ones(columns)
        self._frames = self._frames_out_of_range = 0

    @classmethod
    def from_settings(cls, settings: DetectorSettings) -> Detector:
        return cls(settings)

    @property
    def progress(self) -> float:
        share = self._frames / self._settings.learn_frames
        return 1.0 if self._model else min(share, MAX_LEARNING_PROGRESS)

    @property
    def coverage(self) -> Coverage | None:
        return self._model.ranges.coverage(self._window.origin) if self._model else None

    def update(self, values: Floats) -> Detection | None:
        features, measurements = self._window.add(values), slice(self._settings.sensors)
        if np.isnan(values[measurements]).all():
            return None
        self._frames += 1
        if np.isnan(features[LEVEL, measurements]).all():
            return None
        if self._model:
            return self._judge(Deviations.of_window(self._model, features, self._window))
        self._memory.normal.add(features)
        if self._frames >= self._settings.learn_frames:
            self._finish_learning()
        return None

    def learn_from(self, healthy_frames: Floats) -> None:
        """Takes these frames in place of the rest of the learning period, however few they are."""
        self._window.clear()
        for values in healthy_frames:
            self._memory.normal.add(self._window.add(values))
        self._finish_learning()
        self._window.clear()

    def _finish_learning(self) -> None:
        if self._memory.normal.size >= MIN_ROWS_TO_FIT:
            self._refit()

    def _judge(self, deviations: Deviations) -> Detection:
        alarm, relearning, window = self._alarm, self._relearning, self._window
        score = self._scorer.score(deviations.values)
        p_value = self._scorer.p_value(score)
        accepted = None
        if relearning.active:
            self._memory.pending.add(deviations.features)
            if relearning.count_frame(is_unusual=p_value < alarm.raising_p_value):
                self._refit(with_pending=True)
        else:
            accepted = self._update_alarm(deviations, p_value)

        if alarm.active:
            suspects = explanation.faulty_sensors(deviations, window)
        elif relearning.announced:
            suspects = explanation.sensors_in_new_state(deviations.model, window)
        else:
            suspects = explanation.worst_sensor(deviations, window)
        faulty = suspects if alarm.active else ()
        return Detection(
            score,
            p_value,
            alarm.active,
            suspects,
            expected=explanation.expected_values(deviations, window, faulty),
            new_state=alarm.began_out_of_range if alarm.active else relearning.announced,
            accepted=accepted,
        )

    def _update_alarm(self, deviations: Deviations, p_value: float) -> Acceptance | None:
        """Updates the alarm, and files the frame. Returns why the alarm was accepted, if it was."""
        alarm, was_active, ranges = self._alarm, self._alarm.active, deviations.model.ranges
        alarm.update(p_value, is_steady=deviations.values[SPREAD].max() < 1)
        if alarm.active:
            self._memory.pending.add(deviations.features)
            if was_active:
                return self._accept_if_due()
            self._classify_alarm(deviations)
        elif was_active and ranges.are_most_out_of_range(deviations.features[LEVEL]):
            self._relearn(TUNING.max_relearning_periods)
            return "new state"
        elif was_active and alarm.began_in_transition and alarm.duration < TUNING.transition_frames:
            alarm.reset()
            self._refit(with_pending=True)
        else:
            self._learn_normal_frame(deviations.features, ranges)
        return None

    def _classify_alarm(self, deviations: Deviations) -> None:
        """Notes how a new alarm began. Under unfamiliar context it is a new state instead."""
        ranges, level = deviations.model.ranges, self._window.present_level()
        self._memory.forget_latest()
        self._alarm.began_out_of_range = ranges.are_most_out_of_range(level)
        self._alarm.began_in_transition = ranges.are_most_moving(deviations.features)
        if ranges.is_context_unfamiliar(level, self._memory.older_rows):
            self._memory.pending.clear()
            self._relearn(TUNING.max_relearning_periods, announced=True)

    def _accept_if_due(self) -> Acceptance | None:
        if self._alarm.began_out_of_range and self._alarm.steady_frames >= TUNING.steady_frames:
            self._relearn(TUNING.max_relearning_periods)
            return "new state"
        if self._alarm.duration > self._settings.accept_after_frames:
            self._relearn()
            return "timeout"
        return None

    def _learn_normal_frame(self, features: Floats, ranges: SensorRanges) -> None:
        """Adds a frame to the memory. Sensors that leave their range together are a new state."""
        memory = self._memory
        memory.normal.add(features)
        if not self._alarm.duration:
            memory.pending.clear()
        outside = ranges.count_out_of_range(features[LEVEL]) > 1
        self._frames_out_of_range = self._frames_out_of_range + 1 if outside else 0
        if memory.is_full or (memory.has_grown and not self._alarm.count):
            self._refit()
        elif self._frames_out_of_range >= SPREAD_FRAMES:
            memory.pending.clear()
            self._relearn(announced=True)

    def _relearn(self, max_periods: int = 1, announced: bool = False) -> None:
        self._relearning.start(max_periods, announced)
        self._alarm.reset()
        self._frames_out_of_range = 0

    def _refit(self, with_pending: bool = False) -> None:
        rows = self._memory.normal.rows
        states = self._model.states(rows) if self._model else np.zeros(len(rows), int)
        self._memory.prepare_fit(states, with_pending)
        self._fitted_resolution = self._window.resolution()
        self._fit()

    def _fit(self) -> None:
        rows = self._memory.fitted_rows
        ranges = SensorRanges(rows, self._fitted_resolution, self._settings.sensors)
        self._model = NormalModel(rows, ranges)
        self._scorer = ConformalScorer(self._model.calibrate(rows), self._settings.engine)

    def interrupt(self, rebase: bool = False) -> None:
        """Lets the first frame after the gap decide whether a standing alarm goes on."""
        self._window.clear()
        self._alarm.count = int(self._alarm.active)

    def accept(self) -> None:
        self._relearn()

    def restore(self, state: State) -> None:
        super().restore(state)
        self._model = None
        if len(self._memory.fitted_rows):
            self._fit()
