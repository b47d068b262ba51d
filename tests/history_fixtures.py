"""What the tests of the history reader and of backtests share."""

import math
from types import SimpleNamespace

import pytest

from forewarn.config.schema import AlarmPolicy
from forewarn.core.monitor import MachineMonitor
from forewarn.formatting import format_time
from forewarn.history.backtest import backtest
from forewarn.history.reader import HistoryTable, ReadOptions
from rig.pipelines import samples_at

HOT = {"hot": {"sensor": "a", "above": 70}}


def run_backtest(machine, times, rows, size=2000, on_block=()):
    """Returns the result and the monitor of a backtest of these rows, in blocks of `size`."""
    blocks = samples_at(times, rows, size)
    recording = SimpleNamespace(machine=machine, policy=AlarmPolicy(), samples=lambda: blocks)
    monitor = MachineMonitor("m", machine)
    return backtest(recording, monitor, on_block), monitor


@pytest.fixture
def read(tmp_path):
    """Returns a function that saves each content as a file, and reads the files as one history."""

    def read(*contents, **read_options):
        paths = [tmp_path / f"{number}.csv" for number in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        notes = []
        history = HistoryTable(paths, ReadOptions(**read_options), notes.append)
        history.notes = "\n".join(notes)
        history.times = [format_time(time) for time, _ in history.rows()]
        history.values = [
            [None if math.isnan(value) else value for value in values.tolist()]
            for _, values in history.rows()
        ]
        history.by_column = dict(
            zip(history.columns, map(list, zip(*history.values, strict=True)), strict=True)
        )
        return history

    return read
