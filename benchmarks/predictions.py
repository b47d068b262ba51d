"""Measures the prediction of alarms. Every threshold is chosen on the training part alone."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import recordings
from benchmarks.markdown import print_table, run_table_command
from benchmarks.workspace import temporary_workspace
from forewarn.config.loading import load_config
from forewarn_models.predictors.rule import BoundLimit, slope_filter
from forewarn_models.scoring import WarningScore, auc, is_true_soon, was_true_recently

SAMPLE_CONFIG = Path(__file__).parents[1] / "config.toml"
HORIZON, WINDOW = 15, 100
HEADER = ["warned", "warnings true", "median lead", "AUC before the alarm", "window AUC"]
SOLAR_CONFIG = """
agent.id = "solar"
devices.plc = { type = "modbus-tcp", host = "127.0.0.1" }
[machines.solar]
alarms.hot = { sensor = "s1", above = 70 }
sensors.s1 = { device = "plc", address = 1 }
sensors.s2 = { device = "plc", address = 2 }
sensors.s3 = { device = "plc", address = 3 }
sensors.s4 = { device = "plc", address = 4 }
"""


def score_cells(predicted: np.ndarray, risk: np.ndarray, on: np.ndarray) -> list[str]:
    """Returns the cells under `HEADER`.

    "window AUC" follows Villalobos, Suykens and Illarramendi, "A flexible alarm prediction system
    for smart manufacturing scenarios following a forecaster-analyzer approach". There, a window is
    positive if the alarm is on in any of its 85 past and 15 future frames.
    """
    score, due = WarningScore.from_flags(predicted, on, HORIZON), is_true_soon(on, HORIZON)
    seen = was_true_recently(on, 0, WINDOW - HORIZON - 1)
    return [
        f"{len(score.leads)} of {len(score.onsets)} ({score.warned_share:.0%})",
        f"{score.true_warnings} of {score.warnings} ({score.true_share:.0%})",
        f"{np.median(score.leads):.0f} min",
        f"{auc(risk[~on], due[~on]):.3f}",
        f"{auc(np.where(seen, 2, risk), seen | due):.3f}",
    ]


def warnings_and_risks(replayed: pd.DataFrame, alarm: str) -> tuple[np.ndarray, np.ndarray]:
    return replayed[f"predicted:{alarm}"].to_numpy() > 0, replayed[f"risk:{alarm}"].to_numpy()


def method_for(manifest: dict, alarm: str) -> str:
    return next(model["method"] for model in manifest["predictors"] if alarm in model["thresholds"])


def solar() -> None:
    rows = recordings.solar()
    early, late = recordings.split(rows)
    on = late["s1"].to_numpy() > 70

    def table_rows() -> Iterator[list[str]]:
        slope = late["s1"].rolling(8).apply(slope_filter(8, 8).dot, raw=True)
        line = (late["s1"] + HORIZON * slope).to_numpy()
        yield ["straight line", *score_cells(line > 70, 1 / (1 + np.exp((70 - line) / 20)), on)]
        with temporary_workspace() as workspace:
            config = workspace.folder / "config.toml"
            config.write_text(SOLAR_CONFIG)
            replayed = workspace.replay(rows, "--config", config)[len(early) :]
            yield ["no training", *score_cells(*warnings_and_risks(replayed, "hot"), on)]
            workspace.train(early, "--config", config)
            replayed = workspace.replay(late, "--model", workspace.bundle)
            method = method_for(workspace.manifest, "hot")
            yield [f"trained: {method}", *score_cells(*warnings_and_risks(replayed, "hot"), on)]

    print_table(["method", *HEADER], table_rows())


def simulator() -> None:
    """Trains on 30 days of seed 1, and tests on ten days each of two other seeds."""
    machine = load_config(SAMPLE_CONFIG).machines["extruder"]
    rows = pd.concat([recordings.simulated(seed, 10) for seed in (11, 12)])
    rows = recordings.with_regular_times(rows, "1min")
    with temporary_workspace() as workspace:
        workspace.train(recordings.simulated(1, 30), "--config", SAMPLE_CONFIG)
        replayed, manifest = workspace.replay(rows, "--model", workspace.bundle), workspace.manifest

    def table_row(name: str, counted: np.ndarray | slice = np.s_[:], remark: str = "") -> list[str]:
        band = BoundLimit(machine.all_alarms[name].limit, list(rows))
        on = (band.excess(rows.to_numpy()) > 0).any(axis=1)
        columns = (column[counted] for column in (*warnings_and_risks(replayed, name), on))
        return [name + remark, method_for(manifest, name), *score_cells(*columns)]

    # A broken heater also takes the die off its set-point within minutes. That is the same fault,
    # so an extra row leaves out the hour on either side of it.
    heater = rows["die_2_heater"].to_numpy() > 0
    heater_healthy = ~(was_true_recently(heater, 0, 60) | is_true_soon(heater, 60))
    table_rows = [
        *map(table_row, machine.all_alarms),
        table_row("die_off_setpoint", heater_healthy, ", heater sound"),
    ]
    print_table(["alarm", "method", *HEADER], table_rows)


if __name__ == "__main__":
    run_table_command(__doc__, solar, simulator)
