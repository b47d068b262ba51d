"""The calibration of the pretrained analyzer against what one alarm really does."""

import math
from dataclasses import dataclass

import numpy as np

from forewarn_models.arrays import Stateful, saved_as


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

    def update(self, risk: float, alarm_is_on: bool | None) -> float:
        """Learns from the alarm's state, which is None if unknown. Returns the calibrated risk.

        The risk is NaN during a stop or after a gap. What the alarm does then was not predicted.
        """
        horizon = len(self._risks)
        self._frames_off = 0 if alarm_is_on else min(self._frames_off + 1, horizon)
        if alarm_is_on is None or math.isnan(risk):
            self._risks[:] = np.nan
        if not math.isnan(oldest := self._risks[0]):
            information = self._information + oldest * (1 - oldest) / horizon
            self._information = min(information, TUNING.max_information)
            step = ((self._frames_off < horizon) - oldest) / horizon / self._information
            self._offset = min(max(self._offset + step, -TUNING.max_offset), TUNING.max_offset)
        weighted = risk * math.exp(self._offset)
        calibrated = weighted / (weighted + 1 - risk)
        self._risks[:-1] = self._risks[1:]
        self._risks[-1] = np.nan if alarm_is_on else calibrated
        return calibrated
