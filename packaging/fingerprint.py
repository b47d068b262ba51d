"""Prints what this platform's C code and networks compute, as JSON for `platforms.py` to compare.

The arguments are a file from `kernel_calls.py`, and then bundle folders. Reading a bundle also
checks each network's known output.
"""

import hashlib
import json
import pickle
import platform
import sys
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path

import numpy as np
from kernel_calls import Call, all_kernels

from forewarn_models.bundle import Bundle
from forewarn_models.forecast.pretrained import CONTEXT_FRAMES, PretrainedForecaster
from forewarn_models.forest import create_forest
from forewarn_models.network import packaged_network
from forewarn_models.predictors import analyzer

WINDOWS, POINTS, SLOTS, DIMENSIONS = 20, 2000, 256, 32


def exact_random_array(*shape: int) -> np.ndarray:
    """Returns random numbers made from integers, which are identical on every platform."""
    return np.random.RandomState(0).randint(-2000, 2000, shape) / 1024


def digest(results: Iterable[object]) -> str:
    """Returns a hash of every bit of these results, except for the sign and payload of a NaN.

    x86 and ARM set those differently.
    """
    hashed = hashlib.sha256()
    for array in map(np.array, results):
        if array.dtype.kind == "f":
            array[np.isnan(array)] = np.nan
        hashed.update(array.tobytes())
    return hashed.hexdigest()


def kernel_digests(calls: list[Call]) -> dict[str, str]:
    """Repeats the calls. Returns a hash of what each kernel returned and left in its arguments."""
    digests = {}
    for name, kernel in all_kernels().items():
        if not (own_calls := [arguments for called, arguments in calls if called == name]):
            sys.exit(f"The recorded command never calls the kernel {name}.")
        digests[name] = digest(
            result for arguments in own_calls for result in (kernel(*arguments), *arguments)
        )
    return digests


def forest_digest() -> str:
    """Returns a hash of a forest's scores, its saved form, and the probes of a loaded copy."""
    forest, scores = create_forest("native", SLOTS, DIMENSIONS, seed=1), []
    points = exact_random_array(POINTS, DIMENSIONS)
    for count, point in enumerate(points):
        forest.insert(count % SLOTS, point)
        scores.append(forest.displacement(count % SLOTS))
    saved, probes = np.frombuffer(forest.save(), np.uint32), np.empty(POINTS)
    loaded = create_forest("native", SLOTS, DIMENSIONS)
    loaded.load(saved)
    loaded.freeze()
    loaded.probe_many(points, probes)
    return digest([scores, saved, probes])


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
    calls, *bundles = map(Path, sys.argv[1:])
    digests = kernel_digests(pickle.loads(calls.read_bytes())) | {"forest": forest_digest()}
    outputs = pretrained_outputs()
    for folder in bundles:
        outputs |= network_outputs(folder)
    runtime = "ai_edge_litert" if "ai_edge_litert" in sys.modules else "tflite_runtime"
    about = [
        platform.machine(),
        platform.python_version(),
        f"{runtime.replace('_', '-')} {metadata.version(runtime)}",
    ]
    json.dump({"about": about, "kernels": digests, "networks": outputs}, sys.stdout)
