"""The backtest, which runs a recording through the same pipeline as the live agent uses."""

from collections import deque
from collections.abc import Callable, Iterable

from forewarn.core.blocks import Assessments
from forewarn.core.monitor import MachineMonitor
from forewarn.core.pipeline import Pipeline
from forewarn.core.records import Assessment, Event
from forewarn.history.backtest_results import BacktestResult
from forewarn.history.recording import Recording
from forewarn_models.settings import HORIZON_FRAMES

FrameCallback = Callable[[Assessment], None]


def backtest(
    recording: Recording,
    monitor: MachineMonitor,
    on_frame: Iterable[FrameCallback] = (),
    on_event: Callable[[Event], None] = lambda _: None,
) -> BacktestResult:
    """Runs every sample of the recording through the pipeline, and returns what was raised.

    Each of `on_frame` is called with every frame's assessment, and `on_event` with every event.
    """
    default = monitor.bundle.manifest.horizon if monitor.bundle else HORIZON_FRAMES
    horizons = dict.fromkeys(recording.machine.all_alarms, default) | monitor.predictions.horizons
    result = BacktestResult(recording.machine, horizons)
    frame_callbacks = [result.add_frame, *on_frame]
    pipeline = Pipeline([monitor], recording.policy)
    events: deque[Event] = deque()
    for item in pipeline.run(recording.samples()):
        if isinstance(item, Assessments):
            for row in item:
                while events and events[0].time < row.frame.time + recording.machine.step:
                    result.add_event(events.popleft())
                for callback in frame_callbacks:
                    callback(row)
        elif isinstance(item, Event):
            events.append(item)
            on_event(item)
    for event in events:
        result.add_event(event)
    return result
