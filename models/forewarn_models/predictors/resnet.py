"""A ResNet predictor, for alarms that have no known limit and are learned from examples."""

from dataclasses import dataclass

import numpy as np

from forewarn_models.arrays import Flags, Floats, State
from forewarn_models.forecast.encoding import Scaling
from forewarn_models.forecast.forecaster import ForecastWindow
from forewarn_models.network import Network
from forewarn_models.predictors.base import Risk, mask_if_stale, occlusion_contributions, sigmoid
from forewarn_models.settings import HORIZON_FRAMES


@dataclass(frozen=True)
class OpenMaxTuning:
    """The tuned numbers of OpenMax, which recognises windows unlike those seen in training."""

    min_roughness: float = 0.02
    """This is added to a sensor's mean step before the logarithm, which must stay finite."""
    max_distance_ratio: float = 10
    """Distances are clipped to this many Weibull scales, so that their powers stay finite."""
    unknown_threshold: float = 0.5
    """A window is unfamiliar if "unknown" is more probable than the two classes together."""


TUNING = OpenMaxTuning()


def encode_with_forecast(window: ForecastWindow, scaling: Scaling) -> Floats:
    """Returns the network's input: the past followed by the forecast, cut to the past's length."""
    path = np.concatenate([window.past, window.forecast], axis=1)
    return scaling.encode(path[:, -window.past.shape[1] :])


def openmax_features(encoded: Floats, outputs: Floats) -> Floats:
    """Returns the features in which OpenMax measures distance.

    A network learns to ignore whatever is irrelevant to its alarm, so its activations alone would
    miss unfamiliar behaviour. Each sensor's mean level, mean absolute level and roughness are
    added.
    """
    levels = encoded[:, :, encoded.shape[2] // 2 :]
    mean_step = abs(np.diff(levels[:, :-HORIZON_FRAMES], axis=1)).mean(axis=1)
    roughness = np.log(mean_step + TUNING.min_roughness)
    return np.hstack([outputs[:, 2:], levels.mean(axis=1), abs(levels).mean(axis=1), roughness])


@dataclass(frozen=True)
class ResnetAnalyzer:
    """A predictor of one alarm that classifies the past and the forecast with a ResNet.

    It is the analyzer of Villalobos, Suykens and Illarramendi, "A flexible alarm prediction system
    for smart manufacturing scenarios following a forecaster-analyzer approach".

    The network outputs a logit, the frames until the alarm, and its pooled activations. OpenMax
    then rejects unfamiliar windows. Each class has a mean feature vector, and a Weibull
    distribution of the largest distances from that mean in training. The further a window lies in
    that distribution's tail, the more of the class's probability is moved to "unknown".

    Cost: one network call.
    Weakness: it needs dozens of examples of the alarm.
    """

    alarm: str
    network: Network
    openmax: State
    """The features' `spreads`, and each class's `means` and Weibull `scales` and `shapes`."""
    scaling: Scaling
    horizon: int

    def assess(self, window: ForecastWindow) -> dict[str, Risk]:
        encoded = encode_with_forecast(window, self.scaling)
        outputs = self.network(encoded)
        probability = sigmoid(outputs[:, 0])
        unfamiliar = self._is_unfamiliar(openmax_features(encoded, outputs), probability)
        probability = mask_if_stale(probability, window, self.scaling.required > 0)
        unfamiliar &= np.isfinite(probability)
        frames = (outputs[:, 1] * self.horizon).round().clip(1, self.horizon)
        probability = np.where(unfamiliar, np.nan, probability)

        def contributions(n: int) -> Floats:
            return occlusion_contributions(lambda inputs: self.network(inputs)[:, 0], encoded[n])

        return {self.alarm: Risk(probability, frames, contributions, unfamiliar)}

    def _is_unfamiliar(self, features: Floats, probability: Floats) -> Flags:
        scaled = features / self.openmax["spreads"]
        distances = np.linalg.norm(scaled[:, None] - self.openmax["means"], axis=2)
        ratios = np.minimum(distances / self.openmax["scales"], TUNING.max_distance_ratio)
        outlying = 1 - np.exp(-(ratios ** self.openmax["shapes"]))
        unknown: Floats = (1 - probability) * outlying[:, 0] + probability * outlying[:, 1]
        return unknown > TUNING.unknown_threshold
