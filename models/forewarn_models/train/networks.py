"""Shared Keras code: a silent import, seeded training, and conversion to TFLite."""

import contextlib
import io
import os
import sys
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from tqdm import tqdm

from forewarn_models.arrays import Floats
from forewarn_models.network import Network


@dataclass(frozen=True)
class OptimiserTuning:
    """The tuned numbers that the training of every network shares."""

    learning_rate: float = 0.003
    final_rate_share: float = 0.05
    """The learning rate decays along a cosine to this share of its first value."""
    warm_up_divisor: int = 30
    """In pretraining, the learning rate rises from 0 over the steps divided by this."""
    weight_decay: float = 0.02
    max_gradient_norm: float = 1.0
    """Gradients are clipped to this, so that one extreme batch cannot undo the training."""
    patience_epochs: int = 4
    """Training stops after this many epochs without a lower validation loss."""

    # Batches are smaller up to `small_set_windows`, so that an epoch still has enough steps.
    batch_windows: int = 128
    small_set_windows: int = 4000
    small_set_batch_windows: int = 32

    inference_batch_windows: int = 1024
    """The most windows that are run at once outside training, to bound memory use."""


TUNING = OptimiserTuning()


@contextlib.contextmanager
def _suppress_output() -> Iterator[None]:
    """Discards all output, including what TensorFlow's C++ writes directly to descriptor 2."""
    sys.stderr.flush()
    saved, null_device = os.dup(2), os.open(os.devnull, os.O_WRONLY)
    os.dup2(null_device, 2)
    try:
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)
        os.close(null_device)


os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
with _suppress_output():
    import keras as keras
    import tensorflow as tf

    tf.get_logger().setLevel("ERROR")
    tf.config.experimental.enable_op_determinism()
    tf.constant(0)  # starts the runtime, which also writes messages


def reseed(seed: int) -> None:
    keras.backend.clear_session()
    keras.utils.set_random_seed(seed)


def fit(
    model: Any,
    loss: Any,
    training: tuple[Floats, Floats],
    validation: tuple[Floats, Floats],
    epochs: int,
    label: str,
    learning_rate: float = TUNING.learning_rate,
) -> None:
    """Trains until the validation loss stops falling, and keeps the best weights."""
    is_large = len(training[0]) > TUNING.small_set_windows
    batch = TUNING.batch_windows if is_large else TUNING.small_set_batch_windows
    steps = epochs * -(-len(training[0]) // batch)
    schedule = keras.optimizers.schedules.CosineDecay(
        learning_rate, steps, alpha=TUNING.final_rate_share
    )
    model.compile(_optimiser(schedule), loss)
    with tqdm(total=epochs, desc=label, unit="epoch", leave=False, mininterval=5) as bar:
        callbacks = [
            keras.callbacks.EarlyStopping(
                patience=TUNING.patience_epochs, restore_best_weights=True
            ),
            keras.callbacks.LambdaCallback(on_epoch_end=lambda *_: bar.update()),
        ]
        model.fit(
            *training,
            validation_data=validation,
            batch_size=batch,
            epochs=epochs,
            callbacks=callbacks,
            verbose=0,
        )


def fit_stream(
    model: Any,
    loss: Any,
    batches: Iterator[tuple[Floats, Floats]],
    steps: int,
    learning_rate: float,
    label: str,
) -> None:
    """Trains on this many batches, each of which is used once."""
    warm_up = steps // TUNING.warm_up_divisor
    schedule = keras.optimizers.schedules.CosineDecay(
        0.0, steps - warm_up, warmup_target=learning_rate, warmup_steps=warm_up
    )
    model.compile(_optimiser(schedule), loss)
    for batch in tqdm(islice(batches, steps), label, steps, unit="batch", mininterval=5):
        model.train_on_batch(*batch)


def _optimiser(schedule: Any) -> Any:
    return keras.optimizers.AdamW(
        schedule, weight_decay=TUNING.weight_decay, clipnorm=TUNING.max_gradient_norm
    )


def as_network(model: Any) -> Network:
    def run(inputs: Floats) -> Floats:
        batches = np.array_split(inputs, -(-len(inputs) // TUNING.inference_batch_windows))
        return np.concatenate([model.predict_on_batch(batch) for batch in batches], dtype=float)

    return run


def convert_to_tflite(name: str, model: Any, batch_size: int | None = 1) -> dict[str, bytes]:
    """Returns a network's two files: one with int8 weights, one with floats to compare.

    Activations stay float, since full int8 crashes the converter on an LSTM. An LSTM also
    converts only with a `batch_size` of 1. None lets the size vary.
    """
    inputs = keras.Input(model.input_shape[1:], batch_size=batch_size)
    files = {}
    for suffix, optimisations in (("float.tflite", []), ("tflite", [tf.lite.Optimize.DEFAULT])):
        with _suppress_output():
            converter = tf.lite.TFLiteConverter.from_keras_model(keras.Model(inputs, model(inputs)))
            converter.optimizations = optimisations
            # Without this, tflite-runtime 2.14 cannot load the result.
            converter._experimental_disable_per_channel_quantization_for_dense_layers = True
            files[f"{name}.{suffix}"] = bytes(converter.convert())
    return files
