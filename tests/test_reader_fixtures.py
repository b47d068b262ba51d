"""The fixture that the tests of the history reader share."""

import math

import pytest

from forewarn.formatting import format_time
from forewarn.history.reader import HistoryTable, ReadOptions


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
