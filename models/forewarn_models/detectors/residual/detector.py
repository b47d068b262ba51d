"""The default anomaly detector, which joins the stages and chooses the frames to learn from."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from forewarn_models.arrays import Flags, Floats, State, saved_as
from forewarn_models.detectors.base import (
    MAX_LEARNING_PROGRESS,
    Acceptance,
    Coverage,
    Detection,
    Detections,
    Detector,
    DetectorSettings,
)
from forewarn_models.detectors.residual import explanation
from forewarn_models.detectors.residual.alarm import Alarm, Relearning
from forewarn_models.detectors.residual.conformal import ConformalScorer
from forewarn_models.detectors.residual.deviations import Deviations
from forewarn_models.detectors.residual.features import (
    LEVEL,
    SPREAD,
    SPREAD_FRAMES,
    FeatureWindow,
    WindowViews,
)
from forewarn_models.detectors.residual.marks import MarkedDeviations, choose_examples
from forewarn_models.detectors.residual.memory import Memory
from forewarn_models.detectors.residual.model import NormalModel
from forewarn_models.detectors.residual.ranges import SensorRanges
from forewarn_models.detectors.residual.tuning import TUNING

MIN_HALF_LIFE_FRAMES = 8192
"""The memory's half-life is a week, the learning period or this, whichever is longest."""
MIN_ROWS_TO_FIT = 8 * TUNING.folds
MAX_SCORED_AHEAD = 1024
"""Frames are scored this many at a time. Those after a new fit are then scored again."""


class _Frame(NamedTuple):
    """One scored frame of a block."""

    views: WindowViews
    row: int
    p_value: float
    is_steady: bool
    """Whether no sensor fluctuates more than usual."""
    out_of_range: int
    """How many sensors are out of their range."""
    is_marked: bool
    """Whether it is unusual, and shows behaviour that was marked normal."""

    @property
    def features(self) -> Floats:
        return self.views.features[:, self.row]

    @property
    def resolution(self) -> Floats:
        return np.asarray(self.views.resolution[self.row])


class ResidualDetector(Detector):
    """The default detector: a random cut forest of residuals, with conformal p-values.

    It learns from every frame that raises no alarm. Frames in alarm are learned only if they are
    accepted, or turn out to be a new operating state. Behaviour that was marked normal raises no
    alarm and is not learned either.

    Cost: two products with a matrix of sensors by sensors, and one walk down each tree. A fit
    inverts four such matrices, and is rare once the memory is full.
    Weakness: a drift that stays within tolerance between two fits is learned. A fault that moves
    related sensors just as a change of load would is at most a new state. An error code that is
    learned counts as a rare state, which is never forgotten, and so hides faults in its sensor.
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
        self._window = FeatureWindow(columns, settings.rates)
        self._memory = Memory(columns, half_life)
        self._alarm = Alarm(settings.frames_between_false_alarms)
        self._relearning = Relearning()
        self._model: NormalModel | None = None
        self._fitted_resolution: Floats = np.ones(columns)
        self._frames = self._frames_out_of_range = 0
        self._marked: MarkedDeviations | None = None
        self._marked_frames_left = 0
        """Marked behaviour ends as an alarm does, after several frames without it."""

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
        return self.detect(values[None]).row(0)

    def detect(self, frames: Floats) -> Detections:
        views, measurements = self._window.add(frames), slice(self._settings.sensors)
        is_present = ~np.isnan(frames[:, measurements]).all(axis=1)
        has_level = ~np.isnan(views.features[LEVEL, :, measurements]).all(axis=1)
        rows = np.flatnonzero(is_present & has_level)
        frames_seen = self._frames + is_present.cumsum()
        self._frames = frames_seen.item(-1)

        detections = Detections.unscored(*frames.shape)
        detections.learning[:] = not self._model
        while len(rows) and not self._model:
            row, rows = rows[0], rows[1:]
            self._memory.normal.add(views.features[:, row])
            if frames_seen[row] >= self._settings.learn_frames and self._can_fit:
                self._refit(views.resolution[row])
                detections.learning[row:] = False
        while len(rows) and self._model:
            judged = self._judge(self._model, views.select(rows[:MAX_SCORED_AHEAD]))
            detections.put_rows(rows[: len(judged.score)], judged)
            rows = rows[len(judged.score) :]
        return detections

    def learn_from(self, healthy_frames: Floats) -> None:
        """Takes these frames in place of the rest of the learning period, however few they are."""
        self._window.clear()
        for features in self._window.add(healthy_frames).features.swapaxes(0, 1):
            self._memory.normal.add(features)
        if self._can_fit:
            self._refit(self._window.resolution())
        self._window.clear()

    @property
    def _can_fit(self) -> bool:
        return self._memory.normal.size >= MIN_ROWS_TO_FIT

    def _judge(self, model: NormalModel, views: WindowViews) -> Detections:
        """Judges frames in turn, up to the first one that makes it fit another model."""
        deviations = Deviations.of_views(model, views)
        scores = self._scorer.score(deviations.values.swapaxes(0, 1))
        p_values = self._scorer.p_values(scores)
        is_marked, excused = self._excuse_marked(deviations, scores, p_values)
        is_steady = (deviations.values[SPREAD] < 1).all(axis=1)
        out_of_range = model.ranges.count_out_of_range(views.features[LEVEL])
        columns = p_values, is_steady, out_of_range, is_marked
        frames = zip(*(each.tolist() for each in columns), strict=True)

        alarm, relearning = self._alarm, self._relearning
        notable: dict[int, tuple[bool, Acceptance | None]] = {}
        active = np.zeros(len(scores), bool)
        for row, figures in enumerate(frames):
            accepted = self._follow(_Frame(views, row, *figures), model.ranges)
            if alarm.active or relearning.announced or accepted:
                active[row] = alarm.active
                is_new = alarm.began_out_of_range if alarm.active else relearning.announced
                notable[row] = is_new, accepted
            if self._model is not model:
                break

        judged = slice(row + 1)
        expected, faulty = explanation.explain(deviations, views, active[judged])
        worst, learning = deviations.sizes[judged].argmax(axis=1), np.zeros(row + 1, bool)
        detections = Detections(
            scores[judged], p_values[judged], active[judged], worst, expected, learning, {}
        )
        for row, (is_new, accepted) in notable.items():
            suspects = explanation.without(faulty.get(row, ()), excused[row])
            if is_new and not suspects:
                suspects = explanation.sensors_in_new_state(model, views, row)
            result = scores.item(row), p_values.item(row), active.item(row), suspects
            detections.put(row, Detection(*result, 0, expected[row], is_new, accepted))
        return detections

    def _excuse_marked(
        self, deviations: Deviations, scores: Floats, p_values: Floats
    ) -> tuple[Flags, Flags]:
        """Scores the unusual frames again, in place, without what was marked normal.

        Returns which frames that made less unusual, and which sensors were excused in each.
        """
        is_marked, excused = np.zeros(len(scores), bool), np.zeros(deviations.sizes.shape, bool)
        if self._marked and len(rows := np.flatnonzero(p_values < self._alarm.clearing_p_value)):
            rest = self._marked.unexcused(deviations, rows)
            excused[rows] = abs(rest).max(axis=1) <= 1
            rest_scores = self._scorer.score(rest)
            is_marked[rows] = rest_scores < scores[rows]
            scores[is_marked] = rest_scores[is_marked[rows]]
            p_values[is_marked] = self._scorer.p_values(scores[is_marked])
        return is_marked, excused

    def _follow(self, frame: _Frame, ranges: SensorRanges) -> Acceptance | None:
        """Updates the alarm, and files the frame. Returns why the alarm was accepted, if it was."""
        alarm, was_active = self._alarm, self._alarm.active
        if self._relearning.active:
            self._memory.pending.add(frame.features)
            if self._relearning.count_frame(is_unusual=frame.p_value < alarm.raising_p_value):
                self._refit(frame.resolution, with_pending=True)
            return None
        alarm.update(frame.p_value, frame.is_steady)
        was_marked = self._marked_frames_left > 0
        left = TUNING.clear_frames if frame.is_marked else self._marked_frames_left - 1
        self._marked_frames_left = max(left, 0)
        if alarm.active:
            self._memory.pending.add(frame.features)
            if was_active:
                return self._accept_if_due()
            self._classify_alarm(frame, ranges)
        elif self._marked_frames_left:
            self._memory.pending.clear()
            if not was_marked:
                self._memory.forget_latest()
        elif was_active and ranges.are_most_out_of_range(frame.features[LEVEL]):
            self._relearn(TUNING.max_relearning_periods)
            return "new state"
        elif was_active and alarm.began_in_transition and alarm.duration < TUNING.transition_frames:
            alarm.reset()
            self._refit(frame.resolution, with_pending=True)
        else:
            self._learn_normal_frame(frame)
        return None

    def _classify_alarm(self, frame: _Frame, ranges: SensorRanges) -> None:
        """Notes how a new alarm began. Under unfamiliar context it is a new state instead."""
        level = frame.views.present_level[frame.row]
        self._memory.forget_latest()
        self._alarm.began_out_of_range = ranges.are_most_out_of_range(level)
        self._alarm.began_in_transition = ranges.are_most_moving(frame.features)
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

    def _learn_normal_frame(self, frame: _Frame) -> None:
        """Adds a frame to the memory. Sensors that leave their range together are a new state."""
        memory = self._memory
        memory.normal.add(frame.features)
        if not self._alarm.duration:
            memory.pending.clear()
        outside = frame.out_of_range > 1
        self._frames_out_of_range = self._frames_out_of_range + 1 if outside else 0
        if memory.is_full or (memory.has_grown and not self._alarm.count):
            self._refit(frame.resolution)
        elif self._frames_out_of_range >= SPREAD_FRAMES:
            memory.pending.clear()
            self._relearn(announced=True)

    def _relearn(self, max_periods: int = 1, announced: bool = False) -> None:
        self._relearning.start(max_periods, announced)
        self._alarm.reset()
        self._frames_out_of_range = 0

    def _refit(self, resolution: Floats, with_pending: bool = False) -> None:
        rows = self._memory.normal.rows
        states = self._model.states(rows) if self._model else np.zeros(len(rows), int)
        self._memory.prepare_fit(states, with_pending)
        self._fitted_resolution = resolution.copy()
        self._fit()

    def _fit(self) -> None:
        rows = self._memory.fitted_rows
        ranges = SensorRanges(rows, self._fitted_resolution, self._settings.sensors)
        self._model = NormalModel(rows, ranges, self._settings.dependents)
        self._scorer = ConformalScorer(self._model.calibrate(rows), self._settings.engine)
        self.set_marks(self._marks)

    def interrupt(self, rebase: bool = False) -> None:
        """Lets the first frame after the gap decide whether a standing alarm goes on."""
        self._window.clear()
        self._alarm.count = int(self._alarm.active)

    def accept(self) -> None:
        self._relearn()

    def examples_of(self, frames: Floats, lead_in: int) -> Floats:
        return choose_examples(frames, lead_in)

    def set_marks(self, marks: Sequence[Floats]) -> None:
        model, origin = self._model, self._window.origin
        self._marks = marks
        self._marked = MarkedDeviations(model, marks, origin) if model and marks else None

    def end_alarm(self) -> None:
        self._alarm.reset()
        self._memory.pending.clear()
        self._marked_frames_left = TUNING.clear_frames

    def state(self) -> State:
        left = self._marked_frames_left
        return super().state() | ({"marked_frames": np.array(left)} if left else {})

    def restore(self, state: State) -> None:
        super().restore(state)
        self._marked_frames_left = int(state.get("marked_frames", 0))
        self._model = None
        if len(self._memory.fitted_rows):
            self._fit()
