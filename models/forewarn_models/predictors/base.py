"""What all predictors have in common. Arrays hold a batch; the live path's batch is of one."""

from dataclasses import dataclass
from typing import Protocol

from forewarn_models.arrays import Flags, Floats


@dataclass(frozen=True, slots=True)
class Outlook:
    """The recent past and the forecast, by window, frame and sensor."""

    past: Floats
    forecast: Floats
    ready: Flags
    """By window and sensor: false where the sensor is missing or too lately back."""


@dataclass(frozen=True, slots=True)
class Risk:
    chance: Floats
    """From 0 to 1, that the alarm is on at some time within the horizon. NaN: cannot say."""
    frames: Floats
    """Until it is expected."""
    blame: Floats
    """By window and sensor: weights for the likely causes."""


class Predictor(Protocol):
    def assess(self, outlook: Outlook) -> dict[str, Risk]:
        """The risk of each alarm that it knows, by name."""
