from pathlib import Path

import numpy as np

from forewarn.config.schema import Machine
from forewarn.config.tables import convert_table
from forewarn.core.monitor import MachineMonitor
from forewarn.core.pipeline import Pipeline
from forewarn.core.records import Assessment, Event, Sample
from forewarn.core.signals.detectors import build_detectors


def machine(sensors="a", **settings):
    """From the keys of `[machines.NAME]`; `sensors` may be just names."""
    if isinstance(sensors, str):
        sensors = {name: {} for name in sensors.split()}
    return convert_table(Machine, {"sensors": sensors, **settings}, "m", Path())


def default_detector(sensors, learn_frames, **anomaly):
    """The default detector of a machine with this many sensors, at one frame a minute."""
    names = " ".join(f"s{n}" for n in range(sensors))
    (built,) = build_detectors(machine(names, learn=f"{learn_frames}m", anomaly=anomaly), None)
    return built.detector


def samples(rows, period=1.0, start=0.0):
    for count, row in enumerate(rows):
        yield Sample("m", start + count * period, slice(None), np.array(row, float, ndmin=1))


def run(settings, rows, period=1.0, bundle=None):
    """The assessments and the events. As in `replay`, forecasts are made only if they are used."""
    monitor = MachineMonitor("m", settings, bundle)
    monitor.forecasting = bool(bundle or settings.alarms)
    pipeline = Pipeline([monitor])
    output = list(pipeline.run(samples(rows, period)))
    return [[item for item in output if isinstance(item, kind)] for kind in (Assessment, Event)]


def changes(events, kind="limit"):
    return [(event.time, event.change) for event in events if event.key.kind == kind]
