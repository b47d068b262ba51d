"""The CSV file that `replay --out` writes."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, TextIO

import numpy as np

from forewarn.config.schema import Machine
from forewarn.core.blocks import Assessments
from forewarn.core.records import published_horizons
from forewarn.history.csv_writing import WHOLE, format_cells, format_number_rows, write_rows
from forewarn.history.inference.records import ColumnProfile, Derivation
from forewarn_models.arrays import Flags, Floats

_DUE_PREFIXES = ("due", "due_low", "due_high")
_SCORE_DIGITS, _VALUE_DIGITS = 6, 9


class _Sources(NamedTuple):
    """For some of a history's columns: the sensor whose results each takes, and their conversion.

    Of the columns that inference left out, a copy follows its original and a constant keeps its
    value. The others have no results.
    """

    columns: list[int]
    scales: Floats
    offsets: Floats

    @classmethod
    def of(
        cls, machine: Machine, columns: Mapping[str, ColumnProfile], names: Sequence[str]
    ) -> "_Sources":
        def derivation(name: str) -> Derivation:
            if name in machine.sensors:
                return Derivation(name, 1, 0)
            profile = columns[name]
            if profile.derivation and profile.derivation.source in machine.sensors:
                return profile.derivation
            value = math.nan if profile.value is None else profile.value
            return Derivation(machine.watched_sensors[0], 0, value)

        found = [derivation(name) for name in names]
        scales, offsets = np.array([each[1:] for each in found], float).reshape(-1, 2).T
        return cls(machine.column_indices(each.source for each in found), scales, offsets)

    def convert(self, values: Floats) -> Floats:
        return values * self.scales + self.offsets


class ReplayCsvWriter:
    """The writer of `replay --out`: one row for each frame, with the results of its assessment.

    A value that is not known yet, such as a score during learning, is an empty cell. The columns
    are those of the declared machine, so inference does not change them.
    """

    def __init__(
        self,
        file: TextIO,
        machine: Machine,
        alarms: Sequence[str],
        declared: Machine | None = None,
        columns: Mapping[str, ColumnProfile] = {},
    ) -> None:
        declared = declared or machine
        inputs, watched = declared.forecast_inputs, declared.watched_sensors
        horizons = published_horizons(machine.forecast_frames)
        self._forecast_rows = np.tile(horizons, len(inputs)) - 1
        self._forecasts = _Sources.of(machine, columns, [name for name in inputs for _ in horizons])
        self._expected = _Sources.of(machine, columns, watched)
        self._file = file
        self._alarms = alarms
        header = ["time", "score", "p_value", "anomaly", "top_sensor"]
        header += [f"{name}+{ahead}" for name in inputs for ahead in horizons]
        header += [f"{prefix}:{alarm}" for alarm in alarms for prefix in ("risk", "predicted")]
        header += [f"expected:{name}" for name in watched]
        self._limits = list(machine.alarms)
        header += ["wear", "health"]
        header += [f"{prefix}:{alarm}" for alarm in self._limits for prefix in _DUE_PREFIXES]
        print(format_cells(header), file=file)
        self._sensor_cells = np.array(
            [*(f",{format_cells([name])}" for name in machine.sensors), ","], object
        )
        """By `top_sensor`, so the last is for -1."""

    def write(self, block: Assessments) -> None:
        scored = ~np.isnan(block.score)
        scores = np.column_stack([block.score, block.p_value, _flags(block.anomaly, block.score)])
        top_sensors = self._sensor_cells[np.where(scored, block.top_sensor, -1)].tolist()
        groups = list(self._columns_after_top_sensor(block))
        digits = [digits for table, digits in groups for _ in range(table.shape[1])]
        others = format_number_rows(np.hstack([table for table, _ in groups]), digits)
        score_cells = format_number_rows(scores, _SCORE_DIGITS)
        write_rows(self._file, block.frames.times, score_cells, top_sensors, others)

    def _columns_after_top_sensor(self, block: Assessments) -> Iterator[tuple[Floats, int]]:
        """Yields groups of columns in the order of the header, each with its significant digits."""
        unknown = np.full(len(block), np.nan)
        if block.forecast is None:
            yield np.full((len(block), len(self._forecast_rows)), np.nan), _VALUE_DIGITS
        else:
            forecasts = block.forecast[:, self._forecast_rows, self._forecasts.columns]
            yield self._forecasts.convert(forecasts), _VALUE_DIGITS
        for alarm in self._alarms:
            risk = block.risks.get(alarm, unknown)
            is_predicted = ~np.isnan(block.predicted.get(alarm, unknown))
            yield np.column_stack([risk, _flags(is_predicted, risk)]), _SCORE_DIGITS
        yield self._expected.convert(block.expected[:, self._expected.columns]), _VALUE_DIGITS
        yield np.column_stack([_flags(block.wear, block.health), block.health]), _SCORE_DIGITS
        for dates in map(block.due.get, self._limits):
            yield dates.seconds if dates else np.column_stack([unknown] * len(_DUE_PREFIXES)), WHOLE


def _flags(flags: Flags, figures: Floats) -> Floats:
    """Returns the flags as 1 and 0, or NaN where the figure that they go with is unknown."""
    return np.where(np.isnan(figures), np.nan, flags)
