"""Limits, and the analyzer that applies one to a forecast."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from msgspec import Struct

from forewarn_models.arrays import Floats
from forewarn_models.forecast.forecaster import Outlook
from forewarn_models.predictors.base import Risk, sigmoid

THRESHOLD = 0.4
"""The risk at which a limit is warned of, unless training has found a better one."""
_LOGIT_AT_MARGIN = math.log(0.95 / 0.05)


class Limit(Struct, frozen=True):
    """A band that sensors must stay within, measured from a set-point sensor if one is named."""

    sensors: tuple[str, ...]
    low: float | None = None
    high: float | None = None
    setpoint: str | None = None

    @property
    def needs(self) -> set[str]:
        return {*self.sensors, *([self.setpoint] if self.setpoint else [])}


class Band:
    """A limit, bound to the order of a machine's sensors."""

    def __init__(self, limit: Limit, names: Sequence[str]) -> None:
        self.columns = np.array([names.index(sensor) for sensor in limit.sensors])
        self.setpoint = names.index(limit.setpoint) if limit.setpoint else None
        self.low = -np.inf if limit.low is None else limit.low
        self.high = np.inf if limit.high is None else limit.high

    def origin(self, values: Floats) -> Floats | float:
        return 0.0 if self.setpoint is None else values[..., self.setpoint, None]

    def excess(self, values: Floats) -> Floats:
        """How far outside each watched sensor is; negative inside, NaN where unknown."""
        level = values[..., self.columns] - self.origin(values)
        # Rounded, so that 200.3 - 195.3 is not "above 5".
        excess: Floats = np.maximum(level - self.high, self.low - level).round(10)
        return excess


@dataclass(frozen=True)
class RuleAnalyzer:
    """The rule analyzer: the limit itself, applied to the forecast and its interval.

    The risk is the greatest chance, at any one frame ahead, of being outside the band. Errors
    are taken as logistic, scaled to the conformal interval.

    Weakness: it sees frame means, so it is late for a limit that only noise peaks cross.
    """

    alarm: str
    band: Band
    horizon: int = 15

    def assess(self, outlook: Outlook) -> dict[str, Risk]:
        columns, ahead = self.band.columns, slice(self.horizon)
        excess = self.band.excess(np.where(outlook.ready[:, None], outlook.forecast, np.nan))
        doubt = outlook.margin[:, :, columns] / _LOGIT_AT_MARGIN + 1e-30
        chances = sigmoid(excess / doubt)[:, ahead]
        by_frame = np.fmax.reduce(chances, axis=2)
        chance = np.fmax.reduce(by_frame, axis=1)
        # When the forecast crosses; or, if only its interval does, when that comes closest.
        frames = (by_frame >= np.minimum(0.9 * chance, 0.5)[:, None]).argmax(axis=1) + 1.0
        blame = np.zeros(outlook.ready.shape)
        blame[:, columns] = np.fmax.reduce(chances, axis=1, initial=0) ** 2
        return {self.alarm: Risk(chance, frames, blame)}
