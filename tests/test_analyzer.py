"""Tests of the pretrained analyzer and its calibration."""

import numpy as np
import pytest

from forewarn_models.forecast.forecaster import ForecastWindow
from forewarn_models.predictors.analyzer import WARNING_THRESHOLD, PretrainedAnalyzer
from forewarn_models.predictors.calibration import RiskCalibration
from forewarn_models.predictors.rule import BoundLimit
from forewarn_models.scoring import is_true_soon
from forewarn_models.settings import Limit


def random_walks(count, horizon):
    """Windows of random walks that end at 0, with ideal forecasts, and what followed them."""
    walks = np.random.default_rng(0).normal(size=(count, 384 + horizon, 1)).cumsum(axis=1)
    past, future = np.split(walks - walks[:, 383:384], [384], axis=1)
    margin = np.broadcast_to(1.645 * np.sqrt(np.arange(1, horizon + 1))[:, None], future.shape)
    return ForecastWindow(past, 0 * future, margin, np.ones((count, 1), bool)), future


def risk(window, **ends):
    limit = BoundLimit(Limit(("a",), **ends), ["a"])
    return PretrainedAnalyzer("x", limit, window.forecast.shape[1]).assess(window)["x"].probability


@pytest.mark.parametrize("horizon", [5, 15, 120])
@pytest.mark.parametrize("sigmas", [0.5, 1.2, 4])
def test_the_risk_is_the_chance_of_a_crossing(horizon, sigmas):
    window, future = random_walks(500, horizon)
    distance = sigmas * horizon**0.5
    crossed = (future > distance).any(axis=1).mean()
    assert risk(window, high=distance).mean() == pytest.approx(crossed, abs=0.1)


def test_the_nearer_end_of_a_band_sets_the_risk():
    window, _ = random_walks(20, 15)
    assert (risk(window, low=-2, high=50) == risk(window, low=-2)).all()
    assert (risk(window, low=-50, high=2) == risk(window, high=2)).all()


def test_a_constant_sensor_is_at_risk_only_beyond_its_limit():
    zeros = np.zeros((1, 48, 1))
    window = ForecastWindow(zeros, zeros[:, :15], zeros[:, :15], np.ones((1, 1), bool))
    assert risk(window, high=1) < 0.01 and risk(window, low=1) > 0.99
    assert risk(window, low=0) < WARNING_THRESHOLD, "resting exactly on the limit is no approach"


def calibrated(raw, states):
    return RiskCalibration(15).update(np.full(len(states), raw), np.array(states, float))


@pytest.mark.parametrize("raw", [0.1, 0.6])
def test_calibration_brings_the_risk_to_the_share_of_alarms_that_come(raw):
    on = np.random.default_rng(0).random(20_000) < 0.025
    share = is_true_soon(on, 15)[~on].mean()
    assert calibrated(raw, on.tolist())[-5000:].mean() == pytest.approx(share, abs=0.04)


def test_calibration_lowers_the_odds_by_a_factor_of_7_at_most():
    assert calibrated(0.5, [False] * 5000)[-1] == pytest.approx(1 / 8.4, abs=0.01)


@pytest.mark.parametrize("state", [np.nan, True], ids=["unknown", "on"])
def test_calibration_learns_only_while_the_alarm_is_known_to_be_off(state):
    assert calibrated(0.5, [state] * 200) == pytest.approx(0.5)
