"""Measures the anomaly detector on recordings and on noise, beside its rivals and its variants.

All settings are the defaults, except for the step, the learning period and the setting compared.
"""

import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd

from benchmarks import recordings
from benchmarks.detection import methods
from benchmarks.detection.ablation import VARIANTS
from benchmarks.detection.biases import named_first
from benchmarks.detection.measures import HEADER, measure, onsets
from benchmarks.detection.methods import METHODS
from benchmarks.detection.trials import DAY, PUMP_RUNS, SETS, Trial, trials
from benchmarks.markdown import print_table, run_table_command

HEALTHY_SETS = ("chemical_plant", "air_handler", "gas_turbine", "chiller", "pump", "waterworks")
"""The sets whose first recording has several sensors, and no fault for a while after learning."""


def _run(method: str, variant: str, trial: Trial) -> np.ndarray:
    with VARIANTS[variant]():
        return METHODS[method](trial.rows, trial.learn)


def alarms(name: str, method: str = "default", variant: str = "default") -> list[np.ndarray]:
    """Returns, for each trial of a set, the rows in which the alarm is on."""
    with ProcessPoolExecutor() as pool:
        return list(pool.map(partial(_run, method, variant), trials(name)))


def sets() -> None:
    """Measures the default detector on all rows, and on those that it was not tuned on."""

    def table_rows() -> Iterator[list[str]]:
        for name in SETS:
            on = alarms(name)
            for rows, held_out in (("all", False), ("held out", True)):
                if measures := measure(name, trials(name), on, held_out):
                    yield [name, rows, *measures.cells(), f"{measures.f1:.3f}"]

    print_table(["set", "rows", *HEADER, "F1"], table_rows())


def rivals() -> None:
    def table_rows() -> Iterator[list[str]]:
        for name in SETS:
            for method in METHODS:
                yield [name, method, *measure(name, trials(name), alarms(name, method)).cells()]

    print_table(["set", "method", *HEADER], table_rows())


def ablation() -> None:
    def table_row(variant: str) -> list[str]:
        results = (measure(name, trials(name), alarms(name, variant=variant)) for name in SETS)
        return [variant, *(each.brief() for each in results)]

    print_table(["variant", *SETS], map(table_row, VARIANTS))


def pump() -> None:
    """Gives how long before each failure the alarm began, if it was on in the last hour."""

    def warning(on: np.ndarray) -> str:
        return f"{len(on) - np.flatnonzero(onsets(on))[-1]:,} min" if on[-60:].any() else "none"

    rows = ([method, *map(warning, alarms("pump", method))] for method in METHODS)
    print_table(["method", *PUMP_RUNS], rows)


def naming() -> None:
    """Counts the detections of a bias in which the biased sensor is named first."""

    def cell(name: str, deviations: float) -> str:
        results = list(named_first(trials(name)[0], deviations))
        detected = [each for each in results if each is not None]
        return f"{sum(detected)} of {len(detected)}, of {len(results)}"

    header = ["set", "1 standard deviation", "3 standard deviations"]
    print_table(header, ([name, cell(name, 1), cell(name, 3)] for name in HEALTHY_SETS))


def _noise(frames: int, sensors: int, autocorrelation: float = 0) -> pd.DataFrame:
    white = np.random.default_rng(0).normal(size=(frames, sensors))
    rows = pd.DataFrame(white).ewm(alpha=1 - autocorrelation).mean()
    return recordings.with_regular_times(rows, "1min")


def budget() -> None:
    """Counts the false alarms a week on simulated noise of 11 sensors, at several budgets."""
    weeks = {0.25: 16, 1: 8, 7: 4}

    def cell(autocorrelation: float, budget: float) -> str:
        rows = _noise((7 * weeks[budget] + 1) * DAY, 11, autocorrelation)
        on = methods.default(rows, DAY, false_alarms_per_week=budget)
        return f"{onsets(on).sum() / weeks[budget]:.2f}"

    print_table(
        ["autocorrelation", *(f"budget {budget}" for budget in weeks)],
        ([each, *(cell(each, budget) for budget in weeks)] for each in (0, 0.9, 0.99)),
    )


def speed() -> None:
    """Times the frame that fits the model, and the frames after it, on simulated noise."""

    def table_row(sensors: int) -> list[object]:
        rows = _noise(DAY + 500, sensors)
        updates = map(methods.anomaly_alarm(rows, DAY).detector.update, rows.to_numpy())
        seconds = np.diff([time.process_time() for _ in updates])
        return [sensors, f"{np.median(seconds[DAY:]) * 1e3:.2f}", f"{seconds.max():.2f}"]

    print_table(["sensors", "ms a frame", "seconds a fit"], map(table_row, (10, 100, 1000)))


if __name__ == "__main__":
    run_table_command(__doc__, sets, rivals, ablation, pump, naming, budget, speed)
