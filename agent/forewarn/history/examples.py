"""Recorded frames as training data."""

from collections.abc import Iterable

from forewarn.config.schema import Machine
from forewarn.core.records import Frame
from forewarn_models.train.dataset import Dataset


def dataset(machine: Machine, frames: Iterable[Frame]) -> Dataset:
    names = list(machine.sensors)
    inputs, events = machine.named("measurement", "setpoint"), machine.named("event")
    values, flags = ([names.index(name) for name in group] for group in (inputs, events))
    rows = ((frame.time, frame.mean[values], frame.high[flags] > 0) for frame in frames)
    return Dataset.collect(inputs, machine.named("setpoint"), events, machine.step, rows)
