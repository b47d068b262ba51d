"""History files as a machine's data: their columns as sensors, and their rows as samples."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from msgspec.structs import replace

from forewarn.config.schema import AlarmPolicy, LimitAlarm, Machine, Sensor
from forewarn.core.blocks import Frames, Samples, block_frames
from forewarn.core.records import Frame
from forewarn.core.signals.framing import FrameBuilder
from forewarn.errors import InputError, suggest_name
from forewarn.history.inference.records import Assumption, ColumnProfile
from forewarn.history.reader import HistoryTable
from forewarn_bridge.settings import Seconds
from forewarn_models.bundle import Bundle


def check_columns(history: HistoryTable, names: Sequence[str], flag: str) -> None:
    """Raises `InputError` if a name that was given with the option `flag` is not a column."""
    for name in names:
        if name not in history.columns:
            raise InputError(f"{flag}: no column '{name}'; {suggest_name(name, history.columns)}")


def infer_machine(
    history: HistoryTable,
    step: float,
    events: Sequence[str] = (),
    setpoints: Sequence[str] = (),
    ignored: Sequence[str] = (),
    context: Sequence[str] = (),
) -> Machine:
    """Returns the settings of a machine that has a sensor for each column that is not ignored."""
    ignored = [name for name in ignored if name not in history.text_columns]
    named = {"--event": events, "--setpoint": setpoints, "--context": context, "--ignore": ignored}
    for flag, names in named.items():
        check_columns(history, names, flag)
    sensors = {
        name: Sensor(unit=history.units.get(name, ""))
        for name in history.columns
        if name not in ignored
    }
    sensors |= {name: Sensor(unit=history.units.get(name, ""), role="context") for name in context}
    sensors |= {name: Sensor(role="setpoint") for name in setpoints}
    sensors |= {name: Sensor(role="event") for name in events}
    machine = Machine(step=Seconds(step), sensors=sensors)
    if not machine.sensors_with_role("measurement"):
        raise InputError("no sensor column is left; use --event, --context and --ignore on fewer")
    return machine


def merge_with_config(
    machine: Machine, inferred: Machine, ignored: Sequence[str], note: Callable[[str], None]
) -> Machine:
    """Returns the config's `machine`, with the step and the sensor roles of `inferred`.

    `inferred` comes from `infer_machine`, so it carries --step, --event, --setpoint and --context.
    The learning period keeps its length in frames.
    """
    missing = [name for name in machine.sensors if name not in inferred.sensors]
    if len(missing) == len(machine.sensors):
        raise InputError(
            f"no column has the name of one of the machine's sensors ({', '.join(missing[:5])}); "
            f"rename the columns ({', '.join(list(inferred.sensors)[:5])}) or the sensors"
        )
    if missing := [name for name in missing if name not in ignored]:
        note(f"Not in the history, so missing throughout: {', '.join(missing)}.")
    with_roles = {
        name: inferred.sensors[name] for name in inferred.sensors_with_role("event", "setpoint")
    }
    for name in inferred.sensors_with_role("context"):
        sensor = machine.sensors.get(name, inferred.sensors[name])
        with_roles[name] = replace(sensor, role="context")
    learn = machine.learn_frames * inferred.step if machine.learn else None
    return replace(machine, step=inferred.step, learn=learn, sensors=machine.sensors | with_roles)


def merge_with_bundle(machine: Machine, bundle: Bundle, columns: Sequence[str]) -> Machine:
    """Returns the machine with the event sensors, set-points and limits of the bundle's training.

    An alarm that the machine already has takes precedence over the bundle's alarm of that name.
    """
    manifest = bundle.manifest
    events = [name for name in manifest.events if name in columns and name not in manifest.limits]
    roles = {name: Sensor(role="event") for name in events}
    for name in set(manifest.setpoints) & set(machine.sensors):
        roles[name] = replace(machine.sensors[name], role="setpoint")
    trained_alarms = {
        name: LimitAlarm.from_limit(limit)
        for name, limit in manifest.limits.items()
        if limit.required_sensors <= set(machine.sensors)
    }
    return replace(machine, sensors=machine.sensors | roles, alarms=trained_alarms | machine.alarms)


@dataclass(frozen=True)
class Recording:
    """History files paired with a machine's settings, as a source of its samples and frames."""

    history: HistoryTable
    name: str
    """The machine's name."""
    machine: Machine
    policy: AlarmPolicy = field(default_factory=AlarmPolicy)
    ignored: Sequence[str] = ()
    """Columns that are not read, even if the machine has a sensor of that name."""
    columns: dict[str, ColumnProfile] = field(default_factory=dict)
    """What each of the history's columns is, whether or not the machine has a sensor for it."""
    assumptions: Sequence[Assumption] = ()

    def samples(self) -> Iterator[Samples]:
        """Yields the rows in blocks. A sensor with no column is missing from every sample."""
        sensors, columns = list(self.machine.sensors), self.history.columns
        shared = [name for name in sensors if name in columns and name not in self.ignored]
        column_indices = np.array([columns.index(name) for name in shared])
        sensor_indices = np.array([sensors.index(name) for name in shared])
        size = block_frames(len(sensors), self.machine.forecast_frames)
        for times, values in self.history.blocks():
            for first in range(0, len(times), size):
                rows = slice(first, first + size)
                yield Samples(self.name, times[rows], sensor_indices, values[rows, column_indices])

    def frame_blocks(self) -> Iterator[Frames]:
        builder = FrameBuilder(self.name, self.machine)
        for samples in self.samples():
            if frames := builder.add(samples)[0]:
                yield frames
        if frames := builder.flush():
            yield frames

    def frames(self) -> Iterator[Frame]:
        for block in self.frame_blocks():
            yield from block
