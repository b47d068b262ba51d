"""Trains the packaged networks again, on generated signals."""

from pathlib import Path

import click
import numpy as np

from forewarn_models.forecast.pretrained import PretrainedForecaster
from forewarn_models.network import BatchedTfliteNetwork
from forewarn_models.pretrain import analyzer, forecaster
from forewarn_models.train import networks


def pretrain(forecaster_batches: int, analyzer_batches: int, seed: int) -> dict[str, bytes]:
    """Returns both networks' files by name: each with int8 weights, and with floats to compare."""
    rng = np.random.default_rng(seed)
    networks.reseed(seed)
    files = networks.convert_to_tflite(
        "forecaster", forecaster.train(forecaster_batches, rng), None
    )
    trained = PretrainedForecaster(BatchedTfliteNetwork(files["forecaster.tflite"]))
    rng = np.random.default_rng(seed + 1)
    networks.reseed(seed + 1)
    model = analyzer.train(analyzer_batches, trained, rng)
    return files | networks.convert_to_tflite("analyzer", model, None)


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@click.option("--seed", default=0, show_default=True)
def main(folder: Path, seed: int) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    files = pretrain(forecaster.TUNING.batches, analyzer.TUNING.batches, seed)
    for name, data in files.items():
        (folder / name).write_bytes(data)


if __name__ == "__main__":
    main()
