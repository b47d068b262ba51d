"""Turns a wavering risk into a warning that does not flicker."""

from dataclasses import dataclass

RELEASE = 0.5
"""The share of the threshold under which the danger counts as past."""
PATIENCE = 3
"""Frames in a row that it must be past, or unknown, before the warning is withdrawn."""


@dataclass
class Latch:
    threshold: float
    on: bool = False
    _calm: int = 0

    def update(self, chance: float) -> bool:
        if chance >= self.threshold * (RELEASE if self.on else 1):
            self.on, self._calm = True, 0
        elif self.on:
            self._calm += 1
            self.on = self._calm < PATIENCE
        return self.on
