"""Machines and samples for tests that run the pipeline without an agent."""

from pathlib import Path

import numpy as np

from forewarn.config.schema import Machine
from forewarn.config.tables import convert_table
from forewarn.core.blocks import Assessments, Samples
from forewarn.core.monitor import MachineMonitor
from forewarn.core.pipeline import Pipeline
from forewarn.core.records import Event
from forewarn.core.signals.detectors import build_detectors


def machine(sensors="a", **settings):
    """Returns a machine with these keys of `[machines.NAME]`. `sensors` may be just names."""
    if isinstance(sensors, str):
        sensors = {name: {} for name in sensors.split()}
    return convert_table(Machine, {"sensors": sensors, **settings}, "m", Path())


def default_detector(sensors, learn_frames, **anomaly):
    """The default detector of a machine with this many sensors, at one frame a minute."""
    names = " ".join(f"s{n}" for n in range(sensors))
    (built,) = build_detectors(machine(names, learn=f"{learn_frames}m", anomaly=anomaly), None)
    return built.detector


def samples(rows, period=1.0, start=0.0, size=2000):
    """Returns the rows as blocks of samples."""
    return samples_at(start + period * np.arange(len(rows)), rows, size)


def samples_at(times, rows, size=2000, name="m"):
    times, rows = np.array(times, float), np.array(rows, float).reshape(len(rows), -1)
    blocks = (slice(first, first + size) for first in range(0, len(rows), size))
    return [Samples(name, times[each], slice(None), rows[each]) for each in blocks]


def assessments_and_events(results):
    """Returns the assessment of each frame, and the events, from the results of a pipeline."""
    results = list(results)
    assessments = [row for each in results if isinstance(each, Assessments) for row in each]
    return assessments, [each for each in results if isinstance(each, Event)]


def run(settings, rows, period=1.0, bundle=None):
    """Returns the assessments and the events of one machine that reads these rows."""
    pipeline = Pipeline([MachineMonitor("m", settings, bundle)])
    return assessments_and_events(pipeline.run(samples(rows, period)))


def changes(events, kind="limit"):
    """Returns the time and the change of each event of this kind."""
    return [(event.time, event.change) for event in events if event.key.kind == kind]
