"""Prints this platform's forest scores and network outputs as JSON, for `platforms.py` to compare.

The arguments are bundle folders. Reading a bundle also checks each network's known output.
"""

import json
import platform
import sys
from importlib import metadata
from pathlib import Path

import numpy as np

from forewarn_models.bundle import Bundle
from forewarn_models.forecast.pretrained import CONTEXT_FRAMES, PretrainedForecaster
from forewarn_models.forest import create_forest
from forewarn_models.network import packaged_network
from forewarn_models.predictors import analyzer

WINDOWS, POINTS, SLOTS, DIMENSIONS = 20, 2000, 256, 32


def exact_random_array(*shape: int) -> np.ndarray:
    """Returns random numbers made from integers, which are identical on every platform."""
    return np.random.RandomState(0).randint(-2000, 2000, shape) / 1024


def forest_scores() -> list[float]:
    forest, scores = create_forest("native", SLOTS, DIMENSIONS, seed=1), []
    points = exact_random_array(POINTS, DIMENSIONS)
    for count, point in enumerate(points):
        forest.insert(count % SLOTS, point)
        scores.append(forest.displacement(count % SLOTS))
    probes = np.empty(POINTS)
    forest.probe_many(points, probes)
    return [*scores, *probes]


def network_outputs(folder: Path) -> dict[str, list[float]]:
    bundle = Bundle.read(folder)
    networks = {f"{folder.name}/{name}": bundle.network(name) for name in bundle.networks}
    return {
        name: network(exact_random_array(WINDOWS, *network.shape[1:])).ravel().tolist()
        for name, network in networks.items()
    }


def pretrained_outputs() -> dict[str, list[float]]:
    past = exact_random_array(WINDOWS, CONTEXT_FRAMES).cumsum(axis=1)
    forecasts = PretrainedForecaster().forecast(past, np.full(WINDOWS, CONTEXT_FRAMES))
    inputs = analyzer.encode(past, past[:, -15:], np.full((WINDOWS, 15), 8.0))
    logits = packaged_network("analyzer")(inputs)
    return {"forecaster": forecasts.ravel().tolist(), "analyzer": logits.ravel().tolist()}


if __name__ == "__main__":
    outputs = pretrained_outputs()
    for folder in sys.argv[1:]:
        outputs |= network_outputs(Path(folder))
    runtime = "ai_edge_litert" if "ai_edge_litert" in sys.modules else "tflite_runtime"
    about = [
        platform.machine(),
        platform.python_version(),
        f"{runtime.replace('_', '-')} {metadata.version(runtime)}",
    ]
    json.dump({"about": about, "forest": forest_scores(), "networks": outputs}, sys.stdout)
