"""The training of the pretrained analyzer, on the pretrained forecaster's forecasts."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from forewarn_models.arrays import Floats, interpolation_matrix
from forewarn_models.forecast.pretrained import CONTEXT_FRAMES, LEADS, PretrainedForecaster
from forewarn_models.predictors.analyzer import encode
from forewarn_models.pretrain.windows import Windows, endless_windows
from forewarn_models.settings import HORIZON_FRAMES, MAX_HORIZON_FRAMES
from forewarn_models.train import networks
from forewarn_models.train.networks import keras


@dataclass(frozen=True)
class AnalyzerTrainingTuning:
    """The tuned numbers of the analyzer's training."""

    layers: int = 2
    units: int = 64
    learning_rate: float = 0.003
    batches: int = 6000
    default_horizon_share: float = 0.5
    """The share of batches with a horizon of 15 frames. The others have one of 1 to 120."""

    # A limit is placed this many margins above the last value: at the sinh of a normal variate.
    # It must not depend on what follows, or the network would learn a wrong probability.
    distance_mean: float = 0.6
    distance_sigma: float = 1

    exact_limit_share: float = 0.05
    """This share of the limits is exactly the last value, and as many are the window's highest
    value. Users set limits at round numbers, where sensors often rest or saturate."""


TUNING = AnalyzerTrainingTuning()


def train(batches: int, forecaster: PretrainedForecaster, rng: np.random.Generator) -> Any:
    """Returns a Keras model from `encode`'s inputs to the logit of a crossing."""
    ahead = np.ones((1, HORIZON_FRAMES))
    input_size = encode(np.ones((1, CONTEXT_FRAMES)), ahead, ahead).shape[1]
    hidden = [keras.layers.Dense(TUNING.units, activation="relu") for _ in range(TUNING.layers)]
    model = keras.Sequential([keras.Input((input_size,)), *hidden, keras.layers.Dense(1)])
    loss = keras.losses.BinaryCrossentropy(from_logits=True)
    examples = (_examples(windows, forecaster, rng) for windows in endless_windows(rng))
    networks.fit_stream(model, loss, examples, batches, TUNING.learning_rate, "analyzer")
    return model


def _examples(
    windows: Windows, forecaster: PretrainedForecaster, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Returns the inputs for a random horizon and random limits, and whether each is crossed."""
    past, horizon = windows.past, HORIZON_FRAMES
    if rng.random() > TUNING.default_horizon_share:
        horizon = int(rng.integers(1, MAX_HORIZON_FRAMES + 1))
    outputs = forecaster.forecast(past, np.full(len(past), CONTEXT_FRAMES))
    to_every_frame = interpolation_matrix(LEADS, np.arange(1, horizon + 1)).T
    forecast, margin = (outputs @ to_every_frame).transpose(1, 0, 2)
    margin += 1e-6
    distance = rng.normal(TUNING.distance_mean, TUNING.distance_sigma, (len(past), 1))
    limit = np.sinh(distance) * margin[:, -1:]
    kind = rng.random(limit.shape)
    limit = np.where(kind < TUNING.exact_limit_share, 0, limit)
    limit = np.where(kind > 1 - TUNING.exact_limit_share, past.max(axis=1, keepdims=True), limit)
    crossed = (windows.future[:, :horizon] > limit).any(axis=1, keepdims=True)
    return encode(past - limit, forecast - limit, margin), np.asarray(crossed, np.float32)
