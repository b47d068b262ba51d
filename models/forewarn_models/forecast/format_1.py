"""The migration of a ridge regression from format 1 of learned state and of bundles.

That ridge forecast the whole change. Its first two features were trend lines, and its intervals
were multiples of the recent steps. Today's ridge forecasts the pretrained network's error, and its
first three features are that network's forecast.
"""

import numpy as np

from forewarn_models.arrays import Floats, Indices, State, interpolation_matrix, nest_states
from forewarn_models.forecast.intervals import IntervalCalibration
from forewarn_models.forecast.linear import PRETRAINED_END
from forewarn_models.settings import HORIZON_FRAMES

_TREND_FEATURES = 2
_INTERVAL_KEYS = ("widths", "errors", "kept", "level")
_NOW_AND_NETWORK_LEADS = np.array([0, 5, 10, 15])
_TO_EVERY_FRAME = interpolation_matrix(_NOW_AND_NETWORK_LEADS, 1 + np.arange(HORIZON_FRAMES))
_CANCELLING_WEIGHTS = -_TO_EVERY_FRAME[:, 1:].T
"""Weights that subtract the pretrained forecast, exactly so at 5, 10 and 15 frames."""
_CANCELLING_ROWS = 10
"""The equations hold those weights as firmly as this many rows would, until real rows arrive."""


def is_format_1(ridge: State) -> bool:
    return "widths" in ridge


def migrate_ridge(old: State) -> State:
    """Returns a ridge that forecasts as the old one did, except during a steep trend.

    The network forecasts those. The intervals start from the network's own.
    """
    new = {key: array for key, array in old.items() if key not in _INTERVAL_KEYS}
    for key in ("linear/weights", "fits"):
        new[key] = _replace_trend_features(old[key], -2)
        new[key][..., :PRETRAINED_END, :] = _CANCELLING_WEIGHTS
    new["moments"] = _replace_trend_features(old["moments"], -2)
    new["gram"] = _replace_trend_features(_replace_trend_features(old["gram"], -2), -1)
    pretrained = slice(PRETRAINED_END)
    new["moments"][:, pretrained] = _CANCELLING_ROWS * _CANCELLING_WEIGHTS
    new["gram"][:, pretrained, pretrained] = _CANCELLING_ROWS * np.eye(PRETRAINED_END)
    return new | nest_states(intervals=IntervalCalibration(len(old["gram"])).state())


def compact_ridge(ridge: State, scored: Indices) -> State:
    """Returns the ridge with only half of each Gram matrix, and its fits only where `scored`."""
    if "gram" not in ridge or ridge["gram"].ndim != 3:
        return ridge
    rows, columns = np.tril_indices(ridge["gram"].shape[1])
    fits = ridge["fits"][..., scored].transpose(1, 2, 0, 3)
    return ridge | {"gram": ridge["gram"][:, rows, columns], "fits": fits}


def _replace_trend_features(array: Floats, axis: int) -> Floats:
    """Returns the array with zeros for the pretrained features in place of the trend lines."""
    kept = np.delete(array, range(_TREND_FEATURES), axis)
    return np.insert(kept, [0] * PRETRAINED_END, 0, axis)
