"""What all detectors have in common."""

from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from forewarn_models.arrays import Floats, State

Symptom = Literal["level", "jump", "spread"]
LARGEST = 1e30
"""Detectors take anything larger as this, so that squares and float32 stay finite."""


@dataclass(frozen=True, slots=True)
class Suspect:
    """A sensor, by its position, and its share in a detection."""

    sensor: int
    value: float
    expected: float
    share: float
    symptom: Symptom = "level"
    unrest: float = 1.0
    """For a spread: how many times the usual it is."""


@dataclass(frozen=True, slots=True)
class Detection:
    score: float
    p_value: float | None
    active: bool
    suspects: tuple[Suspect, ...] = ()
    """Largest share first."""
    frames_ago: int = 0
    """How long ago the change began, where the detector can tell."""
    severity: float = 0.0
    """How many times its tolerance the worst sensor is out, where the detector can tell."""


class Detector(Protocol):
    @property
    def progress(self) -> float:
        """Through the learning period, from 0 to 1."""

    def update(self, values: Floats) -> Detection | None:
        """Judge one frame, with NaN for what is missing. None means "cannot say"."""

    def interrupt(self, rebase: bool = False) -> None:
        """The next frame does not follow on from the last. With `rebase`, its levels are normal."""

    def accept(self) -> None:
        """Take the present behaviour as normal."""

    def state(self) -> State:
        """All that a twin needs in order to go on with the same results."""

    def restore(self, state: State) -> None:
        """Raises `ValueError` if the state does not fit."""


def leaders(weights: Floats) -> list[tuple[int, float]]:
    """The few positions that carry most of the weight, each with its share of the whole."""
    total = float(weights.sum())
    if not total > 0:
        return []
    order = np.argsort(-weights, kind="stable")[:5].tolist()
    shares = [(position, float(weights[position]) / total) for position in order]
    return shares[:1] + [(position, share) for position, share in shares[1:] if share >= 0.05]
