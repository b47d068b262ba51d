"""Measures the `frozen` alarms: those raised on real recordings, and how soon a freeze is found.

All settings are the defaults, except for the step, which is that of each recording.
"""

import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks import recordings
from benchmarks.markdown import print_table, run_table_command
from benchmarks.recordings import machine_for, step_of
from forewarn.config.schema import AlarmPolicy
from forewarn.core.alarms.board import AlarmBoard
from forewarn.core.conditions.frozen import FrozenAlarms
from forewarn.core.records import Finding
from forewarn.core.signals.frozen import FrozenSensors
from forewarn.core.signals.run_state import Phase
from forewarn.formatting import SECONDS_PER_UNIT, format_duration

MAX_DELAY_S, MAX_DELAY_FRAMES = 3 * SECONDS_PER_UNIT["d"], 10_000
"""An injected freeze counts as missed after three days, or after this many frames, to save time."""


class Freeze(NamedTuple):
    """A `frozen` alarm that was raised, with the number of the row that raised it."""

    row: int
    finding: Finding


def recording_sets() -> Iterator[tuple[str, dict[str, pd.DataFrame]]]:
    """Yields the name of each set, with its recordings by name."""
    for name, files in recordings.machine_files().groupby("set", sort=False).file:
        tables = {file: recordings.machine(name, file) for file in files}
        yield (
            name,
            {file: rows.drop(columns="label", errors="ignore") for file, rows in tables.items()},
        )
    yield "pump", {name: recordings.pump(name) for name in ("0_0_1", "0_0_3")}
    yield "waterworks", {"": recordings.waterworks().drop(columns="EVENT")}
    yield "solar", {"": recordings.solar()}
    yield "extruder", {"": recordings.extruder()}
    measured = recordings.read([recordings.DATA / "extruder"]).filter(like="mesure_")
    yield "extruder, unaveraged", {"": measured}


def follow(sensors: FrozenSensors, values: np.ndarray, on_change=lambda _: None) -> None:
    sensors.update(values, np.full(len(values), Phase.STEADY), on_change)


def freezes(rows: pd.DataFrame) -> list[Freeze]:
    machine, found = machine_for(rows), []
    sensors = FrozenSensors(machine)
    alarms = FrozenAlarms({"machine": (machine, sensors)}, AlarmBoard(AlarmPolicy()))

    def note_alarms(row: int) -> None:
        found.extend(Freeze(row, each) for each in alarms.findings("machine") if each.holds)

    follow(sensors, rows.to_numpy(float), note_alarms)
    return found


def raised() -> None:
    """Counts the alarms on the recordings as they are, and lists them."""
    totals, listed = [], []
    for name, files in recording_sets():
        found = [
            [name, file, each.row, each.finding.message]
            for file, rows in files.items()
            for each in freezes(rows)
        ]
        seconds = sum(rows.size * step_of(rows) for rows in files.values())
        totals.append([name, f"{seconds / SECONDS_PER_UNIT['w']:,.0f}", len(found)])
        listed += found
    print_table(["set", "sensor-weeks", "alarms"], totals)
    print_table(["set", "file", "row", "message"], listed)


def injected() -> None:
    """Freezes each varying sensor in turn, and then all, halfway through a set's first file."""

    def table_row(name: str, rows: pd.DataFrame) -> list[str]:
        machine, values = machine_for(rows), rows.to_numpy(float)
        start = len(values) // 2
        learned = FrozenSensors(machine)
        follow(learned, values[:start])

        def delay(columns: list[int]) -> float:
            """Returns the seconds until one of these sensors is frozen, or infinity."""
            sensors = FrozenSensors(machine)
            sensors.restore(learned.state())
            # A recording that ends too soon is repeated.
            frames = min(int(MAX_DELAY_S / machine.step), MAX_DELAY_FRAMES)
            following = np.resize(values[start:], (frames, values.shape[1]))
            following[:, columns] = learned.values[columns]
            for count, each in enumerate(following, 1):
                follow(sensors, each[None])
                if sensors.frozen[columns].any():
                    return count * machine.step
            return np.inf

        varying = np.flatnonzero(rows[:start].nunique() > 1).tolist()
        found = [seconds for column in varying if (seconds := delay([column])) < np.inf]
        times = [np.median(found), max(found)] if found else [np.inf, np.inf]
        return [
            name,
            format_duration(machine.step),
            f"{len(found)} of {len(varying)}",
            *(format_duration(t) if t < np.inf else "missed" for t in [*times, delay(varying)]),
        ]

    print_table(
        ["set", "step", "sensors found", "median delay", "longest delay", "all at once"],
        (table_row(name, next(iter(files.values()))) for name, files in recording_sets()),
    )


def speed() -> None:
    """Times one frame, on noise and on a mix of noisy, rounded and constant sensors."""

    def microseconds(values: np.ndarray) -> str:
        machine = machine_for(recordings.with_regular_times(pd.DataFrame(values), "1min"))
        sensors = FrozenSensors(machine)
        start = time.process_time()
        for frame in values[:, None]:
            follow(sensors, frame)
        return f"{(time.process_time() - start) / len(values) * 1e6:.0f} µs"

    def table_row(size: int) -> list[object]:
        noise = np.random.default_rng(0).normal(50, 1, size=(5000, size))
        mixed = noise.copy()
        mixed[:, 1::3], mixed[:, 2::3] = noise[:, 1::3].round(), 0
        return [size, microseconds(noise), microseconds(mixed)]

    print_table(["sensors", "noisy", "mixed"], map(table_row, (10, 1000)))


if __name__ == "__main__":
    run_table_command(__doc__, raised, injected, speed)
