"""The models' settings that a config names. Every command loads them, so they import no numpy."""

from typing import Literal

from msgspec import Struct

Engine = Literal["native", "rrcf"]
"""The implementations of the random cut forest."""
HORIZON_FRAMES = 15
"""The number of frames in a forecast, unless the machine has a longer horizon."""
MAX_HORIZON_FRAMES = 120


class Limit(Struct, frozen=True):
    """A band that sensors must stay within, relative to a set-point sensor if one is named.

    The field names are JSON keys in a bundle's manifest.
    """

    sensors: tuple[str, ...]
    low: float | None = None
    high: float | None = None
    setpoint: str | None = None

    @property
    def required_sensors(self) -> set[str]:
        """The names of all sensors that the limit reads, including the set-point."""
        return {*self.sensors, *([self.setpoint] if self.setpoint else [])}
