"""The measures of an anomaly detector, pooled over the trials of a set."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from benchmarks import recordings
from benchmarks.detection.trials import DAY, Trial
from forewarn.formatting import SECONDS_PER_UNIT
from forewarn_models.scoring import f1, was_true_recently

RECOVERY_ROWS = 30
"""A row is not healthy if there was a fault within this many rows, itself included."""
QUIET_ROWS = 15
"""An alarm is a new one if none was on in this many rows before it."""


@dataclass(frozen=True)
class Measures:
    """How often a detector's alarm was on in faulty and in healthy rows."""

    faults: int
    caught: int
    fault_on: float
    healthy_on: float
    false_a_week: float
    f1: float

    def cells(self) -> list[str]:
        found = [f"{self.caught} of {self.faults}", f"{self.fault_on:.0%}"]
        return [
            *(found if self.faults else ["", ""]),
            f"{self.healthy_on:.1%}",
            f"{self.false_a_week:.2f}",
        ]

    def brief(self) -> str:
        """Returns the share of faulty time, or else the alarms a week, and that of healthy time."""
        first = f"{self.fault_on:.0%}" if self.faults else f"{self.false_a_week:.2f}"
        return f"{first}; {self.healthy_on:.1%}"


HEADER = ["faults caught", "of faulty time", "of healthy time", "false a week"]
"""The meaning of `Measures.cells`."""


def onsets(on: np.ndarray) -> np.ndarray:
    return on & ~was_true_recently(on, 1, QUIET_ROWS)


def measure(
    name: str, trials: Sequence[Trial], alarms: Sequence[np.ndarray], held_out: bool = False
) -> Measures | None:
    """Returns the measures of a set, or of its rows that were not tuned on, if it has any."""
    faults = caught = false = weeks = 0
    pooled = []
    for trial, on in zip(trials, alarms, strict=True):
        row = np.arange(len(on))
        judged = (row >= trial.learn) & ~(trial.tuned_on & held_out)
        if name == "pump":  # The runs end at a failure, whose start is not labelled.
            judged &= row < len(on) - DAY
        # SKAB's own protocol allows no time for recovery.
        recovery = 0 if name == "skab" else RECOVERY_ROWS - 1
        faulty, healthy = trial.faulty & judged, ~was_true_recently(trial.faulty, 0, recovery)
        fault_numbers = np.cumsum(faulty & ~was_true_recently(faulty, 1, 1))
        faults += fault_numbers[-1]
        caught += len(set(fault_numbers[on & faulty]))
        false += (onsets(on) & healthy & judged).sum()
        weeks += (healthy & judged).sum() * recordings.step_of(trial.rows) / SECONDS_PER_UNIT["w"]
        pooled.append(np.array([on, faulty, healthy])[:, judged])
    on, faulty, healthy = np.hstack(pooled)
    if not len(on):
        return None
    fault_on = on[faulty].mean() if faults else 0
    return Measures(faults, caught, fault_on, on[healthy].mean(), false / weeks, f1(on, faulty))
