"""The keys `valid` and `invalid`, applied to recorded values."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from forewarn.config.schema import Sensor
from forewarn_models.arrays import Flags, Floats

MIN_UNSCALED_CODE = 999
"""A historian may store a device's code for "no reading" as it came. A smaller code is compared
only after scaling, since a real reading could equal it."""


@dataclass(frozen=True)
class Validity:
    """Which recorded values of one column count as missing."""

    invalid: tuple[float, ...] = ()
    valid: tuple[float, float] | None = None

    @classmethod
    def of_sensor(cls, sensor: Sensor) -> "Validity":
        """A sensor's `invalid` lists raw numbers, and a history holds scaled ones."""
        scaled = [code * sensor.scale + sensor.offset for code in sensor.invalid]
        unscaled = [code for code in sensor.invalid if abs(code) >= MIN_UNSCALED_CODE]
        return cls(tuple(dict.fromkeys([*scaled, *unscaled])), sensor.valid)

    def __bool__(self) -> bool:
        return bool(self.invalid or self.valid)

    def rejects(self, values: Floats) -> Flags:
        rejected = equals_any(values, self.invalid)
        if self.valid:
            rejected |= (values < self.valid[0]) | (values > self.valid[1])
        return rejected


def equals_any(values: Floats, codes: Sequence[float]) -> Flags:
    """Compares in single precision, in which many loggers turn 3276.7 into 3276.699951."""
    with np.errstate(over="ignore"):
        return np.isin(values.astype(np.float32), np.array(codes, np.float32))


def remove_invalid(values: Floats, by_column: Sequence[Validity]) -> dict[int, Floats]:
    """Replaces each rejected value by NaN, in place. Returns those values by column."""
    removed = {}
    for column, validity in enumerate(by_column):
        if validity:
            rows = validity.rejects(values[:, column])
            removed[column] = values[rows, column]
            values[rows, column] = np.nan
    return removed
