"""Measures the models' CPU time and size, on one thread and simulated data."""

import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from msgspec import structs

from benchmarks import recordings
from benchmarks.markdown import print_table, run_table_command
from benchmarks.predictions import SAMPLE_CONFIG
from benchmarks.workspace import temporary_workspace
from forewarn.config.loading import load_config
from forewarn.core.blocks import Samples
from forewarn.core.monitor import MachineMonitor
from forewarn.core.pipeline import Pipeline
from forewarn.history.reader import HistoryTable
from forewarn.history.recording import Recording
from forewarn.history.training_data import build_dataset, limit_labeller
from forewarn_models.bundle import Bundle
from forewarn_models.predictors.loading import LIMIT_METHODS
from forewarn_models.train.bundling import train
from forewarn_models.train.options import METHODS, TrainingOptions

MACHINE = load_config(SAMPLE_CONFIG).machines["extruder"]


def bundle_with_every_method(file: Path) -> Bundle:
    """Returns a bundle with the LSTM and every predictor, at their default sizes.

    One epoch of training is enough, since the cost of running a model does not depend on it.
    """
    frames = Recording(HistoryTable([file]), "extruder", MACHINE).frames()
    data = build_dataset(MACHINE, map(limit_labeller(MACHINE), frames), optional_events=True)
    data = replace(data, events={"die_2_heater": data.events["die_2_heater"]})
    base = train(replace(data, events={}), TrainingOptions(forecaster="lstm", epochs=1))
    models, files = [], dict(base.files)
    for method in (each for each in METHODS if each not in LIMIT_METHODS):  # limits run anyway
        bundle = train(data, TrainingOptions(forecaster="ridge", methods=(method,), epochs=1))
        (model,) = bundle.manifest.predictors
        models.append(structs.replace(model, name=method))
        model_files = (name for name in bundle.files if name.startswith(model.name))
        files |= {name.replace(model.name, method): bundle.files[name] for name in model_files}
    return Bundle(structs.replace(base.manifest, predictors=tuple(models)), files)


def frame() -> None:
    """Measures the time for one frame, including the detector and the occasional refits."""
    rows = recordings.simulated(11, 10)
    with temporary_workspace() as workspace:
        bundle = bundle_with_every_method(workspace.write_history(rows))

    def table_row(name: str, bundle: Bundle | None) -> list[str]:
        pipeline, seconds = Pipeline([MachineMonitor("extruder", MACHINE, bundle)]), []
        for count, values in enumerate(rows.to_numpy()[:4000]):
            began = time.thread_time()
            pipeline.feed(Samples("extruder", np.array([60.0 * count]), slice(None), values[None]))
            seconds.append(time.thread_time() - began)
        costs = 1000 * np.array(seconds[2000:])
        size = sum(map(len, bundle.files.values())) if bundle else 0
        return [name, f"{costs.mean():.2f}", f"{np.quantile(costs, 0.99):.2f}", f"{size / 1e6:.2f}"]

    header = ["models", "ms a frame", "99th percentile", "MB on disk"]
    print_table(header, [table_row("no bundle", None), table_row("one of each", bundle)])


if __name__ == "__main__":
    run_table_command(__doc__, frame)
