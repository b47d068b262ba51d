"""Measures what marking an anomaly as normal silences, and what else it hides.

The default detector runs with its default settings, as in `benchmarks.detectors`.
"""

from collections import Counter
from collections.abc import Iterator
from functools import cache

import numpy as np
import pandas as pd

from benchmarks import recordings
from benchmarks.detection import methods
from benchmarks.detection.measures import RECOVERY_ROWS, onsets
from benchmarks.detection.trials import Trial, trials
from benchmarks.markdown import print_table, run_table_command
from forewarn.core.blocks import Frames
from forewarn.core.conditions.anomalies import DetectorAlarm
from forewarn.core.records import Mark
from forewarn.core.signals.run_state import Phase
from forewarn_models.arrays import State, pack, unpack
from forewarn_models.detectors.base import MARK_LEAD_IN_FRAMES
from forewarn_models.scoring import was_true_recently

Marks = dict[Mark, np.ndarray]
FAULT_KINDS = {
    "flow_rig": list("1112223334445566"),
    "skab": [None] * 14 + ["a valve is closed"] * 20,
    "chemical_plant": [str(number) for number in range(22)],
}
"""The kind of fault in each file of a set. A file without one is never marked."""
LONG_RECORDINGS = ("waterworks", "solar", "gas_turbine", "chiller")
ROWS_BETWEEN_VISITS = 100
"""The operator comes this often, and marks the false alarms that have ended."""
BIAS_ROWS, BIAS_DEVIATIONS, BIAS_REPEATS = 40, 3, 5


def _frames(rows: pd.DataFrame) -> Frames:
    values = rows.to_numpy(float)
    counts = np.ones(values.shape, int)
    return Frames("machine", recordings.seconds_of(rows), values, values, values, counts)


def _is_on(alarm: DetectorAlarm, rows: pd.DataFrame) -> np.ndarray:
    return alarm.detect(_frames(rows), np.full(len(rows), Phase.STEADY)).active


def _spans(flags: np.ndarray) -> list[list[int]]:
    """Returns the start and the end of each run of true flags."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).tolist()


def _mark(alarm: DetectorAlarm, rows: pd.DataFrame, start: int, end: int) -> Marks:
    frames = _frames(rows[max(start - MARK_LEAD_IN_FRAMES, 0) : end])
    raised_at = frames.times[start - end] + 1
    return dict([alarm.mark_of(start, raised_at, frames)])


def _run(trial: Trial, marks: Marks) -> np.ndarray:
    alarm = methods.anomaly_alarm(trial.rows, trial.learn)
    alarm.set_marks(marks)
    return _is_on(alarm, trial.rows)


@cache
def _unmarked(name: str) -> list[np.ndarray]:
    return [_run(trial, {}) for trial in trials(name)]


def _count_cell(part: int, whole: int) -> str:
    return f"{part} of {whole}" if whole else ""


def faults() -> None:
    """Marks the anomalies of each file's fault in turn, and then runs every file of the set."""

    def cell(counts: Counter, group: str) -> str:
        silent, files, left, rows = (
            counts[group, key] for key in ("silent", "files", "left", "rows")
        )
        return f"{silent} of {files}; {left / rows:.0%}" if files else ""

    def table_row(name: str) -> list[str]:
        files = list(zip(trials(name), _unmarked(name), FAULT_KINDS[name], strict=True))
        counts = Counter()
        for marked, on, kind in files:
            alarm, marks = methods.anomaly_alarm(marked.rows, marked.learn), {}
            for start, end in _spans(on):
                if kind and marked.faulty[start:end].any():
                    marks |= _mark(alarm, marked.rows, start, end)
            for trial, before, other_kind in files if marks else ():
                if rows := before[trial.faulty].sum():
                    group = "same" if trial is marked else "like" if kind == other_kind else "other"
                    left = _run(trial, marks)[trial.faulty].sum()
                    figures = {"files": 1, "silent": not left, "rows": rows, "left": left}
                    counts.update({(group, key): int(value) for key, value in figures.items()})
        return [name, *(cell(counts, group) for group in ("same", "like", "other"))]

    header = ["set", "the marked recording", "the same kind of fault", "another fault"]
    print_table(header, map(table_row, FAULT_KINDS))


def false_alarms() -> None:
    """Marks every false alarm of a long recording soon after it ends."""

    def table_row(name: str) -> list[object]:
        (trial,), (before,) = trials(name), _unmarked(name)
        healthy = ~was_true_recently(trial.faulty, 0, RECOVERY_ROWS - 1)
        alarm, marks = methods.anomaly_alarm(trial.rows, trial.learn), {}
        after, marked_up_to = np.zeros(0, bool), 0
        for first in range(0, len(trial.rows), ROWS_BETWEEN_VISITS):
            after = np.append(after, _is_on(alarm, trial.rows[first : first + ROWS_BETWEEN_VISITS]))
            for start, end in _spans(after):
                if marked_up_to <= start and end < len(after) and healthy[start:end].all():
                    marks, marked_up_to = marks | _mark(alarm, trial.rows, start, end), end
                    alarm.set_marks(marks)
        spans = _spans(trial.faulty)
        false = [(onsets(on) & healthy).sum() for on in (before, after)]
        caught = [sum(on[a:b].any() for a, b in spans) for on in (before, after)]
        return [name, len(marks), *false, *(_count_cell(each, len(spans)) for each in caught)]

    header = [
        "set",
        "marks",
        "false, unmarked",
        "false, marked",
        "caught, unmarked",
        "caught, marked",
    ]
    print_table(header, map(table_row, LONG_RECORDINGS))


def _quiet_moments(trial: Trial, on: np.ndarray) -> Iterator[tuple[int, State]]:
    """Yields evenly spread rows near which no alarm is on, with the detector's state at each."""
    is_near = was_true_recently(on | trial.faulty, 0, MARK_LEAD_IN_FRAMES + BIAS_ROWS)
    quiet = np.flatnonzero(~is_near[trial.learn + BIAS_ROWS :]) + trial.learn
    alarm, done = methods.anomaly_alarm(trial.rows, trial.learn), 0
    for row in quiet[np.linspace(0, len(quiet) - 1, BIAS_REPEATS + 1, dtype=int)]:
        _is_on(alarm, trial.rows[done:row])
        yield (done := row), unpack(pack(alarm.state()))


def biases() -> None:
    """Marks a bias on each sensor in turn, and later adds the same bias, and others."""
    cases = {
        "the same": (1, 0),
        "twice as large": (2, 0),
        "the opposite": (-1, 0),
        "another sensor": (0, 1),
        "both sensors": (1, 1),
    }

    def table_row(name: str) -> list[str]:
        (trial,), (on,) = trials(name), _unmarked(name)
        first, *later = _quiet_moments(trial, on)
        units = BIAS_DEVIATIONS * np.diag(trial.rows[: trial.learn].std())
        alarm, counts = methods.anomaly_alarm(trial.rows, trial.learn), Counter()

        def probe(row: int, state: State, bias: np.ndarray, marks: Marks) -> np.ndarray:
            alarm.restore(state)
            alarm.set_marks(marks)
            return _is_on(alarm, trial.rows[row : row + BIAS_ROWS] + bias)

        for own, other in zip(units, np.roll(units, 1, axis=0), strict=True):
            if not (spans := _spans(probe(*first, own, {}))):
                continue
            rows = trial.rows[: first[0] + BIAS_ROWS].astype(float)
            rows.iloc[first[0] :] += own
            marks = _mark(alarm, rows, first[0] + spans[0][0], first[0] + spans[-1][1])
            for moment in later:
                for case, (of_own, of_other) in cases.items():
                    bias = of_own * own + of_other * other
                    needed = [bias, other] if of_own and of_other else [bias]
                    if all(probe(*moment, each, {}).any() for each in needed):
                        counts[case] += 1
                        counts[case, "raised"] += probe(*moment, bias, marks).any()
        return [name, *(_count_cell(counts[case, "raised"], counts[case]) for case in cases)]

    print_table(["set", *cases], map(table_row, LONG_RECORDINGS))


if __name__ == "__main__":
    run_table_command(__doc__, biases, false_alarms, faults)
