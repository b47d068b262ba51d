"""The training of the pretrained forecasting network."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from forewarn_models.arrays import Floats, Indices
from forewarn_models.forecast.pretrained import CONTEXT_FRAMES, LEADS, QUANTILES, encode
from forewarn_models.forecast.series import WARM_UP_FRAMES
from forewarn_models.pretrain.windows import Windows, endless_windows
from forewarn_models.settings import HORIZON_FRAMES
from forewarn_models.train import networks
from forewarn_models.train.networks import keras


@dataclass(frozen=True)
class PretrainingTuning:
    """The tuned numbers of the forecaster's training."""

    layers: int = 4
    units: int = 256
    learning_rate: float = 0.002
    batches: int = 50_000
    short_past_share: float = 0.25
    """The share of windows that are cut short, as they are after a start or a long gap."""

    # Errors are measured in the whole signal's typical change, as an RMSE over a recording is, and
    # not in each window's scale. A window's weight is the ratio of the two, within these limits.
    min_weight: float = 0.01
    max_weight: float = 10

    huber_delta: float = 0.5
    """The loss of the expected change is linear beyond this, to limit the effect of jumps."""
    max_target: float = 50
    far_lead_weight: float = 0.3
    """The weight of leads beyond 15 frames, whose errors are larger."""


TUNING = PretrainingTuning()


def train(batches: int, rng: np.random.Generator) -> Any:
    """Returns a Keras model from `encode`'s inputs to the changes and their two quantiles."""
    input_size = encode(np.zeros((1, CONTEXT_FRAMES)), np.ones(1, int))[0].shape[1]
    hidden = [keras.layers.Dense(TUNING.units, activation="relu") for _ in range(TUNING.layers)]
    output = keras.layers.Dense(3 * len(LEADS), kernel_initializer="zeros")
    model = keras.Sequential([keras.Input((input_size,)), *hidden, output])
    examples = (_examples(windows, rng) for windows in endless_windows(rng))
    networks.fit_stream(model, _loss, examples, batches, TUNING.learning_rate, "forecaster")
    return model


def _examples(windows: Windows, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Returns inputs and targets. The last column of the targets is the weight."""
    inputs, scale = encode(windows.past, _known_frames(len(windows.past), rng))
    targets = windows.future[:, LEADS - 1] / np.where(scale, scale, np.inf)
    targets = targets.clip(-TUNING.max_target, TUNING.max_target)
    weight = abs(scale) / (windows.typical_change + 1e-9)
    weight = weight.clip(TUNING.min_weight, TUNING.max_weight) * (scale != 0)
    return inputs, np.hstack([targets, weight], dtype=np.float32)


def _known_frames(windows: int, rng: np.random.Generator) -> Indices:
    """Returns the length of each window, of which some are cut short."""
    known, short = np.full(windows, CONTEXT_FRAMES), int(TUNING.short_past_share * windows)
    known[:short] = np.exp(rng.uniform(np.log(WARM_UP_FRAMES), np.log(CONTEXT_FRAMES), short))
    return known


def _loss(targets: Any, outputs: Any) -> Any:
    """Returns the Huber loss of the expected change plus the pinball loss of each quantile."""
    ops = keras.ops
    changes, weight = targets[:, :-1], targets[:, -1:]
    error, *quantile_errors = ((changes - each) * weight for each in ops.split(outputs, 3, axis=1))
    quadratic_part = ops.minimum(abs(error), TUNING.huber_delta)
    loss = quadratic_part * (abs(error) - quadratic_part / 2)
    for quantile, miss in zip(QUANTILES, quantile_errors, strict=True):
        loss += ops.maximum(quantile * miss, (quantile - 1) * miss)
    return ops.mean(loss * np.where(LEADS > HORIZON_FRAMES, TUNING.far_lead_weight, 1.0), axis=1)
