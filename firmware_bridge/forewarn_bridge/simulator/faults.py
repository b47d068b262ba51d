"""The faults and recipe changes of the simulated extruder, and their random schedule."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

MINUTE = 60
RECOVERY_S = 10 * MINUTE
"""How long a disturbance takes to fade after its peak."""
DisturbanceKind = Literal["cold_melt", "zone_off", "heater", "thermocouple", "recipe", "drag"]
"""`drag` is friction on the screw, which raises only the motor's current. It needs a `Screw`."""


@dataclass(frozen=True)
class Disturbance:
    """A simulated fault or recipe change, which grows, stays at its peak, and then fades."""

    kind: DisturbanceKind
    start_s: float
    """When it begins, in seconds from the start of the simulation."""
    rise_s: float
    """The seconds that it takes to reach its peak."""
    hold_s: float = 15 * MINUTE
    """The seconds for which it stays at its peak."""
    size_c: float = 0.0
    """How far it moves the melt, the zone or the set-points, in °C."""
    zone: int = 0
    """For `zone_off`: the index of the zone that leaves its set-point."""

    @property
    def end_s(self) -> float:
        return self.start_s + self.rise_s + self.hold_s + RECOVERY_S

    def severity(self, time_s: float) -> float:
        """Returns the strength at this time: 0 before and after, and 1 at the peak."""
        return max(
            0.0, min((time_s - self.start_s) / self.rise_s, 1, (self.end_s - time_s) / RECOVERY_S)
        )

    def is_at_peak(self, time_s: float) -> bool:
        return 0 <= time_s - self.start_s - self.rise_s < self.hold_s


@dataclass(frozen=True, slots=True)
class DisturbanceSettings:
    """The mix, sizes and timing of random disturbances. Each pair is a range to draw from."""

    kinds: tuple[DisturbanceKind, ...] = (
        "cold_melt", "cold_melt", "zone_off", "zone_off", "heater", "thermocouple", "recipe"
    )  # fmt: skip
    """These are shuffled and used up before any is repeated, so that every kind comes soon."""
    near_miss_share: float = 0.15
    """The share of melt and zone faults that reach no limit, and so test for false predictions."""
    melt_drop_c: tuple[float, float] = (26, 36)
    """This takes the melt from 188 °C to well below the sample config's limit of 170 °C."""
    near_miss_melt_drop_c: tuple[float, float] = (4, 9)
    zone_error_c: tuple[float, float] = (13, 20)
    """This takes a zone, up or down, beyond the sample config's margin around its set-point."""
    near_miss_zone_error_c: tuple[float, float] = (2, 4)
    recipe_offset_c: tuple[float, float] = (-5, 5)
    """How far a recipe's set-points are from the nominal ones."""
    gap_minutes: tuple[float, float] = (90, 240)
    """The healthy running between disturbances, from which the agent learns what is normal."""
    rise_minutes: tuple[float, float] = (25, 60)
    """A fault grows for longer than the default horizon of 15 minutes, so it can be predicted."""
    hold_minutes: tuple[float, float] = (10, 25)
    """The time until a fault is repaired."""
    zone_count: int = 10
    """The extruder's number of zones, any of which can leave its set-point."""


SETTINGS = DisturbanceSettings()


def random_disturbances(
    seed: int, after: float = 0.0, with_drag: bool = False
) -> Iterator[Disturbance]:
    """Yields a disturbance for every few hours, without end, from the time `after` onwards."""
    rng = np.random.default_rng([seed, 1])  # a different stream from the extruder's noise
    kinds: tuple[DisturbanceKind, ...] = (*SETTINGS.kinds, "drag") if with_drag else SETTINGS.kinds
    shuffles = (rng.permutation(len(kinds)) for _ in itertools.count())
    for kind in (kinds[index] for index in itertools.chain.from_iterable(shuffles)):
        is_near_miss = rng.random() < SETTINGS.near_miss_share
        if kind == "cold_melt":
            drop_c = SETTINGS.near_miss_melt_drop_c if is_near_miss else SETTINGS.melt_drop_c
            size = -rng.uniform(*drop_c)
        elif kind == "zone_off":
            error_c = SETTINGS.near_miss_zone_error_c if is_near_miss else SETTINGS.zone_error_c
            size = rng.choice([-1, 1]) * rng.uniform(*error_c)
        else:
            size = rng.uniform(*SETTINGS.recipe_offset_c)  # only a recipe uses it
        disturbance = Disturbance(
            kind,
            start_s=after + rng.uniform(*SETTINGS.gap_minutes) * MINUTE,
            rise_s=rng.uniform(*SETTINGS.rise_minutes) * MINUTE,
            hold_s=rng.uniform(*SETTINGS.hold_minutes) * MINUTE,
            size_c=float(size),
            zone=int(rng.integers(SETTINGS.zone_count)),
        )
        after = disturbance.end_s
        yield disturbance
