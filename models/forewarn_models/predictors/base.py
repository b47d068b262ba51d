"""The interface of alarm predictors, and the functions that they share.

Arrays hold a batch of windows. In the running agent, a batch has one window.
"""

from collections.abc import Callable, Sequence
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
    contributions: Callable[[int], Floats]
    """Returns each sensor's weight as a cause, in one window. It is a function because the weights
    can be costly, and only a warning needs them.
    """
    unfamiliar: Flags | None = None
    """True where the probability is unknown because the window is unlike any seen in training."""
    end_probability: Floats | None = None
    """The probability that the alarm is off in the horizon's last frame, if the method gives it."""


class Predictor(Protocol):
    """The interface of a model that estimates the risk of alarms from a forecast window."""

    def assess(self, window: ForecastWindow) -> dict[str, Risk]:
        """Returns the risk of each alarm that this predictor covers, by the alarm's name."""


def join_risks(pieces: Sequence[Risk]) -> Risk:
    """Joins the risks of consecutive batches, of which all but the last have the same size."""
    if len(pieces) == 1:
        return pieces[0]
    size = len(pieces[0].probability)
    arrays = {
        name: np.concatenate([getattr(piece, name) for piece in pieces])
        for name in ("probability", "frames_until_alarm", "unfamiliar", "end_probability")
        if getattr(pieces[0], name) is not None
    }
    return Risk(contributions=lambda n: pieces[n // size].contributions(n % size), **arrays)


def sigmoid(logits: Floats) -> Floats:
    return np.asarray(0.5 + 0.5 * np.tanh(logits / 2))


def mask_if_stale(probability: Floats, window: ForecastWindow, required_sensors: Flags) -> Floats:
    """Returns the probability, with NaN for each window in which a required sensor is not ready.

    A prediction from a filled-in value would be worse than none.
    """
    return np.where(window.ready[:, required_sensors].all(axis=1), probability, np.nan)


def occlusion_contributions(logits: Callable[[Floats], Floats], encoded: Floats) -> Floats:
    """Returns each sensor's contribution to a network's logit for one encoded window.

    Each sensor in turn is held constant. Its contribution is the square of the drop in the logit.
    """
    sensors, baseline = encoded.shape[1] // 2, logits(encoded[None])
    drops = []
    for sensor in range(sensors):
        held_constant = encoded.copy()
        held_constant[:, sensor] = 0
        held_constant[:, sensors + sensor] = encoded[0, sensors + sensor]
        drops.append(baseline - logits(held_constant[None]))
    return np.maximum(np.concatenate(drops), 0) ** 2
