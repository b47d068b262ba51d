"""Reads a CSV whose first column is the time."""

import csv
import gzip
import itertools
import math
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from forewarn.errors import InputError
from forewarn_models.arrays import Floats


class History:
    def __init__(self, paths: Sequence[Path]) -> None:
        self._paths = paths
        self.columns = next(self._cells(paths[0]))[1:]
        times = [time for time, _ in itertools.islice(self.rows(), 1000)]
        if len(times) < 2:
            raise InputError(f"{paths[0]}: has fewer than two rows")
        self.period = float(np.median(np.diff(times)))

    def rows(self) -> Iterator[tuple[float, Floats]]:
        for path in self._paths:
            for line, cells in enumerate(itertools.islice(self._cells(path), 1, None), 2):
                try:
                    moment = datetime.fromisoformat(cells[0])
                    values = np.array([float(cell) if cell else math.nan for cell in cells[1:]])
                except ValueError as error:
                    raise InputError(f"{path}, line {line}: {error}") from error
                yield moment.replace(tzinfo=moment.tzinfo or UTC).timestamp(), values

    @staticmethod
    def _cells(path: Path) -> Iterator[list[str]]:
        with (gzip.open if path.suffix == ".gz" else open)(
            path, "rt", encoding="utf-8-sig"
        ) as file:
            header = file.readline()
            delimiter = max(",;\t", key=header.count)
            yield from csv.reader(itertools.chain([header], file), delimiter=delimiter)
