"""The regression's kernels, against NumPy's linear algebra."""

import numpy as np
import pytest

from forewarn_models.forecast.linear import predict
from forewarn_models.kernels import least_squares

each_size = pytest.mark.parametrize(("windows", "size"), [(1, 1), (7, 16), (30, 43), (90, 79)])


def random(*shape):
    return np.random.default_rng(sum(shape)).normal(size=shape).astype(np.float32)


def lower_triangle(matrices):
    return np.ascontiguousarray(matrices[:, *np.tril_indices(matrices.shape[1])])


@each_size
def test_predictions_match_a_product_and_do_not_depend_on_other_windows(windows, size):
    features, weights = random(3, windows, size), random(3, size, 15)
    predictions = predict(features, weights)
    np.testing.assert_allclose(predictions.T, features @ weights, atol=1e-4)
    assert (predict(features[:, :1].copy(), weights) == predictions[:, :1]).all()


@each_size
def test_the_equations_decay_and_take_weighted_windows(windows, size):
    features, targets = random(3, windows, size), random(15, windows, 3).astype(float)
    weights, decay = abs(random(windows, 3)).astype(float), np.array([1, 0.9, 0.5])
    square, moments = random(3, size, size), random(3, size, 15)
    weighted = (features * weights.T[..., None]).swapaxes(1, 2)
    expected_gram = lower_triangle(decay[:, None, None] * square + weighted @ features)
    expected_moments = decay[:, None, None] * moments + weighted @ targets.T
    least_squares.accumulate(
        features, targets, weights, decay, gram := lower_triangle(square), moments
    )
    np.testing.assert_allclose(gram, expected_gram, atol=1e-4)
    np.testing.assert_allclose(moments, expected_moments, atol=1e-4)


@each_size
@pytest.mark.parametrize("unused", [0, 5])
def test_the_solution_matches_numpy_s(windows, size, unused):
    features, moments = random(3, windows, size + unused), random(3, size + unused, 15)
    square, penalties = (
        features.swapaxes(1, 2) @ features,
        0.01 + abs(random(3, size).astype(float)),
    )
    weights = np.empty((3, size, 15), np.float32)
    least_squares.solve(lower_triangle(square), moments, penalties, 1e-4, weights)
    used = square[:, :size, :size].astype(float)
    used += np.eye(size) * (used * penalties[:, None] + 1e-4)
    np.testing.assert_allclose(weights, np.linalg.solve(used, moments[:, :size]), 1e-4, 1e-5)


def test_equations_of_the_wrong_size_are_refused():
    with pytest.raises(IndexError):
        least_squares.solve(random(1, 9), random(1, 3, 15), np.ones((1, 3)), 1, random(1, 3, 15))
