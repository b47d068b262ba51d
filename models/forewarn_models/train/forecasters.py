"""The training of the forecasters, and the choice of the best on the later part of the data."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from forewarn_models.arrays import Floats, Indices, pack
from forewarn_models.forecast.encoding import Scaling
from forewarn_models.forecast.pretrained import AT_15_FRAMES, PretrainedForecaster, pieces_of
from forewarn_models.forecast.recursive_network import FRAMES_PER_CALL, RecursiveForecaster
from forewarn_models.scoring import rmse, skill
from forewarn_models.train import baselines, networks
from forewarn_models.train.dataset import Dataset, batches, random_subset
from forewarn_models.train.hindcast import Hindcast
from forewarn_models.train.networks import keras
from forewarn_models.train.options import TrainingOptions


@dataclass(frozen=True)
class ForecasterTrainingTuning:
    """The tuned numbers for training and comparing forecasters."""

    # These three limits bound the time that training takes.
    max_training_windows: int = 20_000
    max_validation_windows: int = 4000
    max_comparison_rows: int = 5000

    stopping_share: float = 0.15
    """The last training rows decide when to stop, so the rows that judge a network stay unseen."""
    max_network_error_ratio: float = 0.99
    """A network is used only if it brings the error below this share of the agent's own."""

    # To limit the effect of outliers, targets are clipped at `max_target`, and the loss is linear
    # beyond `huber_delta`. Both are in units of `change_scale`.
    max_target: float = 20
    huber_delta: float = 2.0

    # The CNN's sizes are those of Villalobos, Suykens and Illarramendi (see `recursive`).
    cnn_filters: int = 64
    cnn_kernel_frames: int = 8
    cnn_pool_frames: int = 2


TUNING = ForecasterTrainingTuning()


def choose_forecaster(
    data: Dataset, scaling: Scaling, options: TrainingOptions
) -> tuple[Hindcast, dict[str, float]]:
    """Returns the best forecaster's hindcast, and every forecaster's score.

    A score is the RMSE at 15 frames, divided by that of repeating the last value.
    """
    training, validation = data.split
    rows = validation[:: 1 + len(validation) // TUNING.max_comparison_rows]
    truth = data.changes(rows)
    scores = {"persistence": 1.0}
    for name, fit in (("var", baselines.fit_var), ("plain ridge", baselines.fit_plain_ridge)):
        scores[name] = skill(fit(data.series, training)(rows) - truth, truth)

    pretrained = PretrainedForecaster()
    pieces = pieces_of(len(rows), len(data.sensors))
    alone = np.vstack([pretrained(data.series, rows[piece])[0, AT_15_FRAMES] for piece in pieces])
    scores["pretrained alone"] = skill(alone - truth, truth)
    best = Hindcast.run("ridge", data, options.window)
    scores["ridge"] = skill(best.errors(rows), truth)
    score_to_beat = (
        np.inf if options.forecaster else TUNING.max_network_error_ratio * scores["ridge"]
    )
    for name in (name for name in _LAYERS if options.forecaster in (None, name)):
        model = _train_network(name, data, scaling, options)
        network = RecursiveForecaster(
            networks.as_network(model), scaling, options.window, options.units
        )
        row_batches = batches(np.arange(data.series.size))
        data.series.network_features = np.vstack(
            [network.network_features(data.series, part) for part in row_batches]
        )
        at_15_frames = slice(2 * len(data.sensors), 3 * len(data.sensors))
        network_changes = data.series.network_features[rows, at_15_frames]
        scores[f"{name} alone"] = skill(network_changes - truth, truth)
        challenger = Hindcast.run(name, data, options.window, options.units)
        scores[name] = skill(challenger.errors(rows), truth)
        if not scores[name] >= score_to_beat:
            best, score_to_beat = challenger, scores[name]
            best.files = networks.convert_to_tflite("forecaster", model)
    best.files["forecaster.npz"] = pack(best.ridge.state())
    return best, scores


def reference_errors(hindcast: Hindcast) -> list[float]:
    """Returns each sensor's held-out RMSE at 15 frames, which drift is measured against."""
    return [float(error) for error in np.nan_to_num(rmse(hindcast.errors(hindcast.data.split[1])))]


def _lstm_layers(window: Any, units: int) -> Any:
    return keras.layers.LSTM(units)(window)


def _cnn_layers(window: Any, units: int) -> Any:
    filters, kernel_frames = TUNING.cnn_filters, TUNING.cnn_kernel_frames
    filtered = keras.layers.Conv1D(filters, kernel_frames, activation="relu")(window)
    pooled = keras.layers.MaxPooling1D(TUNING.cnn_pool_frames)(filtered)
    return keras.layers.Dense(units, activation="tanh")(keras.layers.Flatten()(pooled))


_LAYERS: dict[str, Callable[[Any, int], Any]] = {"lstm": _lstm_layers, "cnn": _cnn_layers}


def _train_network(name: str, data: Dataset, scaling: Scaling, options: TrainingOptions) -> Any:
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
    validation = examples(stopping_rows, TUNING.max_validation_windows)
    loss = keras.losses.Huber(TUNING.huber_delta)
    networks.fit(keras.Model(window, changes), loss, training, validation, options.epochs, name)
    return keras.Model(window, keras.layers.Concatenate()([changes, hidden]))
