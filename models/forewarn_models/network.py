"""Inference with TFLite models."""

from collections.abc import Callable
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from forewarn_models.arrays import Floats

Network = Callable[[Floats], Floats]
"""A function from a batch of inputs to a batch of flat outputs: a TFLite or Keras model."""


def _create_interpreter(model: bytes) -> Any:
    # Imported late, so that commands that run no network start sooner.
    try:
        from ai_edge_litert import interpreter
    except ImportError:
        from tflite_runtime import interpreter
    # Each model is tiny, and XNNPACK's buffers would cost more memory than they save time.
    builtin = interpreter.OpResolverType.BUILTIN_WITHOUT_DEFAULT_DELEGATES
    return interpreter.Interpreter(
        model_content=model, num_threads=1, experimental_op_resolver_type=builtin
    )


def known_input(shape: tuple[int, ...]) -> Floats:
    """Returns the input that networks are checked with.

    The formula must never change, because bundles record their networks' outputs for it.
    """
    return np.asarray(np.sin(0.7 * np.arange(np.prod(shape))).reshape(shape))


class TfliteNetwork:
    """A `Network` that runs a TFLite model on each input of a batch in turn."""

    def __init__(self, model: bytes) -> None:
        self._interpreter = _create_interpreter(model)
        self._interpreter.allocate_tensors()
        details = self._interpreter.get_input_details()[0]
        self._input, self.shape = details["index"], tuple(details["shape"])
        self._output = self._interpreter.get_output_details()[0]["index"]

    def known_output(self) -> Floats:
        return np.asarray(self(known_input(self.shape))[0].round(4))

    def __call__(self, inputs: Floats) -> Floats:
        _check_finite(inputs)
        outputs = []
        for single_input in inputs.astype(np.float32, copy=False):
            self._interpreter.reset_all_variables()  # fused LSTM ops keep state between calls
            self._interpreter.set_tensor(self._input, single_input[None])
            self._interpreter.invoke()
            outputs.append(self._interpreter.get_tensor(self._output)[0])
        return np.array(outputs, np.float64)


class BatchedTfliteNetwork:
    """A `Network` that runs a whole batch in one call. The model must keep no state."""

    def __init__(self, model: bytes) -> None:
        self._interpreter = _create_interpreter(model)
        self._input = self._interpreter.get_input_details()[0]["index"]
        self._output = self._interpreter.get_output_details()[0]["index"]
        self._shape: tuple[int, ...] = ()

    def __call__(self, inputs: Floats) -> Floats:
        _check_finite(inputs)
        if inputs.shape != self._shape:
            self._interpreter.resize_tensor_input(self._input, inputs.shape, strict=True)
            self._interpreter.allocate_tensors()
            self._shape = inputs.shape
        self._interpreter.set_tensor(self._input, inputs.astype(np.float32, copy=False))
        self._interpreter.invoke()
        outputs: Floats = self._interpreter.get_tensor(self._output)
        return outputs


@cache
def _packaged_model(name: str) -> bytes:
    return (files("forewarn_models") / "pretrained" / f"{name}.tflite").read_bytes()


def packaged_network(name: str) -> BatchedTfliteNetwork:
    """Returns one of the networks that `forewarn_models.pretrain` makes.

    Each caller gets its own interpreter, which is not thread-safe. They share the weights.
    """
    return BatchedTfliteNetwork(_packaged_model(name))


def _check_finite(inputs: Floats) -> None:
    if not np.isfinite(inputs).all():
        raise ValueError("a quantised network turns NaN into finite nonsense")
