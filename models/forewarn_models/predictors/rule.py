"""Limits, and the analyzer that applies one to a forecast."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from msgspec import Struct

from forewarn_models.arrays import Floats
from forewarn_models.predictors.base import Outlook, Risk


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
    """Expects the alarm when the forecast leaves the band."""

    alarm: str
    band: Band

    def assess(self, outlook: Outlook) -> dict[str, Risk]:
        usable = np.where(outlook.ready[:, None], outlook.forecast, np.nan)
        excess = self.band.excess(usable)
        outside = np.asarray((excess > 0).any(axis=2))
        chance = np.where(np.isnan(excess).all(axis=(1, 2)), np.nan, outside.any(axis=1))
        blame = np.zeros(outlook.ready.shape)
        blame[:, self.band.columns] = (excess > 0).sum(axis=1)
        return {self.alarm: Risk(chance, outside.argmax(axis=1) + 1.0, blame)}
