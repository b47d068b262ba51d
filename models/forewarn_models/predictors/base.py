"""The interface of alarm predictors, and the functions that they share.

Arrays hold a batch of windows. In the running agent, a batch has one window.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from forewarn_models.arrays import Flags, Floats
from forewarn_models.forecast.forecaster import ForecastWindow


@dataclass(frozen=True, slots=True)
class Risk:
    """A predictor's estimate for one alarm: its probability, when it is due, and its causes.

    Each array has one entry for each window of the batch.
    """

    probability: Floats
    """The probability that the alarm is on at some time within the horizon, or NaN if unknown."""
    frames_until_alarm: Floats
    """The number of frames until the alarm is expected."""
    contributions: Callable[[], Floats]
    """Returns each sensor's weight as a cause, by window and sensor. It is a function because the
    weights can be costly, and only a warning needs them.
    """
    unfamiliar: Flags | None = None
    """True where the probability is unknown because the window is unlike any seen in training."""
    end_probability: Floats | None = None
    """The probability that the alarm is off in the horizon's last frame, if the method gives it."""


class Predictor(Protocol):
    """The interface of a model that estimates the risk of alarms from a forecast window."""

    def assess(self, window: ForecastWindow) -> dict[str, Risk]:
        """Returns the risk of each alarm that this predictor covers, by the alarm's name."""


def sigmoid(logits: Floats) -> Floats:
    return np.asarray(0.5 + 0.5 * np.tanh(logits / 2))


def mask_if_stale(probability: Floats, window: ForecastWindow, required_sensors: Flags) -> Floats:
    """Returns the probability, with NaN for each window in which a required sensor is not ready.

    A prediction from a filled-in value would be worse than none.
    """
    return np.where(window.ready[:, required_sensors].all(axis=1), probability, np.nan)


def occlusion_contributions(logits: Callable[[Floats], Floats], encoded: Floats) -> Floats:
    """Returns each sensor's contribution to a network's logit, by window and sensor.

    Each sensor in turn is held constant. Its contribution is the square of the drop in the logit.
    """
    sensors, baseline = encoded.shape[2] // 2, logits(encoded)
    drops = []
    for sensor in range(sensors):
        held_constant = encoded.copy()
        held_constant[:, :, sensor], held_constant[:, :, sensors + sensor] = (
            0,
            encoded[:, :1, sensors + sensor],
        )
        drops.append(baseline - logits(held_constant))
    return np.maximum(np.column_stack(drops), 0) ** 2
