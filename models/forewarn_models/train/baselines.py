"""The simple forecasters that training compares its own with."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from forewarn_models.arrays import Floats, Indices
from forewarn_models.forecast.series import Series
from forewarn_models.settings import HORIZON_FRAMES

Baseline = Callable[[Indices], Floats]
"""A function from rows to each sensor's forecast change over 15 frames."""


@dataclass(frozen=True)
class BaselineTuning:
    """The sizes and penalties of the baseline forecasters."""

    var_order: int = 4
    ridge_lags: int = 30

    # Each penalty is a share of a feature's sum of squares, and keeps collinear lags solvable.
    var_penalty: float = 1e-4
    ridge_penalty: float = 0.01

    max_rows: int = 30_000
    """Longer recordings are thinned to this many rows, to save time and memory."""


TUNING = BaselineTuning()


def fit_plain_ridge(series: Series, training: Indices) -> Baseline:
    """Fits a ridge regression for each sensor, on its previous 30 values minus the latest one."""

    def lags(rows: Indices) -> Floats:
        past = series.past(rows, TUNING.ridge_lags + 1)
        return (past[:, :-1] - past[:, -1:]).transpose(2, 0, 1)

    training = training[:: 1 + len(training) // TUNING.max_rows]
    changes = (series.future(training)[:, -1] - series.values[training]).T[:, :, None]
    weights = _solve_ridge(
        lags(training) * np.isfinite(changes), np.nan_to_num(changes), TUNING.ridge_penalty
    )
    return lambda rows: np.asarray((lags(rows) @ weights)[:, :, 0].T)


def fit_var(series: Series, training: Indices) -> Baseline:
    """Fits a VAR(4) model of the differences, which forecasts one frame at a time.

    It is the baseline of Villalobos, Suykens and Illarramendi, "A flexible alarm prediction system
    for smart manufacturing scenarios following a forecaster-analyzer approach".
    """
    training = training[:: 1 + len(training) // TUNING.max_rows]
    steps = np.diff(series.past(training, TUNING.var_order + 2), axis=1)
    weights = _solve_ridge(steps[:, :-1].reshape(len(steps), -1), steps[:, -1], TUNING.var_penalty)

    def forecast(rows: Indices) -> Floats:
        path = np.diff(series.past(rows, TUNING.var_order + 1), axis=1).reshape(len(rows), -1)
        for _ in range(HORIZON_FRAMES):
            path = np.hstack([path, path[:, -len(weights) :] @ weights])
        return np.asarray(
            path.reshape(len(rows), -1, series.sensors)[:, TUNING.var_order :].sum(axis=1)
        )

    return forecast


def _solve_ridge(features: Floats, targets: Floats, penalty: float) -> Floats:
    gram = features.swapaxes(-1, -2) @ features
    gram += np.eye(gram.shape[-1]) * (penalty * gram + 1e-12)
    return np.linalg.solve(gram, features.swapaxes(-1, -2) @ targets)
