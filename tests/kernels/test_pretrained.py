"""The pretrained forecaster's inputs and outputs, against a reference in NumPy."""

from itertools import pairwise

import numpy as np
import pytest

from forewarn_models.forecast.pretrained import CONTEXT_FRAMES, LEADS, TUNING, PretrainedForecaster
from forewarn_models.forecast.series import Series

OUTPUTS = 3 * len(LEADS)


def reference(past, known_frames):
    """The inputs and the scales, for windows that are by window and frame."""
    deviations, newest = past - past[:, -1:], slice(-TUNING.recent_frames, None)
    sizes = np.sort(abs(deviations[:, newest]))
    bound = TUNING.max_deviation * sizes[:, -1 - TUNING.ignored_outliers, None]
    deviations = deviations.clip(-bound, bound)
    squares = deviations**2
    power = squares[:, -TUNING.scale_frames :].mean(1) + TUNING.whole_window_share * squares.mean(1)
    scale = np.copysign(np.sqrt(power), deviations[:, newest].sum(axis=1))[:, None]
    scaled = deviations / np.where(scale, scale, 1)

    edges = np.cumsum([0, *(length for count, length in TUNING.blocks for _ in range(count))])
    means = np.add.reduceat(scaled, edges[:-1], axis=1) / np.diff(edges)
    steps = np.diff(scaled)
    recent_step = abs(steps[:, newest]).mean(axis=1, keepdims=True) + TUNING.min_step
    details = np.hstack([scaled[:, newest], steps[:, newest]]) / recent_step
    by_age = [abs(steps[:, ::-1][:, new:old]).mean(1) for new, old in pairwise(TUNING.step_ages)]
    known_share = np.minimum(known_frames + 1, CONTEXT_FRAMES) / CONTEXT_FRAMES
    sizes = np.column_stack([*(np.array(by_age[::-1]) + TUNING.min_step), known_share])
    inputs = np.hstack([means, np.arcsinh(details) / 2, 1 + np.log(sizes) / 2])
    return inputs.clip(-TUNING.max_input, TUNING.max_input), scale


def test_inputs_and_forecasts_match_the_reference():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(700, 6)).cumsum(axis=0) * [1, 1e-25, 1e12, 0, 1, 1]
    values[:, 4] = values[:, 4].round()
    values[rng.random(700) < 0.02, 5], values[600:620, 0] = 65535, np.nan
    series, given = Series(6, 1), []
    rows = series.append(np.arange(700.0), values)[0][::7]
    forecaster = PretrainedForecaster(lambda inputs: given.append(inputs) or inputs[:, :OUTPUTS])
    forecasts = forecaster(series, rows)

    past = series.past(rows, CONTEXT_FRAMES).swapaxes(1, 2).reshape(-1, CONTEXT_FRAMES)
    inputs, scale = reference(past, series.run_length[rows].ravel())
    np.testing.assert_allclose(given[0], inputs[scale[:, 0] != 0], atol=2e-5)
    inputs[scale[:, 0] != 0] = given[0]
    changes, low, high = np.split((inputs[:, :OUTPUTS] * scale).T, 3)
    expected = np.reshape([changes, abs(high - low) / 2], forecasts.shape)
    np.testing.assert_allclose(forecasts, expected, rtol=1e-5)


def test_a_row_beyond_the_series_is_refused():
    series = Series(1, 1)
    series.append(np.zeros(1), np.ones((1, 1)))
    with pytest.raises(IndexError):
        PretrainedForecaster()(series, np.array([-1]))
