"""The calibration of the pretrained analyzer against what one alarm really does."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from forewarn_models.arrays import Floats, Stateful, saved_as


@dataclass(frozen=True)
class CalibrationTuning:
    """The tuned numbers of `RiskCalibration`. Information is counted in independent horizons."""

    prior_information: float = 4
    """The trust in the analyzer as it is: that of 16 outcomes that were predicted at even odds."""
    max_information: float = 40
    """The trust in the offset stops growing here, so that it can follow a machine that changes."""
    max_offset: float = 2
    """The odds change by a factor of 7 at most, so that no history silences an alarm."""


TUNING = CalibrationTuning()


class RiskCalibration(Stateful):
    """An offset to the log-odds of one alarm's risk, learned by online logistic regression.

    The analyzer does not know that a valve opens just short of this limit, or that peaks within a
    frame cross it. Each risk is compared with its outcome one horizon later, and the offset moves
    until the alarm comes as often as it is predicted.
    """

    SAVED = saved_as(
        offset="_offset", information="_information", risks="_risks", off="_frames_off"
    )

    def __init__(self, horizon: int) -> None:
        self._offset = 0.0
        self._information = TUNING.prior_information
        self._risks = np.full(horizon, np.nan)
        """The risks whose outcomes are not known yet, oldest first. NaN is not to be judged."""
        self._frames_off = horizon

    def update(self, risks: Floats, states: Floats) -> Floats:
        """Learns from the alarm's state in the next frames, and returns their calibrated risks.

        A state is 1 for on, 0 for off and NaN for unknown. The risk is NaN during a stop or after a
        gap. What the alarm does then was not predicted.
        """
        horizon, calibrated = len(self._risks), []
        waiting = deque(self._risks.tolist(), horizon)
        for risk, state in zip(risks.tolist(), states.tolist(), strict=True):
            self._frames_off = 0 if state == 1 else min(self._frames_off + 1, horizon)
            if math.isnan(risk + state):
                waiting.extend([math.nan] * horizon)
            if not math.isnan(waiting[0]):
                self._learn(waiting[0], self._frames_off < horizon, horizon)
            weighted = risk * math.exp(self._offset)
            calibrated.append(weighted / (weighted + 1 - risk))
            waiting.append(math.nan if state == 1 else calibrated[-1])
        self._risks = np.array(waiting)
        return np.array(calibrated)

    def _learn(self, risk: float, came: bool, horizon: int) -> None:
        information = self._information + risk * (1 - risk) / horizon
        self._information = min(information, TUNING.max_information)
        step = (came - risk) / horizon / self._information
        self._offset = min(max(self._offset + step, -TUNING.max_offset), TUNING.max_offset)
