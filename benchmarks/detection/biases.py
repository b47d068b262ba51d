"""Biases added to one sensor of a healthy recording, and the sensor that the alarm names first."""

from collections.abc import Iterator

import numpy as np

from benchmarks.detection.methods import anomaly_alarm, detections
from benchmarks.detection.trials import Trial

BIASED_ROWS, STARTS = 40, 3


def named_first(trial: Trial, deviations: float) -> Iterator[bool | None]:
    """Yields, for each sensor and start, whether that sensor was named, or None for no alarm.

    The bias is this many standard deviations of the sensor's learning rows. Its sign alternates.
    """
    rows, learn = trial.rows, trial.learn
    alarm, biased = anomaly_alarm(rows, learn), anomaly_alarm(rows, learn)
    sizes = deviations * rows[:learn].std().to_numpy()

    def first_named(stretch: slice, bias: np.ndarray) -> int | None:
        biased.restore(alarm.state())
        found = detections(biased, rows[stretch] + bias)
        return next((each.suspects[0].sensor for each in found if each and each.active), None)

    position = 0
    for number in range(STARTS):
        start = learn + (2 * number + 1) * BIASED_ROWS
        list(detections(alarm, rows[position:start]))
        position, stretch = start, slice(start, start + BIASED_ROWS)
        if first_named(stretch, np.zeros_like(sizes)) is not None:
            continue
        for sensor in np.flatnonzero(sizes > 0):
            bias = (-1) ** number * np.where(np.arange(len(sizes)) == sensor, sizes, 0)
            named = first_named(stretch, bias)
            yield None if named is None else named == sensor
