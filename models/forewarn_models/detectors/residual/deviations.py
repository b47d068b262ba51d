"""One frame's deviations from normal, and the search for the sensors that cause them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from forewarn_models.arrays import Floats
from forewarn_models.detectors.base import MAX_CONTRIBUTORS
from forewarn_models.detectors.residual.features import LEVEL, PAST, FeatureWindow
from forewarn_models.detectors.residual.model import NormalModel

STRAIGHT_BEND = 0.1
"""Values that bend by less than this share of their usual spread are held or interpolated."""
CAUSE_TOLERANCES = 2
"""After the first cause, a sensor counts as another only if it still deviates by this much."""
CANDIDATES = 3
"""How many of the worst sensors are tried as each cause."""
SUSPICION_EXPONENT = 0.25
"""With so small a power, suspicion only decides between sensors that explain about as much."""


@dataclass(frozen=True)
class Deviations:
    """One frame's deviations from a model, which can be worked out again without some sensors."""

    model: NormalModel
    features: Floats
    min_tolerances: Floats

    @classmethod
    def of_window(cls, model: NormalModel, features: Floats, window: FeatureWindow) -> "Deviations":
        # A held or interpolated value is one reading, whose noise no mean has reduced.
        is_straight = window.bend() < STRAIGHT_BEND * model.ranges.spread
        return cls(model, features, np.where(is_straight, model.ranges.noise, window.resolution()))

    @cached_property
    def values(self) -> Floats:
        return self.model.deviations(self.features, self.min_tolerances)

    @cached_property
    def sizes(self) -> Floats:
        """Each sensor's worst deviation."""
        return np.asarray(abs(self.values).max(axis=0))

    @cached_property
    def causes(self) -> dict[int, Floats]:
        """The sensors at fault, the main one first, each with its three deviations.

        A faulty sensor spoils the expected values of its neighbours. So the sensor whose removal
        explains the most is taken out, and the rest are judged again without it.
        """
        causes: dict[int, Floats] = {}
        rest = self
        while len(causes) < MAX_CONTRIBUTORS and (candidates := rest._candidates()):
            without = {sensor: rest._without(sensor) for sensor in candidates}
            unexplained = [1 + (each.sizes**2).sum() for each in without.values()]
            cause = candidates[np.argmax(rest._suspicion()[candidates] / unexplained)]
            causes[cause], rest = rest.values[:, cause], without[cause]
        worst = int(self.sizes.argmax())
        return causes or {worst: self.values[:, worst]}

    def _candidates(self) -> list[int]:
        worst = np.argsort(-self.sizes, kind="stable")[:CANDIDATES].tolist()
        return [sensor for sensor in worst if self.sizes[sensor] > CAUSE_TOLERANCES]

    def _suspicion(self) -> Floats:
        """Returns a weight that is larger for a sensor that deviates more, or has just moved."""
        moved = abs(self.features[LEVEL] - self.features[PAST]) / self.model.ranges.noise
        return np.asarray((self.sizes + np.nan_to_num(moved)) ** SUSPICION_EXPONENT)

    def _without(self, sensor: int) -> "Deviations":
        features = self.features.copy()
        features[:, sensor] = np.nan
        return replace(self, features=features)
