"""The filling of missing values, against a row-by-row reference in NumPy."""

import numpy as np

from forewarn_models.kernels import gaps


def reference(values, continues):
    values, seen, runs = values.copy(), abs(values) < 1e15, np.zeros(values.shape, int)
    for row, missing in enumerate(~seen):
        runs[row] = runs[row - 1] + 1 if continues[row] else 1
        values[row, missing] = values[row - 1, missing] if row else 0
        seen_recently = seen[max(0, row - 5) : row + 1].any(axis=0)
        runs[row, missing & (~seen_recently | (runs[row] == 1))] = 0
    return values, seen, runs


def test_values_flags_and_run_lengths_match_the_reference():
    rng = np.random.default_rng(0)
    values, continues = rng.normal(size=(400, 4)), rng.random(400) < 0.95
    missing = rng.random(values.shape) < [0, 0.1, 0.7, 1]
    values[missing] = rng.choice([np.nan, np.inf, -1e15], missing.sum())
    expected = reference(values, continues)
    columns = values, np.zeros(values.shape, bool), np.zeros(values.shape, np.uint16)
    for first, end in (0, 1), (1, 150), (150, 400):
        gaps.fill(*(each[:end] for each in columns), continues[first:end], 5, 1e15)
    np.testing.assert_equal(columns, expected)


def test_a_run_length_stops_growing_before_it_overflows():
    values, runs = np.ones((70_000, 1)), np.zeros((70_000, 1), np.uint16)
    gaps.fill(values, np.zeros(values.shape, bool), runs, np.ones(70_000, bool), 5, 1e15)
    assert runs[-1] == runs.max() == 60_001
