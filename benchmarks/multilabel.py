"""Measures the multi-label network against assuming that the alarms stay as they are."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from benchmarks import recordings
from benchmarks.markdown import print_table, run_table_command
from benchmarks.predictions import SAMPLE_CONFIG
from benchmarks.workspace import Workspace, temporary_workspace
from forewarn.cli.shared.machine_options import MachineOptions
from forewarn.config.loading import load_config
from forewarn.core.blocks import Frames
from forewarn.core.signals.run_state import Phase
from forewarn.history.reader import ReadOptions
from forewarn_models.predictors.rule import BoundLimit
from forewarn_models.scoring import WarningScore, auc, ends_soon, f1, is_true_soon

PRONTO_FLAG_COLUMNS = 12
NETWORK = ("--method", "multilabel", "--forecaster", "ridge")  # the network uses no forecast
HEADER = [
    *("horizon", "method", "micro F1", "macro F1", "starts: F1", "AUC", "ends: F1", "AUC"),
    *("warned", "came true", "quiet time warned"),
]


@dataclass(frozen=True)
class Predictions:
    """What a method predicted, by alarm and frame."""

    risk: np.ndarray
    end_probability: np.ndarray
    warned: np.ndarray


def predict(workspace: Workspace, rows: pd.DataFrame, alarms: list[str]) -> Predictions:
    """Runs the agent's predictions as `replay` does, whose output has no column for the ends."""
    files = (workspace.write_history(rows),)
    options = MachineOptions(config_path=None, machine=None)
    recording, monitor = options.open_with_monitor(files, ReadOptions(), workspace.bundle)
    frames = Frames.stack(list(recording.frames()))
    phases = np.full(len(frames), Phase.STEADY)
    monitor.predictions.start(frames, phases)
    made = monitor.predictions.finish(frames, phases, healthy=np.ones(len(frames), bool))
    risks, ends, warned = np.full((3, len(alarms), len(rows)), np.nan)
    for n, alarm in enumerate(alarms):
        if risk := made.risks.get(alarm):
            risks[n], ends[n] = risk.probability, risk.end_probability
            warned[n] = made.warned[alarm]
    return Predictions(risks, ends, warned > 0)


def score_cells(predictions: Predictions, on: np.ndarray, horizon: int) -> list[str]:
    """Returns the cells from "micro F1" on. AUCs are means over the alarms."""
    due = np.array([is_true_soon(each, horizon) for each in on])
    ending = np.array([ends_soon(each, horizon) for each in on])
    likely = predictions.risk >= 0.5

    def f1_and_auc(probability: np.ndarray, actual: np.ndarray, counted: np.ndarray) -> list[float]:
        aucs = [auc(p[c], a[c]) for p, a, c in zip(probability, actual, counted, strict=True)]
        return [f1(probability[counted] >= 0.5, actual[counted]), np.mean(aucs)]

    figures = [
        f1(likely, due),
        np.mean([*map(f1, likely, due)]),
        *f1_and_auc(predictions.risk, due, ~on),
        *f1_and_auc(predictions.end_probability, ending, on),
    ]
    pairs = zip(predictions.warned, on, strict=True)
    scores = [WarningScore.from_flags(*pair, horizon) for pair in pairs]
    warned, onsets, true, warnings = np.sum(
        [(len(s.leads), len(s.onsets), s.true_warnings, s.warnings) for s in scores], axis=0
    )
    return [
        *(f"{figure:.3f}" for figure in figures),
        f"{warned} of {onsets}",
        f"{true} of {warnings}",
        f"{predictions.warned[~on & ~due].mean():.0%}",
    ]


def table_rows(
    training: pd.DataFrame, test: pd.DataFrame, alarms: list[str], horizon: int, *options: str
) -> Iterator[list[object]]:
    on = test[alarms].to_numpy().T > 0
    with temporary_workspace() as workspace:
        events = [f"--event={name}" for name in alarms]
        workspace.train(training, *events, "--horizon", horizon, *NETWORK, *options)
        methods = {
            "the alarms stay as they are": Predictions(on * 1.0, ~on * 1.0, on & False),
            "the network": predict(workspace, test, alarms),
            "the network, states unknown": predict(workspace, test.drop(columns=alarms), alarms),
        }
    for name, predictions in methods.items():
        yield [horizon, name, *score_cells(predictions, on, horizon)]


def pronto() -> None:
    """Trains on one day of the flow rig, and tests on the other."""
    first, second = recordings.pronto()
    flags = list(first)[:PRONTO_FLAG_COLUMNS]
    alarms = [name for name in flags if first[name].any()]
    ignored = [name for name in first if name not in alarms and name in (*flags, "Fault")]
    days = [day.drop(columns=ignored) for day in (first, second)]
    print_table(HEADER, (row for ahead in (15, 60) for row in table_rows(*days, alarms, ahead)))


def simulator() -> None:
    """Trains on 30 days of the extruder, and tests on ten of another seed.

    Each alarm becomes an event column, so that its state can be withheld.
    """
    machine = load_config(SAMPLE_CONFIG).machines["extruder"]

    def with_alarm_columns(rows: pd.DataFrame) -> pd.DataFrame:
        limits = {name: BoundLimit(each.limit, list(rows)) for name, each in machine.alarms.items()}
        broken = {name: limit.excess(rows.to_numpy()) > 0 for name, limit in limits.items()}
        return rows.assign(**{name: flags.any(axis=1) * 1 for name, flags in broken.items()})

    periods = [with_alarm_columns(recordings.simulated(*each)) for each in ((1, 30), (11, 10))]
    setpoints = [f"--setpoint={name}" for name in machine.sensors_with_role("setpoint")]
    print_table(HEADER, table_rows(*periods, list(machine.all_alarms), 15, *setpoints))


if __name__ == "__main__":
    run_table_command(__doc__, pronto, simulator)
