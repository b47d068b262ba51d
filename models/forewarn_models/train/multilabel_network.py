"""The multi-label network in Keras: its layers, its loss and its fitting.

A row of its outputs or targets is by frame and then event, where frame 0 is the whole horizon.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from forewarn_models.arrays import Flags, Floats
from forewarn_models.train import networks
from forewarn_models.train.networks import keras
from forewarn_models.train.options import TrainingOptions

layers, ops = keras.layers, keras.ops
_OUTPUT_LAYERS = ("segment", "steps")


@dataclass(frozen=True)
class MultiLabelNetworkTuning:
    """The tuned numbers for fitting the multi-label network."""

    epoch_factor: int = 2
    """This network trains for this many times the epochs of the others."""
    prior_windows: float = 0.5
    """This is added to each count of windows, so that the odds from the counts are finite."""
    probability_margin: float = 1e-6
    """Probabilities are kept this far from 0 and 1, so that the loss is finite."""
    step_loss_weight: float = 2
    """The weight of the loss on when an event occurs, relative to the loss on whether it does."""
    shrinkage_factors: tuple[float, ...] = (0, 0.25, 0.5, 0.75, 1)
    """The factors to try on what was learned about an event. The first must be 0."""


TUNING = MultiLabelNetworkTuning()


def fit_network(
    training: tuple[Floats, Floats],
    stopping: tuple[Floats, Floats],
    setpoints: list[int],
    options: TrainingOptions,
) -> Any:
    """Returns a Keras model that is fitted on `training`, and stopped and shrunk by `stopping`."""
    inputs, targets = training[0], training[1].reshape(len(training[1]), 1 + options.horizon, -1)
    weights = _positive_weights(targets[:, 0])
    present_states = np.s_[:, options.window - 1, -len(weights) :]
    base_logits = _base_logits(inputs[present_states], targets, weights)
    networks.reseed(options.seed)
    model = _build_network(inputs.shape[1:], setpoints, base_logits, options.units)
    loss, epochs = _build_loss(weights), TUNING.epoch_factor * options.epochs
    networks.fit(model, loss, training, stopping, epochs, "multilabel")
    before_start = (stopping[0][present_states] < 0) & (stopping[1][:, : len(weights)] > 0)
    _shrink(model, loss, *stopping, before_start)
    return model


def _positive_weights(due: Floats) -> Floats:
    """Returns the weight of each event's positive windows: -log(their share), but at least 1."""
    shares = due.mean(axis=0)
    return np.maximum(-np.log(np.where(shares > 0, shares, 1)), 1).astype(np.float32)


def _base_logits(states: Floats, targets: Floats, weights: Floats) -> Floats:
    """Returns the best logits that follow from an event's present state alone.

    They are by state (off, on, unknown), frame and event. `targets` is by window, frame and event,
    and the encoded `states` by window and event.
    """
    due = targets[:, :1]
    positive, negative = targets.copy(), due - targets
    positive[:, :1], negative[:, :1] = weights * due, 1 - due
    logits = []
    for counted in (states < 0, states > 0, np.ones_like(states, bool)):
        positives, negatives = (
            np.sum(each, axis=0, where=counted[:, None]) + TUNING.prior_windows
            for each in (positive, negative)
        )
        logits.append(np.log(positives / negatives))
    return np.array(logits, np.float32)


def _build_network(
    shape: tuple[int, ...], setpoints: list[int], base_logits: Floats, units: int
) -> Any:
    """Returns the encoder-decoder network.

    In Zhang et al., "Multi-label Prediction in Time Series Data using Deep Neural Networks", the
    LSTMs have one unit for each label. These are wider, and dense layers project them onto the
    labels.

    The outputs for single steps have their own dense layer. If they shared the layer for the whole
    segment (the horizon), all would be high whenever an event is due, and none would show when.

    Both layers are added to `base_logits`, which expect the alarms to stay as they are. So the
    network has only to learn when they do not.
    """
    horizon, labels = base_logits.shape[1] - 1, base_logits.shape[2]
    window = keras.Input(shape)
    _, *memory = layers.LSTM(units, return_state=True)(window[:, :-horizon])
    channels = [window[:, -horizon:, n : n + 1] for n in setpoints or [0]]
    decoded = layers.LSTM(units, return_sequences=True)(ops.concatenate(channels, 2), memory)
    pooled = ops.sum(decoded, axis=1, keepdims=True) / horizon**0.5
    learned = [
        layers.Dense(labels, name=name)(source)
        for name, source in zip(_OUTPUT_LAYERS, (pooled, decoded), strict=True)
    ]
    # The base is flat, since the converter fails on constants of one column, as for one event.
    if_off, if_on, if_unknown = base_logits.reshape(3, -1)
    state = layers.Flatten()(layers.RepeatVector(1 + horizon)(window[:, -horizon - 1, -labels:]))
    is_on, is_off = ops.relu(state), ops.relu(-state)
    base = is_on * (if_on - if_unknown) + is_off * (if_off - if_unknown) + if_unknown
    return keras.Model(window, ops.sigmoid(layers.Flatten()(ops.concatenate(learned, 1)) + base))


def _build_loss(weights: Floats) -> Any:
    """Returns the loss function, given the weight of each event's positive windows.

    The loss is the weighted cross-entropy on the whole segment, plus the cross-entropy on the steps
    of positive segments. It is by window and event.
    """
    margin = TUNING.probability_margin

    def loss(targets: Any, outputs: Any) -> Any:
        by_frame_and_event = -1, targets.shape[1] // len(weights), len(weights)
        targets, outputs = (ops.reshape(each, by_frame_and_event) for each in (targets, outputs))
        truth, probability = targets[:, 0], ops.clip(outputs[:, 0], margin, 1 - margin)
        segment = -weights * truth * ops.log(probability) - (1 - truth) * ops.log(1 - probability)
        steps = ops.mean(ops.binary_crossentropy(targets[:, 1:], outputs[:, 1:]), axis=1)
        return segment + TUNING.step_loss_weight * weights * truth * steps

    return loss


def _shrink(model: Any, loss: Any, inputs: Floats, targets: Floats, before_start: Flags) -> None:
    """Scales each event's output weights by the factor that gives the lowest loss on these windows.

    With few onsets, a single epoch is enough to overfit, so stopping early is not enough. A factor
    of 0 leaves only the base logits. Any other must do better than that in the windows before the
    event starts, since a quiet period alone would reward any network that happens to stay low.
    """
    variables = [each for name in _OUTPUT_LAYERS for each in model.get_layer(name).weights]
    fitted = [variable.numpy() for variable in variables]

    def scale(factors: Floats | float) -> None:
        for variable, values in zip(variables, fitted, strict=True):
            variable.assign(values * factors)

    losses = []
    for factor in TUNING.shrinkage_factors:
        scale(factor)
        outputs = networks.as_network(model)(inputs).astype(np.float32)
        losses.append(np.asarray(loss(targets, outputs)))
    start_losses = np.sum(losses, axis=1, where=before_start)
    allowed = start_losses < start_losses[0]
    allowed[0] = True
    best = np.where(allowed, np.mean(losses, axis=1), np.inf).argmin(axis=0)
    scale(np.take(TUNING.shrinkage_factors, best))
