"""The analyzer for alarms that are known only from recorded examples."""

from dataclasses import dataclass

import numpy as np

from forewarn_models.arrays import Floats
from forewarn_models.forecast.encoding import Scaling
from forewarn_models.network import Network
from forewarn_models.predictors.base import Outlook, Risk


def joined(outlook: Outlook, scaling: Scaling) -> Floats:
    """The recent past joined to the forecast, as long as the past alone."""
    path = np.concatenate([outlook.past, outlook.forecast], axis=1)
    return scaling.encode(path[:, -outlook.past.shape[1] :])


@dataclass(frozen=True)
class ResnetAnalyzer:
    """The ResNet analyzer of Villalobos, Suykens and Illarramendi."""

    alarm: str
    network: Network
    scaling: Scaling
    horizon: int

    def assess(self, outlook: Outlook) -> dict[str, Risk]:
        inputs = joined(outlook, self.scaling)
        logits = self.network(inputs)
        chance = 1 / (1 + np.exp(logits[:, 0] - logits[:, 1]))
        chance[~outlook.ready.all(axis=1)] = np.nan
        blame = np.abs(inputs[:, :, : outlook.ready.shape[1]]).mean(axis=1)
        return {self.alarm: Risk(chance, np.full(len(chance), self.horizon), blame)}
