"""Writes CSV files that are safe to open in a spreadsheet."""

import csv
from collections.abc import Iterable, Sequence
from typing import TextIO

from forewarn.core.records import SHOWN_HORIZONS, Assessment
from forewarn.formats import iso

_ROWS = [ahead - 1 for ahead in SHOWN_HORIZONS]


def inert(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula; an apostrophe keeps it text."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text


def numbers(values: Iterable[float], digits: int = 15) -> list[str]:
    layout = f"%.{digits}g"
    return [layout % value if value == value else "" for value in values]


class Table:
    def __init__(self, file: TextIO, header: Iterable[str]) -> None:
        self._writer = csv.writer(file, lineterminator="\n")
        self.write(map(inert, header))

    def write(self, cells: Iterable[object]) -> None:
        self._writer.writerow(cells)


class ReplayTable:
    """One row a frame. What is not known yet is empty."""

    def __init__(
        self, file: TextIO, sensors: Sequence[str], inputs: Sequence[str], alarms: Sequence[str]
    ) -> None:
        self._columns = [sensors.index(name) for name in inputs]
        self._alarms = alarms
        header = ["time", "score", "p_value", "anomaly", "top_sensor"]
        header += [f"{name}+{ahead}" for name in inputs for ahead in SHOWN_HORIZONS]
        header += [f"{what}:{alarm}" for alarm in alarms for what in ("risk", "predicted")]
        self._table = Table(file, header)

    def write(self, row: Assessment) -> None:
        cells = [iso(row.frame.time), "", "", "", inert(row.top_sensor or "")]
        if row.score is not None and row.p_value is not None:
            cells[1:4] = f"{row.score:.6g}", f"{row.p_value:.6g}", "1" if row.anomaly else "0"
        if row.forecast is None:
            cells += [""] * (len(self._columns) * len(_ROWS))
        else:
            cells += numbers(row.forecast[_ROWS].T[self._columns].ravel().tolist(), 9)
        for alarm in self._alarms:
            if alarm in row.risks:
                cells += [f"{row.risks[alarm]:.6g}", "1" if alarm in row.predicted else "0"]
            else:
                cells += ["", ""]
        self._table.write(cells)
