"""What all detectors have in common."""

from dataclasses import dataclass
from typing import Protocol

from forewarn_models.arrays import Floats, State


@dataclass(frozen=True, slots=True)
class Suspect:
    """A sensor, by its position, and its share in a detection."""

    sensor: int
    value: float
    expected: float
    share: float


@dataclass(frozen=True, slots=True)
class Detection:
    score: float
    p_value: float | None
    active: bool
    suspects: tuple[Suspect, ...] = ()
    """Largest share first."""
    frames_ago: int = 0
    """How long ago the change began, where the detector can tell."""


class Detector(Protocol):
    def update(self, values: Floats) -> Detection | None:
        """Judge one frame, with NaN for what is missing. None means "cannot say yet"."""

    def accept(self) -> None:
        """Take the present behaviour as normal."""

    def state(self) -> State:
        """All that a twin needs in order to go on with the same results."""

    def restore(self, state: State) -> None:
        """Raises `ValueError` if the state does not fit."""
