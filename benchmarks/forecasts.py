"""Measures forecasts 15 frames ahead, as their RMSE over that of repeating the last value."""

import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import recordings
from benchmarks.markdown import print_table, run_table_command
from forewarn.core.blocks import Assessments
from forewarn.core.monitor import MachineMonitor
from forewarn.core.pipeline import Pipeline
from forewarn_models.forecast.pretrained import AT_15_FRAMES, CONTEXT_FRAMES, PretrainedForecaster
from forewarn_models.forecast.series import Series
from forewarn_models.network import BatchedTfliteNetwork
from forewarn_models.scoring import skill

RECORDINGS = {
    "solar": recordings.solar,
    "pump-1": lambda: recordings.pump("0_0_1"),
    "pump-3": lambda: recordings.pump("0_0_3"),
    "extruder": recordings.extruder,
}
ROOT = Path(__file__).parents[1]
NETWORK_FILES = {
    "Forewarn's network, int8": ROOT / "models/forewarn_models/pretrained/forecaster.tflite",
    "the same before quantising": ROOT / "build/pretrained/forecaster.float.tflite",
}
FIRST_DAY = slice(64, 1440)
SAMPLED_WINDOWS = 6000
"""How many windows of each recording the networks are compared on, since Chronos-Bolt is slow."""
Method = Callable[[Series, np.ndarray], np.ndarray]
"""A function from a series and one row of it to each sensor's change over the next 15 frames."""


def agent_forecasts(rows: pd.DataFrame) -> list[np.ndarray]:
    """Returns the forecasts and margins of an agent with the default settings."""
    pipeline = Pipeline([MachineMonitor("m", recordings.machine_for(rows))])
    made = {
        pd.Timestamp(each.frame.time, unit="s"): [*each.forecast[-1], *each.margin[-1]]
        for block in pipeline.run(recordings.samples_of(rows, "m"))
        if isinstance(block, Assessments)
        for each in block
        if each.forecast is not None
    }
    both = pd.DataFrame.from_dict(made, orient="index").reindex(rows.index.floor("min"))
    return np.hsplit(both.to_numpy(), 2)


def untrained() -> None:
    """Runs each whole recording through the agent's pipeline, with no bundle."""

    def table_row(name: str) -> list[str]:
        rows = RECORDINGS[name]()
        forecast, margin = agent_forecasts(rows)
        later = rows.reindex(rows.index + pd.Timedelta(minutes=15)).to_numpy()
        errors, changes, cells = forecast - later, later - rows.to_numpy(), [name]
        for part in (slice(len(recordings.split(rows)[0]), None), FIRST_DAY):
            covered = (abs(errors) <= margin)[part][np.isfinite(errors[part])]
            cells += [f"{skill(errors[part], changes[part]):.3f}", f"{covered.mean():.1%}"]
        return cells

    header = ["data", "last 30%", "in interval", "frames 64 to 1,440", "in interval"]
    print_table(header, map(table_row, RECORDINGS))


def chronos_bolt() -> tuple[Method, int]:
    """Returns the median of Chronos-Bolt tiny, given the same past, and its size in bytes."""
    import torch
    from chronos import BaseChronosPipeline

    torch.set_num_threads(1)
    chronos = BaseChronosPipeline.from_pretrained("amazon/chronos-bolt-tiny")

    def method(series: Series, row: np.ndarray) -> np.ndarray:
        past = series.past(row, CONTEXT_FRAMES)[0].T
        known = np.arange(CONTEXT_FRAMES, 0, -1) <= series.run_length[row].T
        context = torch.tensor(np.where(known, past - past[:, -1:], np.nan), dtype=torch.float32)
        return chronos.predict_quantiles(context, 15, [0.5])[0][:, -1, 0].numpy()

    return method, sum(each.nbytes for each in chronos.model.parameters())


def methods() -> Iterator[tuple[str, Method, int]]:
    for name, file in NETWORK_FILES.items():
        model = PretrainedForecaster(BatchedTfliteNetwork(file.read_bytes()))
        yield name, lambda *at, run=model: run(*at)[0, AT_15_FRAMES, 0], file.stat().st_size
    yield "Chronos-Bolt tiny", *chronos_bolt()


def networks() -> None:
    """Compares networks alone, with no ridge, on evenly spaced rows of the last 30%."""
    samples = []
    for load in RECORDINGS.values():
        series, first = recordings.as_series(load())
        rows = np.arange(first, series.size)
        rows = rows[:: 1 + len(rows) * series.sensors // SAMPLED_WINDOWS]
        changes = series.future(rows)[:, -1] - series.values[rows]
        samples.append((series, rows, np.where(series.ready(rows), changes, np.nan)))

    def table_row(name: str, method: Method, size: int) -> list[str]:
        ratios, seconds = [], []
        for series, rows, changes in samples:
            began = time.process_time()
            forecasts = np.array([method(series, row) for row in rows[:, None]])
            seconds.append((time.process_time() - began) / len(rows))
            ratios.append(f"{skill(forecasts - changes, changes):.3f}")
        return [name, *ratios, f"{size / 1e6:.2f}", f"{1000 * seconds[1]:.1f}"]

    header = ["network", *RECORDINGS, "MB", "ms a frame of 51 sensors"]
    print_table(header, (table_row(*each) for each in methods()))


if __name__ == "__main__":
    run_table_command(__doc__, untrained, networks)
