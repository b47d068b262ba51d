import numpy as np
import pytest

from forewarn_models.kernels.statistics import accumulate, running_means


def reference(values, lows, highs):
    known = ~np.isnan(values)
    low = np.fmin.reduce(lows, where=known, initial=np.nan)
    high = np.fmax.reduce(highs, where=known, initial=np.nan)
    return [np.nansum(values, axis=0), known.sum(axis=0), low, high]


@pytest.mark.parametrize("seed", range(5))
def test_groups_are_summed_as_by_numpy(seed):
    random = np.random.default_rng(seed)
    rows = random.normal(size=(3, 40, 4))
    rows[random.random(rows.shape) < 0.3] = np.nan
    ends = np.sort(random.integers(0, 41, 9))
    open_group, closed = np.repeat([[0], [0], [np.nan], [np.nan]], 4, axis=1), np.empty((4, 9, 4))
    accumulate(*rows, ends, open_group, closed)
    expected = [reference(*group) for group in np.split(rows, ends, axis=1)]
    np.testing.assert_allclose([*closed.swapaxes(0, 1), open_group], expected)


def test_a_running_mean_is_plain_at_first_and_then_exponential():
    values = np.random.default_rng(0).normal(size=(30, 2))
    expected = values.cumsum(axis=0) / np.arange(1, 31)[:, None]
    for row in range(10, 30):
        expected[row] = 0.9 * expected[row - 1] + 0.1 * values[row]
    means = np.zeros(2)
    running_means(values[:4], means, 0, 10)
    running_means(values[4:], means, 4, 10)
    np.testing.assert_allclose([*values, means], [*expected, expected[-1]])
