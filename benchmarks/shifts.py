"""Measures the `shift` detector: its false alarms, and the smallest steps that it finds.

A frame is a minute, and the learning period is a day.
"""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from benchmarks import recordings
from benchmarks.markdown import print_table, run_table_command
from forewarn_models.detectors.shift import ShiftDetector

DAY, WEEK = 1440, 7 * 1440
BUDGETS = (1, 7)
"""The values of `false_alarms_per_week` that are tried."""
GENERATED_WEEKS, RECORDED_WEEKS = 8, 4
STEP_SIZES = (1.5, 2, 2.5, 3, 4, 5, 6, 8, 10, 12, 15, 20, 25, 30, 40, 50)
"""In standard deviations of the change from one frame to the next, over √2. For white noise, that
is its standard deviation."""
TRIALS, MIN_FOUND = 20, 18


def lagged(values: np.ndarray, autocorrelation: float) -> np.ndarray:
    return lfilter([1], [1, -autocorrelation], values)


def daily_cycle(frames: int) -> np.ndarray:
    return np.sin(2 * np.pi * np.arange(frames) / DAY)


SIGNALS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "white noise": lambda noise: noise,
    "AR(1), 0.9": lambda noise: lagged(noise, 0.9),
    "AR(1), 0.99": lambda noise: lagged(noise, 0.99),
    "AR(1), 0.999": lambda noise: lagged(noise, 0.999),
    "random walk": np.cumsum,
    "twice-lagged noise, 0.9": lambda noise: lagged(lagged(noise, 0.9), 0.9),
    "daily cycle and AR(1), 0.9": lambda noise: 20 * daily_cycle(len(noise)) + lagged(noise, 0.9),
}
"""Healthy signals, each made from white noise."""


def shift_frames(detector: ShiftDetector, values: np.ndarray) -> set[int]:
    """Returns the frames to which the detector dates the shifts that it reports."""
    found, latest = set(), None
    for now, value in enumerate(values[:, None]):
        detection = detector.update(value)
        if detection and detection.active and detection.suspects != latest:
            found.add(now - detection.frames_ago)
            latest = detection.suspects
    return found


def recorded_sensors() -> Iterator[tuple[str, pd.DataFrame]]:
    """Yields recordings with no labelled fault. Their real steps, as of load, count as false."""
    machines = recordings.DATA / "machines"
    waterworks = recordings.waterworks()
    yield "waterworks", waterworks[waterworks.pop("EVENT") == 0]
    yield "solar", recordings.solar()
    yield "pump, up to its last day", recordings.pump("0_0_3")[:-DAY].iloc[:, ::3]
    yield "gas turbine", recordings.read([machines / "gas_turbine"])[: WEEK + DAY]
    yield "chiller", recordings.read([machines / "chiller"])


def false_alarms() -> None:
    """Counts shifts for each sensor and 10,080 frames, whatever the step of a recording."""

    def table_row(name: str, rows: np.ndarray) -> list[str]:
        weeks = (np.isfinite(rows).sum() - DAY * rows.shape[1]) / WEEK
        counts = (
            sum(len(shift_frames(ShiftDetector(DAY, WEEK / budget), column)) for column in rows.T)
            for budget in BUDGETS
        )
        return [name, f"{weeks:.0f}", *(f"{count / weeks:.2f}" for count in counts)]

    def table_rows() -> Iterator[list[str]]:
        for seed, (name, signal) in enumerate(SIGNALS.items()):
            noise = np.random.default_rng(seed).normal(size=GENERATED_WEEKS * WEEK + DAY)
            yield table_row(name, signal(noise)[:, None])
        for name, rows in recorded_sensors():
            yield table_row(name, rows.to_numpy(float)[: RECORDED_WEEKS * WEEK + DAY])

    budgets = [f"a week, at a budget of {budget}" for budget in BUDGETS]
    print_table(["data", "sensor-weeks", *budgets], table_rows())


def smallest_steps() -> None:
    """Finds the smallest step that is reported and dated to ten frames, in 18 trials of 20."""

    def table_row(name: str) -> list[str]:
        trials = []
        for seed in range(TRIALS):
            values = SIGNALS[name](np.random.default_rng(seed).normal(size=DAY + 300))
            detector = ShiftDetector(DAY, WEEK)
            shift_frames(detector, values[:DAY])
            trials.append((detector.state(), values[DAY:]))
        unit = np.mean([np.diff(values).std() for _, values in trials]) / np.sqrt(2)

        def count_found(size: float) -> int:
            found = 0
            for trial, (state, values) in enumerate(trials):
                detector, start = ShiftDetector(DAY, WEEK), 150 + trial
                detector.restore(state)
                stepped = values + size * unit * (np.arange(len(values)) >= start)
                found += any(abs(frame - start) <= 10 for frame in shift_frames(detector, stepped))
            return found

        size = next((size for size in STEP_SIZES if count_found(size) >= MIN_FOUND), None)
        return [name, f"{size or f'over {STEP_SIZES[-1]}'}"]

    print_table(["data", "smallest step"], map(table_row, SIGNALS))


if __name__ == "__main__":
    run_table_command(__doc__, false_alarms, smallest_steps)
