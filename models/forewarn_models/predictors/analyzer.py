"""The pretrained analyzer: a network that gives the chance that a sensor crosses its limit."""

from dataclasses import dataclass, field

import numpy as np

from forewarn_models.arrays import Floats
from forewarn_models.forecast.corrected import stride_for
from forewarn_models.forecast.forecaster import ForecastWindow
from forewarn_models.forecast.linear import WINDOW_FRAMES
from forewarn_models.network import Network, packaged_network
from forewarn_models.predictors.base import Risk, sigmoid
from forewarn_models.predictors.rule import BoundLimit, DistanceToLimit
from forewarn_models.settings import HORIZON_FRAMES

WARNING_THRESHOLD = 0.3
"""The calibrated risk at which to warn. About half of such warnings come true, if not all within
one horizon. A higher threshold leaves many alarms with too short a warning."""
RELEASE_SHARE = 0.75
"""A sensor that stays near its limit keeps some risk, which must not hold a warning for hours."""
SATURATED_LOGIT = -4.0
"""A risk of 2%, for a sensor that reached exactly its limit over two horizons ago and has not
passed it since. It probably cannot, like a valve that is fully open."""


@dataclass(frozen=True)
class AnalyzerTuning:
    """The tuned numbers of `encode`. The network must be trained again if one changes."""

    newest_blocks: int = 16
    """The newest blocks of the past are given one by one."""
    group_blocks: int = 6
    """All blocks are also given as the mean and the maximum of each group of this many."""
    forecast_points: int = 5
    min_step: float = 0.01
    """This share of the margin is added to the mean step, which is divided by and logged."""
    max_input: float = 5
    """Inputs are clipped to this, which a limit reaches at about 5,000 margins away."""


TUNING = AnalyzerTuning()


def encode(past: Floats, forecast: Floats, margin: Floats) -> Floats:
    """Returns the network's inputs, which have no unit. Each argument is by case and frame.

    `past` and `forecast` are the distance beyond the limit, which is negative inside it. The
    horizon is the length of `forecast`, and the past is averaged in blocks that grow with it.
    """
    past = np.ascontiguousarray(past)  # so that means round alike for any number of cases
    cases, horizon = forecast.shape
    stride = stride_for(horizon)
    points = np.arange(1, TUNING.forecast_points + 1) * horizon // TUNING.forecast_points - 1
    points = np.maximum(points, 0)
    unit, now = margin[:, -1:], past[:, -1:]
    blocks = past[:, -WINDOW_FRAMES * stride :].reshape(cases, WINDOW_FRAMES, stride)
    groups = blocks.reshape(cases, -1, TUNING.group_blocks * stride)
    newest = past[:, -TUNING.newest_blocks - 1 :]
    step = abs(newest[:, 1:] - newest[:, :-1]).mean(axis=1, keepdims=True) + TUNING.min_step * unit
    forecast, margin = forecast[:, points], margin[:, points]
    levels = np.hstack([now, groups.max(axis=2)])
    changes = (
        np.hstack([blocks[:, -TUNING.newest_blocks :].mean(2), groups.mean(2), forecast]) - now
    )
    ratios = np.hstack([levels / unit, 2 * changes / unit, forecast / margin, now / step])
    sizes = np.hstack(
        [margin[:, :-1] / unit, step / unit, np.full_like(unit, horizon / HORIZON_FRAMES)]
    )
    # The signs tell a sensor that rests exactly on its limit from one that is just beyond it.
    inputs = np.hstack([np.arcsinh(2 * ratios) / 2, np.log(sizes) / 2, np.sign(levels)])
    return np.asarray(inputs.clip(-TUNING.max_input, TUNING.max_input), np.float32)


@dataclass(frozen=True)
class PretrainedAnalyzer:
    """A predictor of a limit alarm that needs no training on the device.

    A small network judges each sensor against each end of the band, from the distance to it in the
    past and in the forecast. It was trained on generated signals only, by
    `forewarn_models.pretrain`. The alarm's risk is the highest of its results.

    Cost: one network call, of 8,000 multiplications for each sensor and end.
    Weakness: it learns of the other sensors only through the forecast.
    """

    alarm: str
    limit: BoundLimit
    horizon: int
    network: Network = field(default_factory=lambda: packaged_network("analyzer"))

    def assess(self, window: ForecastWindow) -> dict[str, Risk]:
        limit = self.limit
        past = limit.excess_by_side(window.past)
        forecast = limit.excess_by_side(window.forecast[:, : self.horizon])
        margin = np.broadcast_to(window.margin[:, : self.horizon, limit.columns], forecast.shape)
        cases = (
            each.swapaxes(2, 3).reshape(-1, each.shape[2])
            for each in (past, forecast, margin + 1e-30)
        )
        logits = self.network(encode(*cases)).reshape(len(past), len(window.past), -1)
        saturated = (past[:, :, : -2 * self.horizon].max(axis=2) == 0) & (past.max(axis=2) == 0)
        logits = np.where(saturated, SATURATED_LOGIT, logits).max(axis=0)
        distance = DistanceToLimit(limit, window, self.horizon)
        probabilities = np.where(distance.known, sigmoid(logits.astype(float)), np.nan)
        return {self.alarm: distance.risk(probabilities)}
