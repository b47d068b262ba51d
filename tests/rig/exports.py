"""Generated exports of a machine, and their opening as `replay` opens them."""

import numpy as np
import pandas as pd

from forewarn.cli.shared.machine_options import MachineOptions
from forewarn.history.reader import ReadOptions

ROWS = 3000


def noise(seed, rows=ROWS):
    return np.random.default_rng(seed).normal(size=rows)


def lagged(values, rows):
    """Returns what a sensor with this time constant shows."""
    return pd.Series(values, dtype=float).ewm(alpha=1 / rows, adjust=False).mean().to_numpy()


def steps(*values, rows=ROWS):
    """Returns a column that holds each value for an equal time."""
    return np.array(values, float)[np.arange(rows) * len(values) // rows]


def times(rows=ROWS, step="min"):
    return pd.date_range("2026-03-27 05:00", periods=rows, freq=step, name="time")


def write(folder, columns, step="min"):
    table = pd.DataFrame(columns)
    table.set_axis(times(len(table), step)).to_csv(folder / "export.csv")
    return folder / "export.csv"


def opened(folder, columns, step="min", learn=None, **options):
    """Returns the recording of these columns. `options` are the fields of `MachineOptions`."""
    files = (write(folder, columns, step),)
    return MachineOptions(**options).open_with_monitor(files, ReadOptions(), None, learn)[0]


def drive(running, names=("current", "pressure", "temperature")):
    """Returns the columns of a machine that runs in the rows where `running` is 1."""
    rows = len(running)
    current = running * (40 + noise(1, rows)) + 0.05 * noise(2, rows)
    pressure = running * (6 + 0.1 * noise(3, rows)) + 0.02 * noise(4, rows)
    temperature = lagged(20 + 50 * running, 4) + 0.2 * noise(5, rows)
    return dict(zip(names, (current, pressure, temperature), strict=True))
