"""The storage and sorting of parsed rows on disk, so that a long history needs no more memory.

Rows are handled in blocks. A block is a two-dimensional array of floats: some rows of a table.
"""

import itertools
import os
import sqlite3
import tempfile
import weakref
from array import array
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager

import numpy as np

from forewarn.errors import InputError
from forewarn.history.reader.formats.batches import rows_per_batch
from forewarn.history.reader.report import progress_bar
from forewarn_models.arrays import Floats

_MAX_IN_MEMORY_BYTES = 4 << 20
"""A history whose parsed rows take less than this stays in memory, and needs no disk space."""


class SpillFile:
    """A temporary file that holds blocks, and stays in memory while it is small.

    The file has no name, so nothing is left behind when the process ends.
    """

    def __init__(self, max_in_memory_bytes: int = _MAX_IN_MEMORY_BYTES) -> None:
        self._max_in_memory_bytes = max_in_memory_bytes
        self._file = tempfile.SpooledTemporaryFile(max_in_memory_bytes)  # noqa: SIM115
        self._size = 0
        weakref.finalize(self, self._file.close)

    def write(self, block: Floats) -> int:
        """Appends the block, and returns its position in the file."""
        position = self._size
        with _convert_write_errors():
            self._file.seek(position)
            self._size += self._file.write(block.tobytes())
            self._file.flush()
        return position

    def read(self, position: int, row_count: int, width: int, dtype: str = "f8") -> Floats:
        size = row_count * width * np.dtype(dtype).itemsize
        if self._size > self._max_in_memory_bytes:
            # Forked processes share the position in a file on disk, so it cannot be used.
            data = os.pread(self._file.fileno(), size, position)
        else:
            self._file.seek(position)
            data = self._file.read(size)
        return np.frombuffer(data, dtype).reshape(row_count, width).copy()


class StoredBlocks:
    """A sequence of blocks in a `SpillFile`, whose rows can be read forwards or backwards."""

    def __init__(self, spill: SpillFile) -> None:
        self.spill = spill
        self.row_count = 0
        self._positions, self._row_counts = array("q"), array("q")
        self._width = 0

    def append(self, block: Floats) -> None:
        if len(block):
            self._positions.append(self.spill.write(block))
            self._row_counts.append(len(block))
            self._width = block.shape[1]
            self.row_count += len(block)

    def __iter__(self) -> Iterator[Floats]:
        for position, row_count in zip(self._positions, self._row_counts, strict=True):
            yield self.spill.read(position, row_count, self._width)

    def __reversed__(self) -> Iterator[Floats]:
        for position, row_count in zip(self._positions[::-1], self._row_counts[::-1], strict=True):
            yield self.spill.read(position, row_count, self._width)[::-1]


def sort_by_time(blocks: Iterable[Floats], spill: SpillFile) -> StoredBlocks:
    """Returns the rows sorted by their first column. Rows with equal times keep their order."""
    result, width = StoredBlocks(spill), 0
    # SQLite keeps a database whose name is empty in a temporary file.
    with (
        _convert_write_errors(),
        closing(sqlite3.connect("")) as database,
        progress_bar("Sorting") as bar,
    ):
        database.execute("PRAGMA journal_mode = OFF")
        database.execute("CREATE TABLE rows (time REAL, cells BLOB)")
        for block in blocks:
            width = block.shape[1]
            rows = zip(block[:, 0].tolist(), map(np.ndarray.tobytes, block), strict=True)
            database.executemany("INSERT INTO rows VALUES (?, ?)", rows)
            bar.update(len(block))
        cursor = database.execute("SELECT cells FROM rows ORDER BY time, rowid")
        while sorted_rows := cursor.fetchmany(rows_per_batch(width)):
            cells = b"".join(itertools.chain.from_iterable(sorted_rows))
            result.append(np.frombuffer(cells).reshape(-1, width))
    return result


@contextmanager
def _convert_write_errors() -> Iterator[None]:
    """Raises a failure to write a temporary file as an `InputError` that says what to do."""
    try:
        yield
    except (OSError, sqlite3.OperationalError) as error:
        raise InputError(
            f"cannot write a temporary file ({error}); set TMPDIR to a folder with more space"
        ) from error
