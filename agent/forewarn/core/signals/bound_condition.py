"""The conditions `running_when` and `suppress_when`, applied to arrays."""

import numpy as np

from forewarn.config.schema import Condition, Machine
from forewarn.core.blocks import Frames
from forewarn_models.arrays import Flags, Floats


class BoundCondition:
    """A `Condition` with its sensor's name resolved to a column. It never holds for NaN."""

    def __init__(self, condition: Condition, machine: Machine) -> None:
        self.sensor = condition.sensor
        (self.column,) = machine.column_indices([condition.sensor])
        self._above = -np.inf if condition.above is None else condition.above
        self._below = np.inf if condition.below is None else condition.below

    def holds(self, values: Floats) -> Flags:
        """Tests values that have the machine's sensors on their last axis."""
        value = values[..., self.column]
        return np.asarray((value > self._above) & (value < self._below))

    def holds_throughout(self, frames: Frames) -> Flags:
        return self.holds(frames.low) & self.holds(frames.high)

    def holds_at_an_extreme(self, frames: Frames) -> Flags:
        return self.holds(frames.low) | self.holds(frames.high)
