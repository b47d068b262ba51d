"""The LSTM and CNN forecasters in Keras: their layers and their fitting."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from forewarn_models.arrays import Floats, Indices
from forewarn_models.forecast.encoding import Scaling
from forewarn_models.forecast.recursive_network import FRAMES_PER_CALL
from forewarn_models.train import networks
from forewarn_models.train.dataset import Dataset, random_subset
from forewarn_models.train.networks import keras
from forewarn_models.train.options import TrainingOptions


@dataclass(frozen=True)
class ForecasterNetworkTuning:
    """The tuned numbers for fitting the forecasting networks."""

    # These two limits bound the time that training takes.
    max_training_windows: int = 20_000
    max_stopping_windows: int = 4000

    stopping_share: float = 0.15
    """The last training rows decide when to stop, so the rows that judge a network stay unseen."""

    # To limit the effect of outliers, targets are clipped at `max_target`, and the loss is linear
    # beyond `huber_delta`. Both are in units of `change_scale`.
    max_target: float = 20
    huber_delta: float = 2.0

    # The CNN's sizes are those of Villalobos, Suykens and Illarramendi (see `recursive_network`).
    cnn_filters: int = 64
    cnn_kernel_frames: int = 8
    cnn_pool_frames: int = 2


TUNING = ForecasterNetworkTuning()


def _lstm_layers(window: Any, units: int) -> Any:
    return keras.layers.LSTM(units)(window)


def _cnn_layers(window: Any, units: int) -> Any:
    filters, kernel_frames = TUNING.cnn_filters, TUNING.cnn_kernel_frames
    filtered = keras.layers.Conv1D(filters, kernel_frames, activation="relu")(window)
    pooled = keras.layers.MaxPooling1D(TUNING.cnn_pool_frames)(filtered)
    return keras.layers.Dense(units, activation="tanh")(keras.layers.Flatten()(pooled))


_LAYERS: dict[str, Callable[[Any, int], Any]] = {"lstm": _lstm_layers, "cnn": _cnn_layers}


def fit_network(name: str, data: Dataset, scaling: Scaling, options: TrainingOptions) -> Any:
    """Returns a trained Keras model that outputs 5 frames of changes and then its hidden state."""

    def examples(rows: Indices, max_rows: int) -> tuple[Floats, Floats]:
        rows = random_subset(rows, max_rows, options.seed)
        past = data.series.past(rows, options.window)
        changes = (data.series.future(rows, FRAMES_PER_CALL) - past[:, -1:]) / scaling.change_scale
        targets = np.nan_to_num(changes).clip(-TUNING.max_target, TUNING.max_target)
        return scaling.encode(past), targets.reshape(len(rows), -1)

    networks.reseed(options.seed)
    window = keras.Input((options.window, 2 * len(data.sensors)))
    hidden = _LAYERS[name](window, options.units)
    outputs = FRAMES_PER_CALL * len(data.sensors)
    changes = keras.layers.Dense(outputs, kernel_initializer="zeros")(hidden)
    fitting_rows, stopping_rows = np.split(
        data.split[0], [int(len(data.split[0]) * (1 - TUNING.stopping_share))]
    )
    training = examples(fitting_rows[:-FRAMES_PER_CALL], TUNING.max_training_windows)
    stopping = examples(stopping_rows, TUNING.max_stopping_windows)
    loss = keras.losses.Huber(TUNING.huber_delta)
    networks.fit(keras.Model(window, changes), loss, training, stopping, options.epochs, name)
    return keras.Model(window, keras.layers.Concatenate()([changes, hidden]))
