"""A detector of steps in level, by E-Divisive with medians (James, Kejariwal and Matteson)."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from forewarn_models.arrays import Floats, saved_as
from forewarn_models.detectors.base import Detection, Detector, DetectorSettings, SuspectSensor
from forewarn_models.detectors.single_sensor import TUNING as SINGLE_SENSOR_TUNING
from forewarn_models.detectors.single_sensor import RecentValues, SingleSensorDetector


@dataclass(frozen=True)
class ShiftTuning:
    """The tuned numbers of `ShiftDetector`."""

    window_frames: int = 150
    """How many of the latest frames are searched for a shift."""
    min_side_frames: int = 30
    """The frames needed on each side of a shift, so that a brief excursion does not count."""
    search_interval_frames: int = 10
    """The frames between searches, and between the splits that a search tries, to save time."""
    active_frames: int = 30
    """How long a shift is reported for. It is an instant, so its alarm has to clear by itself."""
    min_contrast: float = 1.8
    """The distance needed between the two sides, as a multiple of the distance within a side."""

    # To rule out ramps, this share of the step must happen within this many frames of the split.
    sudden_frames: int = 10
    min_sudden_share: float = 0.6

    jump_quantile: float = 0.99
    """The quantile of healthy jumps that gives their scale. A high one, because real sensors are
    calm for most of the day and restless for the rest."""
    jumps_per_step: int = 13
    """One step makes up to this many jumps large. With few healthy values the quantile is lowered
    to leave them out, down to the median, so that one shift does not hide the next."""
    max_remembered_scale: float = 4.0
    """A restless day raises the scale for days after it, but to at most this many times that of
    the latest values. Otherwise one wild fault would hide shifts for months."""


TUNING = ShiftTuning()


def _jumps(values: Floats) -> Floats:
    """Returns the size of the jump at each point that has `sudden_frames` values on either side."""
    near = TUNING.sudden_frames
    medians = np.median(sliding_window_view(values, near), axis=1)
    return np.abs(medians[near:] - medians[:-near])


class ShiftDetector(SingleSensorDetector):
    """A detector of a sudden, lasting step in one sensor's level.

    It finds the split of the last 150 frames that has the greatest energy distance. The distance
    uses medians, so that spikes do not count.

    The permutation test of James, Kejariwal and Matteson assumes independent values, and would
    report every slow drift. Here a split counts if the step is large compared with the scatter, if
    most of it happened at once, and if its jump is rare enough for the false alarm budget. A jump
    is the change between the medians of the ten frames before and after a point. Its scale is
    measured on healthy data, so it allows for however the sensor wanders.

    Cost: 0.1 ms every ten frames, and a millisecond if the window holds a rare jump.
    Weakness: a shift is reported 30 to 40 frames after it happened. Two steps in one learning
    period count as healthy, and hide steps of their size for days. A sensor whose healthy steps are
    rarer than that can exceed the budget.
    """

    STATE_NAME = "ShiftDetector"
    REPORTS_SHIFTS = True
    SAVED = SingleSensorDetector.SAVED | saved_as(
        window="_window", usual="_jump_scale", found="_last_shift", age="_frames_since_found"
    )

    def __init__(self, learn_frames: int, frames_between_false_alarms: float = 10_080) -> None:
        super().__init__(learn_frames, np.inf, look_back_frames=1)
        self._window = RecentValues(TUNING.window_frames)
        self._jump_scale = 0.0
        """The standard deviation of normally distributed jumps that would have the healthy tail."""
        risk_per_frame = min(1 / frames_between_false_alarms, 1)
        self._min_jump_in_scales = -NormalDist().inv_cdf(risk_per_frame / 2)
        self._scale_decay = 0.5 ** (SINGLE_SENSOR_TUNING.refit_frames * risk_per_frame)
        """The share of the scale that a fit keeps. It halves in the time between false alarms."""
        self._last_shift = np.zeros(4)
        """The last shift's contrast, new level and old level, and the frames it took to find."""
        self._frames_since_found = TUNING.active_frames

    @classmethod
    def from_settings(cls, settings: DetectorSettings) -> Detector:
        return cls(settings.learn_frames, settings.frames_between_false_alarms)

    def _fit(self, healthy: Floats) -> None:
        # The latest values may hold a shift that has not been found yet.
        unsearched = min(2 * TUNING.min_side_frames, len(healthy) // 4)
        jumps = _jumps(healthy[:-unsearched])
        quantile = max(min(TUNING.jump_quantile, 1 - TUNING.jumps_per_step / len(jumps)), 0.5)
        scale = float(np.quantile(jumps, quantile)) / NormalDist().inv_cdf((1 + quantile) / 2)
        remembered = min(self._scale_decay * self._jump_scale, TUNING.max_remembered_scale * scale)
        self._jump_scale = max(scale, remembered)

    def _score(self, value: float) -> Detection:
        if not self._window.size:
            # A new set-point or an accepted step must not be learned as a healthy jump.
            self._healthy.values[:] += value - self._healthy.values[-1]
        self._window.add(value)
        self._frames_since_found += 1
        if (
            self._frames % TUNING.search_interval_frames == 0
            and self._window.size >= 2 * TUNING.min_side_frames
        ):
            self._search_for_shift(self._window.values)
        contrast, after, before, delay = self._last_shift.tolist()
        if self._frames_since_found >= TUNING.active_frames:
            return Detection(0.0, None, False)
        suspects = (SuspectSensor(0, after, before, 1.0),)
        return Detection(contrast, None, True, suspects, int(delay) + self._frames_since_found)

    def _search_for_shift(self, values: Floats) -> None:
        jumps, min_jump = _jumps(values), self._min_jump_in_scales * self._jump_scale
        if jumps.max() <= min_jump:
            return
        distances = abs(values[:, None] - values)

        def median_distances(split: int) -> list[float]:
            """Returns the median distances: between the sides, and within each side."""
            # Taking alternate values keeps any value from being compared with itself.
            left, right = slice(0, split, 2), slice(split, None, 2)
            pairs = ((left, right), (left, slice(1, split, 2)), (right, slice(split + 1, None, 2)))
            return [float(np.median(distances[pair])) for pair in pairs]

        def energy(split: int) -> float:
            between, left, right = median_distances(split)
            return split * (len(values) - split) * (2 * between - left - right)

        last_split = len(values) - TUNING.min_side_frames
        coarse_split = max(
            range(TUNING.min_side_frames, last_split + 1, TUNING.search_interval_frames), key=energy
        )
        before, after = np.median(values[:coarse_split]), np.median(values[coarse_split:])
        # Medians barely change as the split moves, so the exact split is the one with the least
        # absolute error.
        split = 1 + int(np.cumsum(abs(values - before) - abs(values - after)).argmin())
        if not TUNING.min_side_frames <= split <= last_split:
            return
        between, *within = median_distances(split)
        contrast = between / max(*within, self._min_scale)
        before, after = np.median(values[:split]), np.median(values[split:])
        jump = jumps[split - TUNING.sudden_frames]
        is_sudden = jump > TUNING.min_sudden_share * abs(after - before)
        if contrast > TUNING.min_contrast and is_sudden and jump > min_jump:
            self._last_shift[:] = contrast, after, before, len(values) - 1 - split
            self._window.size, self._frames_since_found = len(values) - split, 0

    def interrupt(self, rebase: bool = False) -> None:
        """Keeps the window unless `rebase` is set, since a step across a stop is still a shift."""
        if rebase:
            self._window.size = 0

    def accept(self) -> None:
        """Ends the alarm, and forgets any step not yet reported. Learning does not start again."""
        self._frames_since_found = TUNING.active_frames
        self._window.size = self._frames_in_alarm = 0
        self._active = False
