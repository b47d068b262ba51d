"""The air filter of the extruder's hopper dryer, which clogs over weeks."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

FILTER_COLUMNS = ("air_flow", "filter_dp")
"""In m³/h and Pa."""
DAY_S = 86_400


@dataclass(frozen=True, slots=True)
class FilterSettings:
    """The constants of the air flow, and of the filter's clogging."""

    nominal_flow_m3_h: float = 900.0
    daily_flow_swing: float = 0.1
    """How far the flow follows the day's temperature up and down, as a share of it."""
    clean_dp_pa: float = 150.0
    flow_exponent: float = 1.5
    """The pressure drop rises as this power of the flow, so that wear shows most at full flow."""
    clean_days: float = 4.0
    """For this long, dust settles within the filter and adds nothing to the pressure drop."""
    life_days: float = 35.0
    """The filter is replaced after this long."""
    final_resistance: float = 4.0
    """Its resistance then, as a multiple of a clean filter's. It passes 600 Pa on day 32."""
    clogging_exponent: float = 1.8
    sensor_noise: tuple[float, float] = (6.0, 4.0)
    """The standard deviations of the measured flow and pressure drop."""


SETTINGS = FilterSettings()


class AirFilter:
    """A simulation of a filter that clogs ever faster, and is replaced every five weeks."""

    def __init__(self, seed: int) -> None:
        self._rng = np.random.default_rng([seed, 4])  # a different stream from the extruder's

    def sample(self, time_s: float) -> NDArray[np.float64]:
        """Returns the values of `FILTER_COLUMNS`, this long after the first filter was fitted."""
        days = time_s / DAY_S
        flow = 1 + SETTINGS.daily_flow_swing * math.sin(2 * math.pi * days)
        clogging_days = max(days % SETTINGS.life_days - SETTINGS.clean_days, 0)
        progress = clogging_days / (SETTINGS.life_days - SETTINGS.clean_days)
        resistance = 1 + (SETTINGS.final_resistance - 1) * progress**SETTINGS.clogging_exponent
        dp_pa = SETTINGS.clean_dp_pa * resistance * flow**SETTINGS.flow_exponent
        values = np.array([SETTINGS.nominal_flow_m3_h * flow, dp_pa])
        values += self._rng.standard_normal(2) * SETTINGS.sensor_noise
        return values.round(1)
