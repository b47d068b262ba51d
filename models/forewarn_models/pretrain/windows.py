"""Batches of windows that are cut from generated signals."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from forewarn_models.arrays import Floats
from forewarn_models.forecast.pretrained import CONTEXT_FRAMES
from forewarn_models.pretrain import signals
from forewarn_models.settings import HORIZON_FRAMES, MAX_HORIZON_FRAMES

BATCH_WINDOWS = 512
SIGNALS_AT_ONCE, BATCHES_PER_SIGNALS = 2000, 400
"""New signals are made after this many batches, so that a network cannot learn any by heart."""


class Windows(NamedTuple):
    """A batch of windows of one signal each, less their last past value, by window and frame."""

    past: Floats
    future: Floats
    typical_change: Floats
    """The whole signal's typical change over 15 frames, in one column."""


def endless_windows(rng: np.random.Generator) -> Iterator[Windows]:
    while True:
        values = signals.generate(rng, SIGNALS_AT_ONCE).T.astype(np.float32, order="C")
        typical_change = (values[:, HORIZON_FRAMES:] - values[:, :-HORIZON_FRAMES]).std(axis=1)
        all_windows = sliding_window_view(values, CONTEXT_FRAMES + MAX_HORIZON_FRAMES, axis=1)
        for _ in range(BATCHES_PER_SIGNALS):
            signal, start = rng.integers(0, all_windows.shape[:2], (BATCH_WINDOWS, 2)).T
            past, future = np.hsplit(all_windows[signal, start], [CONTEXT_FRAMES])
            yield Windows(past - past[:, -1:], future - past[:, -1:], typical_change[signal, None])
