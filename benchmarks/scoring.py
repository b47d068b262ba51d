"""Times anomaly scoring beside River's half-space trees and scikit-learn's isolation forest.

Every model learns one simulated day of 11 sensors, has its default settings, and scores the days
that follow. Only the whole detector goes on learning.
"""

import time
from collections.abc import Callable, Sequence

import numpy as np
from river.anomaly import HalfSpaceTrees
from sklearn.ensemble import IsolationForest

from benchmarks import recordings
from benchmarks.detection.methods import anomaly_alarm
from benchmarks.markdown import print_table, run_table_command
from forewarn_models.detectors.residual.tuning import TUNING
from forewarn_models.forest import create_forest

LEARN, BLOCK, ROUNDS = 1440, 2000, 5
MAX_ROUND_S = 1
ROWS = recordings.simulated(11, 10).iloc[:, :11]
VALUES = np.ascontiguousarray((ROWS - ROWS[:LEARN].mean()) / ROWS[:LEARN].std())

Model = tuple[Callable[[Sequence], object], Sequence]
"""A function that scores a block of points, and all the points in the form that it takes."""


def forest() -> Model:
    model = create_forest("native", TUNING.forest_points, VALUES.shape[1], TUNING.trees)
    for slot, row in enumerate(np.linspace(0, LEARN - 1, TUNING.forest_points, dtype=int)):
        model.insert(slot, VALUES[row])
    return lambda points: model.probe_many(points, np.empty(len(points))), VALUES


def half_space_trees() -> Model:
    """River has no method for blocks. Its trees want values from 0 to 1, in a dict."""
    low, high = VALUES[:LEARN].min(axis=0), VALUES[:LEARN].max(axis=0)
    points = [dict(enumerate(row)) for row in ((VALUES - low) / (high - low)).tolist()]
    model = HalfSpaceTrees(seed=0)
    for point in points[:LEARN]:
        model.learn_one(point)
    return lambda block: [model.score_one(point) for point in block], points


def isolation_forest() -> Model:
    return IsolationForest(random_state=0).fit(VALUES[:LEARN]).score_samples, VALUES


def whole_detector() -> Model:
    detector = anomaly_alarm(ROWS, LEARN).detector
    detector.detect(VALUES[:LEARN])
    return detector.detect, VALUES


def forest_on_shuffled_points() -> Model:
    """Neighbouring points then take different paths, which is the worst case for a block."""
    score, points = forest()
    return score, np.random.default_rng(0).permutation(points)


def microseconds(create: Callable[[], Model], size: int) -> float:
    """Returns the CPU time for one point, in the median of some rounds."""
    (score, points), rounds = create(), []
    for start in range(LEARN, LEARN + ROUNDS * BLOCK, BLOCK):
        began, end = time.process_time(), start
        while end < start + BLOCK and time.process_time() - began < MAX_ROUND_S:
            # The clock is read seldom, since it takes longer than some of the models.
            for first in range(end, end := end + max(size, 100), size):
                score(points[first : first + size])
        rounds.append((time.process_time() - began) / (end - start))
    return 1e6 * np.median(rounds)


MODELS = {
    "Forewarn's forest, 40 trees": forest,
    "the same, with the points shuffled": forest_on_shuffled_points,
    "River's half-space trees, 10 trees": half_space_trees,
    "scikit-learn's isolation forest, 100 trees": isolation_forest,
    "Forewarn's whole detector": whole_detector,
}


def table() -> None:
    print_table(
        ["model", "µs a point, one at a time", f"in blocks of {BLOCK:,}"],
        (
            [name, *(f"{microseconds(create, size):,.1f}" for size in (1, BLOCK))]
            for name, create in MODELS.items()
        ),
    )


if __name__ == "__main__":
    run_table_command(__doc__, table)
