"""A simulated plastics extruder. Its physics is plausible, but is fitted to no real machine.

It has the 11 temperatures of the extruder in Villalobos, Suykens and Illarramendi, "A flexible
alarm prediction system for smart manufacturing scenarios following a forecaster-analyzer approach".
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from forewarn_bridge.simulator.air_filter import FILTER_COLUMNS, AirFilter
from forewarn_bridge.simulator.faults import Disturbance
from forewarn_bridge.simulator.screw import SCREW_COLUMNS, Load, Screw

BARREL_ZONES = ("zone_1", "zone_2", "zone_3", "zone_4", "union", "filter")
DIE_ZONES = ("die_1", "die_2", "die_3", "die_4")
COLUMNS = (
    "melt_temp", *BARREL_ZONES, *DIE_ZONES, "barrel_setpoint", "die_setpoint", "die_2_heater"
)  # fmt: skip
"""The values of a sample. `die_2_heater` is a fault bit, and the others are in °C."""
FAULT_BITS = ("die_2_heater", "screw_drag")
"""The columns that are either 0 or 1."""

ZONE_COUNT = len(BARREL_ZONES) + len(DIE_ZONES)
DIE_2_INDEX = len(BARREL_ZONES) + 1
"""The zone whose heater and thermocouple can fail."""


@dataclass(frozen=True, slots=True)
class ExtruderSettings:
    """The constants of the extruder's physics, its controllers and the symptoms of its faults.

    Heater power is a share of full power. A rate `_per_s` is the share of a difference that
    disappears in a second, which is one over the time constant.
    """

    barrel_setpoint_c: float = 190.0
    die_setpoint_c: float = 200.0
    ambient_c: float = 25.0
    heating_c_per_s: float = 0.1
    """How fast full power heats a zone. Holding a set-point then takes about half power."""
    heat_loss_per_s: float = 1 / 3400
    """How fast a zone cools to the ambient temperature."""
    conduction_per_s: float = 1 / 5000
    """How fast heat flows between neighbouring zones, so that a fault also shows beside it."""
    heater_response_per_s: float = 1 / 45
    """How fast a heater's output follows the power that its controller asks for."""
    melt_response_per_s: float = 1 / 150
    """How fast the melt follows the zones."""
    melt_below_zones_c: float = 6.0
    """How far the melt settles below the mean of the zones, which puts it at 188 °C."""

    proportional_gain_per_c: float = 0.06
    """The heater power that a controller adds for each °C of error."""
    integral_time_s: float = 500.0
    """The time in which a steady error adds as much integral power as proportional power."""
    recipe_ramp_c_per_s: float = 0.3 / 60
    """How fast a recipe change moves the set-points: slowly enough for the zones to follow."""

    draught_response_per_s: float = 1 / 600
    """Draughts are slow random changes in each zone and in the melt, which last about 10 min."""
    draught_noise_gain: float = 35.0
    """The size of the noise that drives a draught. It makes the standard deviation about 1."""
    draught_power: float = 0.03
    """The heater power that a draught of 1 adds to a zone."""
    draught_melt_c: float = 0.5
    """The temperature that a draught of 1 adds to the melt."""
    sensor_noise_c: float = 0.25
    """The standard deviation of the measurement noise."""

    thermocouple_bias_c: float = 3.0
    """How far a fully corroded thermocouple reads low."""
    thermocouple_swing_c: float = 1.5
    """How far its reading swings around that error."""
    thermocouple_swing_s_per_radian: float = 25.0
    """This gives the swing a period of 157 s, so that it still shows in one-minute means."""
    heater_dropout_period_s: int = 180
    """A failing heater loses contact once in this time, which also shows in one-minute means."""
    max_heater_dropout_s: float = 100.0
    """How long each loss of contact lasts just before the heater breaks."""
    broken_heater_power: float = 0.3
    """The power of a broken heater, which is too little to hold the set-point."""


SETTINGS = ExtruderSettings()

_NOMINAL_SETPOINTS_C = np.array(
    [SETTINGS.barrel_setpoint_c] * len(BARREL_ZONES) + [SETTINGS.die_setpoint_c] * len(DIE_ZONES)
)
_INTEGRAL_GAIN = SETTINGS.proportional_gain_per_c / SETTINGS.integral_time_s
_NEIGHBOURS = np.eye(ZONE_COUNT, k=1) + np.eye(ZONE_COUNT, k=-1)
_CONDUCTION_MATRIX = SETTINGS.conduction_per_s * (_NEIGHBOURS - np.diag(_NEIGHBOURS.sum(axis=1)))
"""Multiplied by the zones' temperatures, it gives the °C a second that each gains by conduction."""


class Extruder:
    """A simulation of ten heated zones under PI control, and of the melt that flows through them.

    It is an iterator of samples, one for each simulated second. With `loads`, the screw's speed
    varies, and each sample also has the `SCREW_COLUMNS`. With `wear`, the `FILTER_COLUMNS` follow.
    """

    def __init__(
        self,
        seed: int,
        disturbances: Iterator[Disturbance],
        loads: Iterator[Load] | None = None,
        wear: bool = False,
    ) -> None:
        self.columns = (
            *COLUMNS,
            *(SCREW_COLUMNS if loads else ()),
            *(FILTER_COLUMNS if wear else ()),
        )
        self._air_filter = AirFilter(seed) if wear else None
        self._screw = Screw(seed, loads) if loads else None
        self._rng = np.random.default_rng(seed)
        self._disturbances = disturbances
        self._disturbance = next(disturbances)
        self._time_s = 0
        self._recipe_offset_c = 0.0
        # The extruder starts warm, with each heater making up for exactly its zone's losses.
        self._zones_c = _NOMINAL_SETPOINTS_C.copy()
        self._melt_c = float(self._zones_c.mean()) - SETTINGS.melt_below_zones_c
        self._heater_output = (
            SETTINGS.heat_loss_per_s * (self._zones_c - SETTINGS.ambient_c)
            - _CONDUCTION_MATRIX @ self._zones_c
        ) / SETTINGS.heating_c_per_s
        self._integral_power = self._heater_output.copy()
        self._draughts = np.zeros(ZONE_COUNT + 1)
        """The draught of each zone, and then that of the melt."""

    def __iter__(self) -> "Extruder":
        return self

    def __next__(self) -> NDArray[np.float64]:
        """Simulates one second, and returns a value for each of `columns`."""
        self._time_s += 1
        if self._time_s > self._disturbance.end_s:
            self._disturbance = next(self._disturbances)
        disturbance, kind = self._disturbance, self._disturbance.kind
        severity = disturbance.severity(self._time_s)
        is_broken = kind in ("heater", "thermocouple") and disturbance.is_at_peak(self._time_s)
        if kind == "recipe" and severity:
            ramp = SETTINGS.recipe_ramp_c_per_s
            self._recipe_offset_c += max(
                -ramp, min(ramp, disturbance.size_c - self._recipe_offset_c)
            )

        draught_noise, sensor_noise = self._rng.standard_normal((2, ZONE_COUNT + 1))
        self._draughts += SETTINGS.draught_response_per_s * (
            SETTINGS.draught_noise_gain * draught_noise - self._draughts
        )
        setpoints = _NOMINAL_SETPOINTS_C + self._recipe_offset_c
        self._update_zones(setpoints, severity, is_broken)

        melt_target_c = (
            float(self._zones_c.sum()) / ZONE_COUNT
            - SETTINGS.melt_below_zones_c
            + SETTINGS.draught_melt_c * self._draughts[-1]
        )
        if self._screw:
            melt_target_c += self._screw.shear_heating_c
        if kind == "cold_melt":
            melt_target_c += disturbance.size_c * severity
        self._melt_c += SETTINGS.melt_response_per_s * (melt_target_c - self._melt_c)

        values = np.empty(len(COLUMNS))
        values[0], values[1:-3] = self._melt_c, self._zones_c
        values[:-3] += SETTINGS.sensor_noise_c * sensor_noise
        values[-3:] = setpoints[0], setpoints[-1], is_broken
        if kind == "thermocouple" and severity:
            # A corroding junction reads low, and its reading swings more and more.
            swing = np.sin(self._time_s / SETTINGS.thermocouple_swing_s_per_radian) ** 3
            error_c = SETTINGS.thermocouple_bias_c + SETTINGS.thermocouple_swing_c * swing
            values[1 + DIE_2_INDEX] -= severity * error_c
        if self._screw:
            values = np.append(values, self._screw.advance(self._time_s, disturbance))
        if self._air_filter:
            values = np.append(values, self._air_filter.sample(self._time_s))
        return values.round(1)

    def _update_zones(
        self, setpoints: NDArray[np.float64], severity: float, is_broken: bool
    ) -> None:
        """Runs the controllers, the heaters and the flow of heat for one second."""
        disturbance = self._disturbance
        error_c = setpoints - self._zones_c
        if disturbance.kind == "zone_off":
            error_c[disturbance.zone] += disturbance.size_c * severity
        self._integral_power = _clip_power(self._integral_power + _INTEGRAL_GAIN * error_c)
        power = _clip_power(self._integral_power + SETTINGS.proportional_gain_per_c * error_c)
        if disturbance.kind == "heater":
            # A failing heater loses contact for a growing part of each period.
            dropout_s = SETTINGS.max_heater_dropout_s * severity**0.5
            if is_broken:
                power[DIE_2_INDEX] = SETTINGS.broken_heater_power
            elif self._time_s % SETTINGS.heater_dropout_period_s < dropout_s:
                power[DIE_2_INDEX] = 0.0
        self._heater_output += SETTINGS.heater_response_per_s * (power - self._heater_output)
        heat_input = self._heater_output + SETTINGS.draught_power * self._draughts[:-1]
        self._zones_c += (
            SETTINGS.heating_c_per_s * heat_input
            - SETTINGS.heat_loss_per_s * (self._zones_c - SETTINGS.ambient_c)
            + _CONDUCTION_MATRIX @ self._zones_c
        )


def _clip_power(power: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.minimum(np.maximum(power, 0), 1)
