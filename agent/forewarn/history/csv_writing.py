"""Writers of CSV files that are safe to open in a spreadsheet."""

import csv
import io
from collections.abc import Iterable, Sequence
from typing import TextIO

import numpy as np

from forewarn.config.schema import Machine
from forewarn.core.records import Assessment, published_horizons
from forewarn.formatting import format_time
from forewarn_models.arrays import Floats, Indices

_DUE_PREFIXES = ("due", "due_low", "due_high")


def escape_formula(text: str) -> str:
    """Puts an apostrophe before text that a spreadsheet would otherwise run as a formula."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text


def format_numbers(values: Iterable[float], digits: int = 15) -> list[str]:
    """Returns a cell for each value, with this many significant digits. NaN is an empty cell."""
    template = f"%.{digits}g"
    return [template % value if value == value else "" for value in values]


class CsvWriter:
    """A CSV writer that starts with a header, in which it escapes formulas.

    The cells of later rows are written as they are given.
    """

    def __init__(self, file: TextIO, header: Iterable[str]) -> None:
        self._writer = csv.writer(file, lineterminator="\n")
        self.write(map(escape_formula, header))

    def write(self, cells: Iterable[object]) -> None:
        self._writer.writerow(cells)


class ReplayCsvWriter:
    """The writer of `replay --out`: one row for each frame, with the results of its assessment.

    A value that is not known yet, such as a score during learning, is an empty cell.
    """

    def __init__(self, file: TextIO, machine: Machine, alarms: Sequence[str]) -> None:
        inputs = machine.forecast_inputs
        width, horizons = len(machine.sensors), published_horizons(machine.forecast_frames)
        self._forecast_indices = np.array(
            [
                (ahead - 1) * width + column
                for column in machine.column_indices(inputs)
                for ahead in horizons
            ]
        )
        """Where each forecast column's value is in the flattened forecast array."""
        measurements = machine.sensors_with_role("measurement")
        self._expected_indices = np.array(machine.column_indices(measurements), int)
        self._file = file
        self._alarms = alarms
        header = ["time", "score", "p_value", "anomaly", "top_sensor"]
        header += [f"{name}+{ahead}" for name in inputs for ahead in horizons]
        header += [f"{prefix}:{alarm}" for alarm in alarms for prefix in ("risk", "predicted")]
        header += [f"expected:{name}" for name in measurements]
        self._limits = list(machine.alarms)
        header += ["wear", "health"]
        header += [f"{prefix}:{alarm}" for alarm in self._limits for prefix in _DUE_PREFIXES]
        CsvWriter(file, header)
        self._sensor_cells = {name: _format_text_cell(name) for name in machine.sensors}

    def write(self, row: Assessment) -> None:
        # Formatted directly, because the csv module would take a third of a replay's time.
        line = f"{format_time(row.frame.time)},,,,"
        if row.score is not None:
            top_sensor = self._sensor_cells.get(row.top_sensor or "", "")
            line = f"{line[:-3]}{row.score:.6g},{row.p_value:.6g},{row.anomaly:d},{top_sensor}"
        line += _format_number_cells(row.forecast, self._forecast_indices)
        for alarm in self._alarms:
            known = alarm in row.risks
            line += f",{row.risks[alarm]:.6g},{alarm in row.predicted:d}" if known else ",,"
        line += _format_number_cells(row.expected, self._expected_indices)
        line += ",," if row.wear is None else f",{row.wear:d},{row.health:g}"
        for due in map(row.due.get, self._limits):
            line += f",{due.due_s:.0f},{due.due_low_s:.0f},{due.due_high_s:.0f}" if due else ",,,"
        self._file.write(line + "\n")


def _format_number_cells(values: Floats | None, indices: Indices) -> str:
    """Returns a comma and a cell for each of these indices into the flattened values."""
    if values is None:
        return "," * len(indices)
    return (",%.9g" * len(indices) % tuple(values.take(indices).tolist())).replace("nan", "")


def _format_text_cell(text: str) -> str:
    """Returns the text as one CSV cell, escaped and quoted as needed."""
    buffer = io.StringIO()
    CsvWriter(buffer, [text])
    return buffer.getvalue()[:-1]
