"""Compares the native forest's speed and memory with those of `rrcf` and `krcf`.

In each step, a full forest of 40 trees drops a point, inserts a new one and scores it.
"""

import multiprocessing
import resource
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor

import krcf
import numpy as np

from benchmarks.markdown import print_table, run_table_command

# `reference` is imported now, so that its memory is not counted as a forest's.
from forewarn_models.forest import DEFAULT_TREES, create_forest, reference  # noqa: F401

SIZES = ((32, 256), (150, 3000))
ROUNDS = 5
TURNS = 5
"""The two fast engines take this many turns each, since a shared machine's speed drifts."""


def create_step_function(
    engine: str, dimensions: int, slots: int
) -> Callable[[int, np.ndarray], None]:
    if engine == "krcf":
        sizes = {"dimensions": dimensions, "num_trees": DEFAULT_TREES, "sample_size": slots}
        krcf_forest = krcf.RandomCutForest(
            sizes | {"shingle_size": 1, "random_seed": 1, "output_after": 1}
        )

        def step(_count: int, point: np.ndarray) -> None:
            listed = point.tolist()
            krcf_forest.score(listed)
            krcf_forest.update(listed)

        return step
    forest = create_forest(engine, slots, dimensions)

    def step(count: int, point: np.ndarray) -> None:
        forest.insert(count % slots, point)
        forest.displacement(count % slots)

    return step


def measure(engine: str, dimensions: int, slots: int) -> tuple[float, float]:
    """Returns the CPU seconds for one point in the median round, and the forest's megabytes."""
    points_per_round = 20 if engine == "rrcf" else 1000
    rng = np.random.default_rng(0)
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    step = create_step_function(engine, dimensions, slots)
    for count in range(slots):
        step(count, rng.normal(size=dimensions))
    rounds = []
    for first in range(slots, slots + ROUNDS * points_per_round, points_per_round):
        points = rng.normal(size=(points_per_round, dimensions))
        began = time.process_time()
        for count, point in enumerate(points, first):
            step(count, point)
        rounds.append((time.process_time() - began) / points_per_round)
    kibibytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    return np.median(rounds), kibibytes * 1024 / 1e6


def measure_in_new_process(engine: str, size: tuple[int, int]) -> tuple[float, float]:
    """A process's peak memory never falls, so each forest needs its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, engine, *size).result()


def table_rows() -> Iterator[list[str]]:
    for size in SIZES:
        runs = defaultdict(list)
        for engine in [*TURNS * ["native", "krcf"], "rrcf"]:
            runs[engine].append(measure_in_new_process(engine, size))
        medians = {engine: np.median(each, axis=0) for engine, each in runs.items()}
        for engine, (seconds, megabytes) in medians.items():
            ratio = seconds / medians["native"][0]
            figures = f"{seconds * 1e6:,.0f}", f"{ratio:.1f}×", f"{megabytes:.0f}"
            yield ["{} × {}".format(*size), engine, *figures]


def table() -> None:
    print_table(
        ["dimensions × points", "engine", "µs a point", "time against ours", "MB"], table_rows()
    )


if __name__ == "__main__":
    run_table_command(__doc__, table)
