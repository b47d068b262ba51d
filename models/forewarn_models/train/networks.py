"""Keras chores: quiet import, seeded fitting with early stopping, and conversion to TFLite."""

import contextlib
import io
import os
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from tqdm import tqdm

from forewarn_models.arrays import Floats
from forewarn_models.network import Network


@contextlib.contextmanager
def _silenced() -> Iterator[None]:
    """TensorFlow's C++ writes pages of notes straight to the standard error's descriptor."""
    sys.stderr.flush()
    saved, nowhere = os.dup(2), os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, 2)
    try:
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)
        os.close(nowhere)


os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
with _silenced():
    import keras as keras
    import tensorflow as tf

    tf.get_logger().setLevel("ERROR")
    tf.config.experimental.enable_op_determinism()
    tf.constant(0)  # starts the runtime, which has more to say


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
    rate: float = 0.003,
) -> None:
    """Train until the validation loss stops falling, and keep the best weights."""
    batch = 128 if len(training[0]) > 4000 else 32
    steps = epochs * -(-len(training[0]) // batch)
    schedule = keras.optimizers.schedules.CosineDecay(rate, steps, alpha=0.05)
    model.compile(keras.optimizers.AdamW(schedule, weight_decay=0.02, clipnorm=1.0), loss)
    with tqdm(total=epochs, desc=label, unit="epoch", leave=False, mininterval=5) as bar:
        callbacks = [
            keras.callbacks.EarlyStopping(patience=4, restore_best_weights=True),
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


def as_network(model: Any) -> Network:
    def run(inputs: Floats) -> Floats:
        batches = np.array_split(inputs, -(-len(inputs) // 1024))
        return np.concatenate([model.predict_on_batch(batch) for batch in batches], dtype=float)

    return run


def convert(name: str, model: Any) -> dict[str, bytes]:
    """A bundle's two files for a network: with int8 weights, and as floats for comparison.

    Activations stay float, since full int8 crashes the converter on an LSTM.
    """
    single = keras.Input(model.input_shape[1:], batch_size=1)  # an LSTM converts no other way
    files = {}
    for suffix, optimisations in (("float.tflite", []), ("tflite", [tf.lite.Optimize.DEFAULT])):
        with _silenced():
            converter = tf.lite.TFLiteConverter.from_keras_model(keras.Model(single, model(single)))
            converter.optimizations = optimisations
            # Without this, tflite-runtime 2.14 cannot load the result.
            converter._experimental_disable_per_channel_quantization_for_dense_layers = True
            files[f"{name}.{suffix}"] = bytes(converter.convert())
    return files
