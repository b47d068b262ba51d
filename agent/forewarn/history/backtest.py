"""The backtest, which runs a recording through the same pipeline as the live agent uses."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from forewarn.core.blocks import Assessments, Samples
from forewarn.core.monitor import MachineMonitor
from forewarn.core.pipeline import Pipeline
from forewarn.core.records import Event
from forewarn.history.backtest_results import BacktestResult
from forewarn.history.recording import Recording
from forewarn_models.settings import HORIZON_FRAMES

BlockCallback = Callable[[Assessments], None]


def backtest(
    recording: Recording,
    monitor: MachineMonitor,
    on_block: Iterable[BlockCallback] = (),
    on_event: Callable[[Event], None] = lambda _: None,
) -> BacktestResult:
    """Runs every sample of the recording through the pipeline, and returns what was raised.

    Each of `on_block` is called with every block of assessments, and `on_event` with every event.
    """
    default = monitor.bundle.manifest.horizon if monitor.bundle else HORIZON_FRAMES
    horizons = dict.fromkeys(recording.machine.all_alarms, default) | monitor.predictions.horizons
    result = BacktestResult(recording.machine, horizons)
    block_callbacks = [result.add_block, *on_block]
    pipeline = Pipeline([monitor], recording.policy)
    for item in pipeline.run(_isolate_backward_steps(recording.samples())):
        if isinstance(item, Assessments):
            for callback in block_callbacks:
                callback(item)
        elif isinstance(item, Event):
            result.add_event(item)
            on_event(item)
        else:
            result.add_update(item)
    result.finish()
    return result


def _isolate_backward_steps(blocks: Iterable[Samples]) -> Iterator[Samples]:
    """Puts each sample that is earlier than the one before it in a block of its own.

    No block then passes a time twice, so an event's time shows which of its frames the event is in.
    """
    last_time = -math.inf
    for block in blocks:
        backward = np.flatnonzero(np.diff(block.times, prepend=last_time) < 0)
        for start, end in pairwise(sorted({0, *backward, *backward + 1, len(block.times)})):
            yield replace(block, times=block.times[start:end], values=block.values[start:end])
        last_time = block.times[-1]
