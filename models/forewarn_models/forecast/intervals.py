"""The calibration of the pretrained network's intervals against a machine's own errors."""

from dataclasses import dataclass

import numpy as np

from forewarn_models.arrays import Flags, Floats, Stateful, saved_as
from forewarn_models.forecast.linear import BETWEEN_KEPT_LEADS, KEPT_LEADS


@dataclass(frozen=True)
class IntervalTuning:
    """The tuned numbers of `IntervalCalibration`."""

    coverage: float = 0.9
    """The share of actual values that should lie within the interval."""
    kept_errors: int = 720
    error_stride_frames: int = 2
    """One error is kept in this many frames, since consecutive errors are much alike."""
    prior_errors: int = 120
    """The network's own width counts as much as this many errors."""

    # An error counts as at least and at most this many widths. Otherwise a period with no errors,
    # or with jumps from a nearly constant value, would make the intervals useless afterwards.
    min_factor: float = 0.25
    max_factor: float = 4

    min_quantile: float = 0.8
    """The lowest quantile of the errors that is used, so that intervals never become too narrow."""


TUNING = IntervalTuning()
_INFINITY_BITS = int(np.float16(np.inf).view(np.uint16))


class IntervalCalibration(Stateful):
    """Conformal factors that widen or narrow each sensor's intervals to hold 90% of its values.

    A factor is a quantile of recent errors, each divided by the network's width at the time. If the
    intervals have lately held too few values or too many, a higher or lower quantile is used.
    """

    SAVED = saved_as(factors="_factors", errors="_errors", kept="_errors_added", level="_levels")

    def __init__(self, sensors: int) -> None:
        self._factors = np.ones((len(KEPT_LEADS), sensors))
        self._errors = np.full((TUNING.kept_errors, *self._factors.shape), np.nan, np.float16)
        self._errors_added = 0
        self._levels = np.full(self._factors.shape, TUNING.coverage)
        """The quantile of the kept errors that sets each factor."""

    def margins(self, uncalibrated: Floats) -> Floats:
        """Returns the margin at every frame ahead, from the uncalibrated ones at the kept leads."""
        return BETWEEN_KEPT_LEADS(self._factors[:, None] * uncalibrated)

    def add(self, errors: Floats, uncalibrated: Floats, varying: Flags) -> None:
        """Keeps a block's errors, which are by kept lead, window and sensor; NaN if unknown.

        A window whose past is not `varying` counts towards the coverage, but its error is not kept.
        It says nothing of how wide the intervals must be once the sensor moves again.
        """
        chosen = np.s_[:: TUNING.error_stride_frames]
        ratios = (abs(errors[:, chosen]) / uncalibrated[:, chosen]).swapaxes(0, 1)
        ratios = ratios.clip(TUNING.min_factor, TUNING.max_factor)
        slots = (self._errors_added + np.arange(len(ratios))) % TUNING.kept_errors
        self._errors[slots] = np.where(varying[chosen, None], ratios, np.nan)
        self._errors_added += len(ratios)
        covered = ratios <= self._factors
        excess = np.sum(TUNING.coverage - covered, axis=0, where=np.isfinite(ratios))
        self._levels = (self._levels + excess / TUNING.kept_errors).clip(TUNING.min_quantile, 1)

    def refit(self) -> None:
        for lead, levels in enumerate(self._levels):
            # Positive floats sort as their bits do, before NaN. NumPy is slow to convert float16.
            bits = self._errors[:, lead].view(np.uint16).T.astype(np.int32, order="C")
            bits.sort()
            count = (bits < _INFINITY_BITS).sum(axis=1)
            rank = np.minimum(np.ceil((count + 1) * levels), count).astype(int) - 1
            chosen = bits[np.arange(len(bits)), rank].astype(np.uint16).view(np.float16)
            quantile = np.where(count, chosen, 0)
            prior = TUNING.prior_errors * (1 - count / TUNING.kept_errors)
            self._factors[lead] = (count * quantile + prior) / (count + prior)
