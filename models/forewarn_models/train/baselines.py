"""The simple forecasters that any other has to beat. Each gives the change at 15 frames."""

from collections.abc import Callable

import numpy as np

from forewarn_models.arrays import Floats, Indices
from forewarn_models.forecast.series import HORIZON, Series

Baseline = Callable[[Indices], Floats]
VAR_ORDER = 4
RIDGE_LAGS = 30


def plain_ridge(series: Series, training: Indices) -> Baseline:
    """For each sensor, a ridge regression on its own last 30 values, less the last one."""

    def lags(rows: Indices) -> Floats:
        past = series.past(rows, RIDGE_LAGS + 1)
        return (past[:, :-1] - past[:, -1:]).transpose(2, 0, 1)

    training = training[:: 1 + len(training) // 30_000]
    changes = (series.future(training)[:, -1] - series.values[training]).T[:, :, None]
    weights = _solve(lags(training) * np.isfinite(changes), np.nan_to_num(changes), 0.01)
    return lambda rows: np.asarray((lags(rows) @ weights)[:, :, 0].T)


def var(series: Series, training: Indices) -> Baseline:
    """The forecaster-analyzer paper's VAR(4) on differences, run forward step by step."""
    training = training[:: 1 + len(training) // 30_000]
    steps = np.diff(series.past(training, VAR_ORDER + 2), axis=1)
    weights = _solve(steps[:, :-1].reshape(len(steps), -1), steps[:, -1], 1e-4)

    def forecast(rows: Indices) -> Floats:
        path = np.diff(series.past(rows, VAR_ORDER + 1), axis=1).reshape(len(rows), -1)
        for _ in range(HORIZON):
            path = np.hstack([path, path[:, -len(weights) :] @ weights])
        return np.asarray(path.reshape(len(rows), -1, series.sensors)[:, VAR_ORDER:].sum(axis=1))

    return forecast


def _solve(features: Floats, targets: Floats, penalty: float) -> Floats:
    gram = features.swapaxes(-1, -2) @ features
    gram += np.eye(gram.shape[-1]) * (penalty * gram + 1e-12)
    return np.linalg.solve(gram, features.swapaxes(-1, -2) @ targets)
