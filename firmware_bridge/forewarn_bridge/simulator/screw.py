"""The screw of the simulated extruder: its speed, which is the load, and what depends on it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from forewarn_bridge.simulator.faults import MINUTE, Disturbance

SCREW_COLUMNS = ("screw_speed", "motor_current", "melt_pressure", "screw_drag")
"""In rpm, A and bar. `screw_drag` is a label that is 1 throughout a `drag` fault."""


class Load(NamedTuple):
    """A period of production at one screw speed."""

    speed_rpm: float
    duration_s: float


@dataclass(frozen=True, slots=True)
class ScrewSettings:
    """The constants of the screw's physics, its random loads and its `drag` fault."""

    speeds_rpm: tuple[float, ...] = (40, 50, 60, 70, 80)
    """The speeds of the random loads."""
    load_minutes: tuple[float, float] = (30, 90)
    """The range of their durations, so that a day of learning sees each speed several times."""
    nominal_speed_rpm: float = 60.0
    ramp_rpm_per_s: float = 10 / MINUTE
    """How fast the drive changes the speed."""

    idle_current_a: float = 12.0
    current_a_per_rpm: float = 0.6
    nominal_pressure_bar: float = 150.0
    flow_index: float = 0.5
    """The pressure rises as this power of the speed, since a melt thins as it is sheared."""
    shear_heating_c_per_rpm: float = 0.05
    """How much warmer the melt is for each rpm above the nominal speed."""

    viscosity_response_per_s: float = 1 / 120
    """The material's viscosity varies at random, and moves the current and the pressure alike."""
    viscosity_noise_gain: float = 0.08
    """The size of the noise that drives it. It makes the standard deviation about 0.5%."""
    sensor_noise: tuple[float, float, float] = (0.2, 0.8, 1.5)
    """The standard deviations of the measured speed, current and pressure."""

    drag_current_a: float = 18.0
    """The current that a dragging screw adds. At 40 rpm the motor then draws that of 70 rpm."""
    drag_lead_s: float = 10 * MINUTE
    """The screw runs at its lowest speed from this long before a `drag` fault until its end, so
    that the current stays within its healthy range."""


SETTINGS = ScrewSettings()


def random_loads(seed: int) -> Iterator[Load]:
    """Yields loads without end. The speeds are shuffled and used up before any is repeated."""
    rng = np.random.default_rng([seed, 2])  # a different stream from the faults' and the noise's
    while True:
        for speed_rpm in rng.permutation(SETTINGS.speeds_rpm).tolist():
            yield Load(speed_rpm, rng.uniform(*SETTINGS.load_minutes) * MINUTE)


class Screw:
    """A simulation of the screw and its motor, which run through a series of loads."""

    def __init__(self, seed: int, loads: Iterator[Load]) -> None:
        self._rng = np.random.default_rng([seed, 3])
        self._loads = loads
        self._load = next(loads)
        self._load_end_s = self._load.duration_s
        self._speed_rpm = self._load.speed_rpm
        self._viscosity_change = 0.0
        """How far the viscosity is from its usual value, as a share of it."""

    @property
    def shear_heating_c(self) -> float:
        """How much warmer the melt settles than at the nominal speed."""
        return SETTINGS.shear_heating_c_per_rpm * (self._speed_rpm - SETTINGS.nominal_speed_rpm)

    def advance(self, time_s: float, disturbance: Disturbance) -> list[float]:
        """Simulates the second that ends at `time_s`, and returns the values of `SCREW_COLUMNS`."""
        if time_s > self._load_end_s:
            self._load = next(self._loads)
            self._load_end_s += self._load.duration_s
        target_rpm, drag = self._load.speed_rpm, 0.0
        if disturbance.kind == "drag" and time_s > disturbance.start_s - SETTINGS.drag_lead_s:
            target_rpm, drag = min(SETTINGS.speeds_rpm), disturbance.severity(time_s)
        ramp = SETTINGS.ramp_rpm_per_s
        self._speed_rpm += max(-ramp, min(ramp, target_rpm - self._speed_rpm))
        self._viscosity_change += SETTINGS.viscosity_response_per_s * (
            SETTINGS.viscosity_noise_gain * self._rng.standard_normal() - self._viscosity_change
        )

        viscosity = 1 + self._viscosity_change
        current_a = (
            SETTINGS.idle_current_a
            + SETTINGS.current_a_per_rpm * self._speed_rpm * viscosity
            + SETTINGS.drag_current_a * drag
        )
        flow = self._speed_rpm / SETTINGS.nominal_speed_rpm
        pressure_bar = SETTINGS.nominal_pressure_bar * flow**SETTINGS.flow_index * viscosity
        noise = self._rng.standard_normal(3) * SETTINGS.sensor_noise
        return [*(noise + np.array([self._speed_rpm, current_a, pressure_bar])), drag > 0]
