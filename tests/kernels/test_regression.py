import numpy as np
import pytest

from forewarn_models.kernels.regression import fill_missing, find_residuals


def nearest(states, row):
    return np.nansum((states - row) ** 2, axis=1).argmin()


def filled(states, weights, row):
    missing, state = np.isnan(row), states[nearest(states, row)]
    residuals = np.nan_to_num(row - state) @ weights
    row = row.copy()
    row[missing] = state[missing] - np.linalg.solve(
        weights[missing][:, missing].T, residuals[missing]
    )
    return row


@pytest.mark.parametrize("sensors", [1, 2, 7, 33])
def test_missing_levels_and_residuals_are_as_by_numpy(sensors):
    random = np.random.default_rng(sensors)
    precision = np.linalg.inv(np.atleast_2d(np.cov(random.normal(size=(sensors, 50)))))
    states, weights = random.normal(size=(4, sensors)), precision / np.diag(precision)
    levels = random.normal(size=(60, sensors))
    # Each pattern of missing sensors lasts two rows, and the patterns go from none to all.
    levels[(random.random((30, sensors)) < np.linspace(0, 1, 30)[:, None]).repeat(2, 0)] = np.nan

    expected = [filled(states, weights, row) for row in levels]
    fill_missing(states, weights, levels)
    np.testing.assert_allclose(levels, expected, atol=1e-9)

    numbers, residuals = np.empty(60, np.int64), np.empty_like(levels)
    find_residuals(states, weights, levels, numbers, residuals)
    assert numbers.tolist() == [nearest(states, row) for row in levels]
    np.testing.assert_allclose(residuals, (levels - states[numbers]) @ weights, atol=1e-9)
