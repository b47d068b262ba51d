"""The linear model's features, against a reference in NumPy. Stored weights depend on them."""

from itertools import pairwise

import numpy as np
import pytest

from forewarn_models.forecast import linear
from forewarn_models.forecast.linear import TUNING, ForecastInputs, LinearModel
from forewarn_models.forecast.series import Series
from forewarn_models.random_numbers import fixed_normal


def absence_of_trend(by_age, frames, threshold):
    steps = -np.diff(by_age[..., : 4 * frames].reshape(*by_age.shape[:2], 4, frames).mean(3))
    steps /= threshold
    smallest = np.maximum(steps.min(axis=2), -steps.max(axis=2))
    evenness = smallest / (abs(steps).max(axis=2) + 1e-9)
    return 1 - np.minimum(smallest - 1, evenness / TUNING.min_evenness - 1).clip(0, 1)[..., None]


def reference(model, inputs, hidden):
    """The features, by window, sensor and feature."""
    series, rows, scale = inputs.series, inputs.rows, model.change_scale
    shape = len(rows), series.sensors

    def as_features(changes):
        return (changes / scale).clip(-32, 32).swapaxes(1, 2)

    past = series.past(rows, linear.WINDOW_FRAMES, inputs.stride)
    by_age = ((past - past[:, -1:]) / scale)[:, ::-1].swapaxes(1, 2)
    lags = [by_age[..., new:old].mean(axis=2) for new, old in pairwise(linear.LAG_EDGES)]
    lags = np.dstack(lags).clip(-8, 8)
    neighbours = lags[:, linear._neighbour_indices(series.sensors), 2::3].reshape(*shape, -1)
    if hidden:
        changes, state = np.hsplit(series.network_features[rows], [-hidden])
        network = as_features(changes.reshape(len(rows), 3, -1))
        units = state[:, None].repeat(series.sensors, axis=1)
    else:
        angle = np.broadcast_to(2 * np.pi * series.times[rows, None] / 86_400, shape)
        level = 2 * np.arcsinh((past[:, -1] - model.centre) / model.spread)
        clock = np.sin(angle), np.cos(angle), np.full(shape, 3)
        layer = np.dstack([np.arcsinh(2 * lags), level, *clock, np.arcsinh(neighbours[..., ::2])])
        size = layer.shape[2], 12 if series.sensors > 32 else 48
        network = np.zeros((*shape, 3))
        units = np.tanh(layer @ fixed_normal(1.2 / size[0] ** 0.5, size))
    pretrained = as_features(inputs.pretrained_changes[1:].swapaxes(0, 1))
    own = pretrained, np.tanh(2 * lags[..., ::2]), lags, network, np.ones(shape)
    features = np.dstack([*own, np.tanh(neighbours / 3), units])
    return features * absence_of_trend(by_age, 3, 1.4) * absence_of_trend(by_age, 12, 2.4)


@pytest.mark.parametrize(
    ("sensors", "stride", "hidden"), [(1, 1, 0), (3, 1, 5), (11, 4, 0), (33, 1, 0)]
)
def test_features_match_the_reference(sensors, stride, hidden):
    rng = np.random.default_rng(sensors)
    values = rng.normal(size=(400, sensors)).cumsum(axis=0)
    values[300:, 0] += np.arange(100) ** 2 / 40  # a trend that grows steep
    values[100:110, -1], values[50, 0] = np.nan, 65535
    series = Series(sensors, 60, network_feature_count=hidden and 3 * sensors + hidden)
    rows, _ = series.append(1.8e9 + 60 * np.arange(400), values)
    series.network_features[:] = 30 * rng.normal(size=series.network_features.shape)
    model = LinearModel(sensors, hidden)
    model.centre, model.spread, model.change_scale = rng.uniform(1, 3, (3, sensors))
    inputs = ForecastInputs(series, rows, stride, *30 * rng.normal(size=(2, 4, 400, sensors)))
    features, expected = model.features(inputs).swapaxes(0, 1), reference(model, inputs, hidden)
    np.testing.assert_allclose(features, expected, rtol=1e-4, atol=1e-4)
    assert {0, 1} < set(features[..., linear.NETWORK_END].ravel()), "the trend fades them out"


def test_features_are_finite_when_a_constant_sensor_jumps():
    series, model = Series(1, 60), LinearModel(1)
    rows, _ = series.append(60.0 * np.arange(60), np.repeat([[0], [9e14]], 30, axis=0))
    model.spread = model.change_scale = np.array([1e-30])
    features = model.features(ForecastInputs(series, rows, 1, *np.full((2, 4, 60, 1), 1e14)))
    assert np.isfinite(features).all()
