"""A history file seen as a machine: which columns are its sensors, and its rows as samples."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from forewarn.config.schema import Machine, Sensor
from forewarn.core.framing import Framer
from forewarn.core.records import Frame, Sample
from forewarn.errors import InputError, suggestion
from forewarn.history.reader import History
from forewarn_bridge.settings import Seconds


def check_columns(history: History, names: Sequence[str], flag: str) -> None:
    for name in names:
        if name not in history.columns:
            raise InputError(f"{flag}: no column '{name}'; {suggestion(name, history.columns)}")


def describe(
    history: History,
    step: float,
    events: Sequence[str] = (),
    setpoints: Sequence[str] = (),
    ignored: Sequence[str] = (),
) -> Machine:
    """The machine that a file implies when there is no config."""
    for flag, names in (("--event", events), ("--setpoint", setpoints), ("--ignore", ignored)):
        check_columns(history, names, flag)
    sensors = {name: Sensor() for name in history.columns if name not in ignored}
    sensors |= {name: Sensor(role="setpoint") for name in setpoints}
    sensors |= {name: Sensor(role="event") for name in events}
    machine = Machine(step=Seconds(step), sensors=sensors)
    if not machine.named("measurement"):
        raise InputError("no sensor column is left; use --event and --ignore on fewer")
    return machine


@dataclass(frozen=True)
class Recording:
    history: History
    name: str
    machine: Machine

    def samples(self) -> Iterator[Sample]:
        """A sensor that the file lacks is missing throughout."""
        sensors, columns = list(self.machine.sensors), self.history.columns
        shared = [name for name in sensors if name in columns]
        taken = np.array([columns.index(name) for name in shared])
        given = np.array([sensors.index(name) for name in shared])
        where = slice(None) if len(shared) == len(sensors) else given
        for time, values in self.history.rows():
            yield Sample(self.name, time, where, values[taken])

    def frames(self) -> Iterator[Frame]:
        framer = Framer(self.name, len(self.machine.sensors), self.machine.step)
        for sample in self.samples():
            if frame := framer.add(sample):
                yield frame
        if frame := framer.flush():
            yield frame
