"""The training of the ResNet predictor and its OpenMax layer.

The architecture is from Ismail Fawaz et al., "Deep learning for time series classification: a
review".
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.stats import weibull_min

from forewarn_models.arrays import Flags, Floats, Indices, State, pack
from forewarn_models.bundle import Model
from forewarn_models.predictors.resnet import ResnetAnalyzer, encode_with_forecast, openmax_features
from forewarn_models.train import networks
from forewarn_models.train.context import Candidate, TrainingContext
from forewarn_models.train.dataset import batches
from forewarn_models.train.networks import keras

layers, ops = keras.layers, keras.ops


@dataclass(frozen=True)
class ResnetTrainingTuning:
    """The tuned numbers for training the ResNet and fitting OpenMax."""

    # With more than `full_size_events` events, each gets fewer windows, to bound the total time.
    max_training_windows: int = 8000
    max_stopping_windows: int = 3000
    full_size_events: int = 2

    # The shares of the windows taken from before an onset, and from periods with no alarm due.
    positive_share: float = 1 / 4
    negative_share: float = 2 / 3

    kernel_frames: tuple[int, ...] = (8, 5, 3)
    """The lengths of each block's three convolutions, as in Ismail Fawaz et al."""
    batch_norm_momentum: float = 0.9
    """Keras's default needs thousands of batches to settle, and training here is shorter."""
    min_feature_spread: float = 0.05
    """This is added to each feature's spread, so that a near-constant one does not dominate."""
    tail_windows: int = 20
    """The Weibull distribution is fitted to this many of a class's largest distances."""
    max_weibull_shape: float = 50
    """This bounds the shape when those distances are nearly equal, so that powers stay finite."""
    tail_scale_factor: float = 1.5
    """The tail is moved out by this factor, so that the training windows count as familiar."""


TUNING = ResnetTrainingTuning()


def train_candidate(context: TrainingContext, event: str, name: str) -> Candidate | None:
    """Trains a ResNet for the event. Returns None if a part of the data has too few examples."""
    data, options = context.data, context.options
    share = min(1, TUNING.full_size_events / len(data.events))

    def sample(rows: Indices, max_rows: int) -> Indices:
        positives = int(share * max_rows * TUNING.positive_share)
        negatives = int(share * max_rows * TUNING.negative_share)
        return context.sample_rows(event, rows, positives, negatives)

    def examples(rows: Indices) -> tuple[Floats, Floats]:
        event_ahead = data.event_ahead(event, rows, options.horizon)
        targets = np.stack(
            [event_ahead.any(axis=1), (event_ahead.argmax(axis=1) + 1) / options.horizon], 1
        )
        inputs = encode_with_forecast(context.hindcast.windows_at(rows), context.scaling)
        return inputs, targets.astype(np.float32)

    fitting_rows, stopping_rows = context.stopping_split([event])
    fitting_rows = sample(fitting_rows, TUNING.max_training_windows)
    stopping_rows = sample(stopping_rows, TUNING.max_stopping_windows)
    labels = context.labels(event, fitting_rows)
    can_be_judged = context.labels(event, context.usable_rows(data.split[1])).any()
    if min(labels.sum(), (~labels).sum()) < 2 or not len(stopping_rows) or not can_be_judged:
        return None
    training, stopping = examples(fitting_rows), examples(stopping_rows)
    networks.reseed(options.seed)
    model = _build_network(training[0].shape[1:], options.filters)
    networks.fit(model, _loss, training, stopping, options.epochs, f"resnet for {event}")

    network = networks.as_network(model)
    seen_features = np.concatenate(
        [openmax_features(inputs, network(inputs)) for inputs, _ in (training, stopping)]
    )
    openmax = _fit_openmax(seen_features, np.concatenate([labels, stopping[1][:, 0] > 0]))
    analyzer = ResnetAnalyzer(event, network, openmax, context.scaling, options.horizon)
    probabilities = np.full(data.series.size, np.nan)
    for rows in batches(data.split[1]):
        probabilities[rows] = analyzer.assess(context.hindcast.windows_at(rows))[event].probability
    return Candidate(
        Model(name=name, method="resnet", outputs=(event,)),
        lambda: {f"{name}.npz": pack(openmax), **networks.convert_to_tflite(name, model)},
        probabilities,
        int(data.split[1][0]),
    )


def _build_network(shape: tuple[int, ...], filters: int) -> Any:
    """Returns a network of three residual blocks. The last two have twice `filters` filters."""
    tensor = window = keras.Input(shape)
    for width in (filters, 2 * filters, 2 * filters):
        shortcut = _batch_normalise(layers.Conv1D(width, 1)(tensor))
        for kernel in TUNING.kernel_frames:
            tensor = _batch_normalise(layers.Conv1D(width, kernel, padding="same")(tensor))
            tensor = layers.ReLU()(
                tensor + shortcut if kernel == TUNING.kernel_frames[-1] else tensor
            )
    pooled = layers.GlobalAveragePooling1D()(tensor)
    return keras.Model(window, layers.Concatenate()([layers.Dense(2)(pooled), pooled]))


def _batch_normalise(tensor: Any) -> Any:
    return layers.BatchNormalization(momentum=TUNING.batch_norm_momentum)(tensor)


def _loss(targets: Any, outputs: Any) -> Any:
    """Returns the cross-entropy of whether the alarm occurs, plus the squared error of when."""
    classification_loss = ops.binary_crossentropy(targets[:, 0], outputs[:, 0], from_logits=True)
    return classification_loss + targets[:, 0] * (targets[:, 1] - outputs[:, 1]) ** 2


def _fit_openmax(features: Floats, labels: Flags) -> State:
    spreads = features.std(axis=0) + TUNING.min_feature_spread
    means, shapes, scales = [], [], []
    for members in (features[~labels] / spreads, features[labels] / spreads):
        means.append(members.mean(axis=0))
        distances = np.linalg.norm(members - means[-1], axis=1)
        tail = np.sort(distances)[-TUNING.tail_windows :] + 1e-6
        shape, _, scale = weibull_min.fit(tail, floc=0)
        shapes.append(min(shape, TUNING.max_weibull_shape))
        scales.append(TUNING.tail_scale_factor * scale)
    fitted = {"spreads": spreads, "means": means, "shapes": shapes, "scales": scales}
    return {name: np.array(values) for name, values in fitted.items()}
