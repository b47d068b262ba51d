"""A predictor that uses one network for several alarms, and estimates their starts and ends."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from forewarn_models.arrays import Floats
from forewarn_models.forecast.encoding import MAX_ENCODED_VALUE, Scaling
from forewarn_models.forecast.forecaster import ForecastWindow
from forewarn_models.network import Network
from forewarn_models.predictors.base import Risk, mask_if_stale, occlusion_contributions

ONSET_SHARE_OF_PEAK = 0.6
"""The alarm is due at the first frame whose probability reaches this share of the highest one.
The highest one itself would be late, because an alarm stays on after it starts.
"""
_PROBABILITY_MARGIN = 1e-7
"""Probabilities are kept this far from 0 and 1, so that their logits are finite."""


def encode_with_plan(
    window: ForecastWindow, scaling: Scaling, setpoints: list[int], horizon: int
) -> Floats:
    """Returns the network's input: the encoded past, followed by a row for each frame ahead.

    The rows ahead hold only the scheduled changes of the set-points.
    """
    past = scaling.encode(window.past)
    ahead = np.zeros((len(past), horizon, past.shape[2]), np.float32)
    if window.plan is not None:
        changes = (window.plan[:, :horizon] - window.past[:, -1:]) / scaling.change_scale
        planned = np.arcsinh(np.nan_to_num(changes)).clip(-MAX_ENCODED_VALUE, MAX_ENCODED_VALUE)
        ahead[:, :, setpoints] = planned[:, :, setpoints]
    return np.concatenate([past, ahead], axis=1)


def encode_states(window: ForecastWindow, alarms: Sequence[str], horizon: int) -> Floats:
    """Returns a channel for each alarm, to go beside those of `encode_with_plan`.

    It holds 1 for on, -1 for off and 0 for unknown, as are all the frames ahead.
    """
    count, frames, _ = window.past.shape
    encoded = np.zeros((count, frames + horizon, len(alarms)), np.float32)
    for n, alarm in enumerate(alarms):
        if window.alarm_states and alarm in window.alarm_states:
            encoded[:, :frames, n] = np.nan_to_num(2 * window.alarm_states[alarm] - 1)
    return encoded


@dataclass(frozen=True)
class MultiLabelPredictor:
    """A predictor of several alarms at once, with an encoder-decoder LSTM.

    It is the network of Zhang, Jha, Laftchiev and Nikovski, "Multi-label Prediction in Time Series
    Data using Deep Neural Networks". The encoder reads the past of the sensors, and of the alarms
    where that is known. The decoder steps through the horizon with the set-points as context, held
    at their last value unless they have a schedule. The output has each alarm's probability for the
    whole horizon, and then its probability in each frame, given that the alarm occurs.

    Cost: one network call for all alarms.
    Weakness: the class weights used in training overstate the probability of rare alarms.
    """

    alarms: Sequence[str]
    network: Network
    scaling: Scaling
    setpoints: list[int]
    horizon: int
    reads_alarm_states: bool = True
    """False for the networks of release 1.0, which take only the sensors."""

    def assess(self, window: ForecastWindow) -> dict[str, Risk]:
        encoded = encode_with_plan(window, self.scaling, self.setpoints, self.horizon)
        states = encode_states(window, self.alarms if self.reads_alarm_states else (), self.horizon)
        outputs = self._run(encoded, states)
        segment, steps = outputs[:, 0], outputs[:, 1:]
        likely = steps >= ONSET_SHARE_OF_PEAK * steps.max(axis=1, keepdims=True)
        frames = likely.argmax(axis=1) + 1.0
        end_probability, required = 1 - segment * steps[:, -1], self.scaling.required > 0
        return {
            alarm: Risk(
                mask_if_stale(segment[:, n], window, required),
                frames[:, n],
                partial(self._contributions, n, encoded, states),
                end_probability=mask_if_stale(end_probability[:, n], window, required),
            )
            for n, alarm in enumerate(self.alarms)
        }

    def _run(self, encoded: Floats, states: Floats) -> Floats:
        """Returns the outputs by window, frame and alarm. Frame 0 is the whole horizon."""
        outputs = self.network(np.concatenate([encoded, states], axis=2))
        return outputs.reshape(len(encoded), 1 + self.horizon, len(self.alarms))

    def _contributions(self, alarm: int, encoded: Floats, states: Floats, window: int) -> Floats:
        logits = partial(self._logits, alarm, states[window, None])
        return occlusion_contributions(logits, encoded[window])

    def _logits(self, alarm: int, states: Floats, encoded: Floats) -> Floats:
        probability = self._run(encoded, states)[:, 0, alarm]
        probability = probability.clip(_PROBABILITY_MARGIN, 1 - _PROBABILITY_MARGIN)
        return np.asarray(np.log(probability / (1 - probability)))
