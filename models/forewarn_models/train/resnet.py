"""The ResNet of Ismail Fawaz et al., "Deep learning for time series classification: a review"."""

from typing import Any

from forewarn_models.train.networks import keras

layers = keras.layers


def build(shape: tuple[int, ...], filters: int) -> Any:
    """Three residual blocks of `filters`, twice and twice as many; gives two logits."""
    flow = window = keras.Input(shape)
    for width in (filters, 2 * filters, 2 * filters):
        shortcut = _normalised(layers.Conv1D(width, 1)(flow))
        for kernel in (8, 5, 3):
            flow = _normalised(layers.Conv1D(width, kernel, padding="same")(flow))
            flow = layers.ReLU()(flow + shortcut if kernel == 3 else flow)
    return keras.Model(window, layers.Dense(2)(layers.GlobalAveragePooling1D()(flow)))


def _normalised(flow: Any) -> Any:
    # Keras's default momentum needs thousands of batches to settle; training here is shorter.
    return layers.BatchNormalization(momentum=0.9)(flow)
