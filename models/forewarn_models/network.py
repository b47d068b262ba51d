"""Inference with TFLite models."""

import os
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from forewarn_models.arrays import Floats

Network = Callable[[Floats], Floats]
"""A function from a batch of inputs to a batch of flat outputs: a TFLite or Keras model."""
MAX_BATCH = 256
"""The most inputs in one call. More are no faster, and an interpreter never frees its buffers."""
_XNNPACK_NOTICE = re.compile(rb"INFO: Created TensorFlow Lite XNNPACK delegate.*\n")
_STDERR, _PIPE_BYTES = 2, 2**16
_STDERR_LOCK = threading.Lock()


@contextmanager
def _without_xnnpack_notice() -> Iterator[None]:
    """Holds back what is written to stderr, and then passes on all but XNNPACK's notice.

    LiteRT writes the notice from C, and Python has no way to set its log level.
    """
    with _STDERR_LOCK:
        held_back, inlet = os.pipe()
        os.set_blocking(held_back, False)
        original = os.dup(_STDERR)
        os.dup2(inlet, _STDERR)
        try:
            yield
        finally:
            os.dup2(original, _STDERR)
            with suppress(OSError):  # there is usually nothing to read
                os.write(_STDERR, _XNNPACK_NOTICE.sub(b"", os.read(held_back, _PIPE_BYTES)))
            for descriptor in held_back, inlet, original:
                os.close(descriptor)


def _create_interpreter(model: bytes, xnnpack: bool) -> Any:
    # Imported late, so that commands that run no network start sooner.
    try:
        from ai_edge_litert import interpreter
    except ImportError:
        from tflite_runtime import interpreter
    types = interpreter.OpResolverType
    kernels = types.AUTO if xnnpack else types.BUILTIN_WITHOUT_DEFAULT_DELEGATES
    with _without_xnnpack_notice():
        created = interpreter.Interpreter(
            model_content=model, num_threads=1, experimental_op_resolver_type=kernels
        )
        created.allocate_tensors()
    return created


def known_input(shape: tuple[int, ...]) -> Floats:
    """Returns the input that networks are checked with.

    The formula must never change, because bundles record their networks' outputs for it.
    """
    return np.asarray(np.sin(0.7 * np.arange(np.prod(shape))).reshape(shape))


class TfliteNetwork:
    """A `Network` that runs a TFLite model on each input of a batch in turn."""

    def __init__(self, model: bytes) -> None:
        # On one input at a time, XNNPACK's buffers would cost more memory than they save time.
        self._interpreter = _create_interpreter(model, xnnpack=False)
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


class _BatchInterpreter:
    """An interpreter that resizes itself to each batch. Only one thread may use it at a time."""

    def __init__(self, model: bytes) -> None:
        self._interpreter = _create_interpreter(model, xnnpack=True)
        self._input = self._interpreter.get_input_details()[0]["index"]
        self._output = self._interpreter.get_output_details()[0]["index"]
        self._shape: tuple[int, ...] = ()

    def run(self, inputs: Floats) -> Floats:
        if inputs.shape != self._shape:
            self._interpreter.resize_tensor_input(self._input, inputs.shape, strict=True)
            self._interpreter.allocate_tensors()
            self._shape = inputs.shape
        self._interpreter.set_tensor(self._input, inputs.astype(np.float32, copy=False))
        self._interpreter.invoke()
        outputs: Floats = self._interpreter.get_tensor(self._output)
        return outputs


class BatchedTfliteNetwork:
    """A `Network` that runs many inputs in one call. The model must keep no state.

    Each input is quantised by itself, so its output does not depend on the rest of the batch.
    Threads may share the network, which makes another interpreter when all of its own are in use.
    """

    def __init__(self, model: bytes) -> None:
        self._model = model
        self._idle = [_BatchInterpreter(model)]

    def __call__(self, inputs: Floats) -> Floats:
        _check_finite(inputs)
        try:
            interpreter = self._idle.pop()
        except IndexError:
            interpreter = _BatchInterpreter(self._model)
        starts = range(0, len(inputs), MAX_BATCH)
        outputs = [interpreter.run(inputs[start : start + MAX_BATCH]) for start in starts]
        self._idle.append(interpreter)
        return np.concatenate(outputs)


@cache
def packaged_network(name: str) -> BatchedTfliteNetwork:
    """Returns one of the networks that `forewarn_models.pretrain` makes. All machines share it."""
    path = files("forewarn_models") / "pretrained" / f"{name}.tflite"
    return BatchedTfliteNetwork(path.read_bytes())


def _check_finite(inputs: Floats) -> None:
    if not np.isfinite(inputs).all():
        raise ValueError("a quantised network turns NaN into finite nonsense")
