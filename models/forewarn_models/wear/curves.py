"""Fits growth curves to a rising series, and finds when they reach zero."""

from dataclasses import dataclass

import numpy as np

from forewarn_models.arrays import Floats
from forewarn_models.quantiles import median
from forewarn_models.wear.tuning import TREND

STARTS = np.linspace(0, 1, 16, endpoint=False)
"""When growth may have begun, as shares of the series' length."""
WAITS = np.geomspace(1e-3, TREND.max_reach, 400)
"""The times at which the curves are tested against the limit, in lengths of the series."""
MIN_SCATTER = 1e-3
"""As a share of the series' range. It keeps a series without noise from dividing by zero."""
MAD_TO_DEVIATION = 1.48
INTERVAL_DEVIATIONS = 1.28
"""This many standard deviations to either side hold 80% of a normal distribution."""
MAX_CORRELATION = 0.9
CURVE_PARAMETERS = 4
"""A start, a shape, an offset and a slope."""
REWEIGHTINGS = 2


@dataclass(frozen=True, slots=True)
class Crossing:
    """When a series will reach zero, counted from its last point in lengths of the series."""

    times: Floats
    """The likely time, and then the low and high ends of its interval."""
    strength: float
    """How far the series has risen, in standard deviations of its scatter about the curve."""


def _curves(times: Floats) -> Floats:
    """Returns a row for each curve. It rises from 0 to 1 while the time goes from 0 to 1."""
    since_start = np.maximum(times - STARTS[:, None], 0) / (1 - STARTS[:, None])
    rates = np.array(TREND.exponential_rates)[:, None]
    return np.vstack(
        [
            *(since_start**power for power in TREND.powers),
            np.expm1(rates * times) / np.expm1(rates),
            *(np.minimum(since_start / share, 1) for share in TREND.levelling_shares),
        ]
    )


_FUTURE_CURVES = _curves(1 + WAITS)
_PRESENT_SLOPES = np.maximum((_FUTURE_CURVES[:, 0] - 1) / WAITS[0], 1e-9)
_GROWTH_LENGTHS = (_curves(STARTS + 1e-6) > 0).mean(axis=1)
_PRIORS = np.r_[
    np.ones(len(TREND.powers) * len(STARTS)),
    np.full(len(TREND.exponential_rates), TREND.exponential_prior),
    np.ones(len(TREND.levelling_shares) * len(STARTS)),
]


def find_crossing(times: Floats, values: Floats) -> Crossing | None:
    """Returns when the values will rise to zero, or None if they are not heading there.

    `times` go from 0 to 1. Every curve has a vote, weighted by how well it fits (Bayesian model
    averaging). Curves that level off, have only just begun or take too long vote for "never".
    """
    values = values / np.ptp(values)
    curves = _curves(times)
    fit = _robust_fits(curves, values)
    best = fit.squares.argmin()
    points = _independent_points(fit.errors[best] * np.sqrt(fit.weights))
    votes = _PRIORS * (fit.squares / fit.squares[best]) ** (-points / 2)
    waits = _waits(fit.heights_at_zero())
    reaches = np.isfinite(waits) & (np.count_nonzero(curves, axis=1) >= TREND.min_growth_points)
    if votes[reaches].sum() <= votes.sum() / 2:
        return None

    # Among curves that fit alike, a wait about as long as the past is likeliest.
    waits, lengths = waits[reaches], _GROWTH_LENGTHS[reaches]
    votes = votes[reaches] * (waits / (1 + waits) ** 2) ** TREND.usual_wait_weight
    log_wait = np.average(np.log(waits), weights=votes)
    disagreement = np.average((np.log(waits) - log_wait) ** 2, weights=votes)
    reach = np.exp(log_wait) / np.average(lengths, weights=votes)
    margin = np.sqrt(INTERVAL_DEVIATIONS**2 * disagreement + TREND.margin**2 * np.sqrt(reach))
    scatter = np.sqrt(fit.squares[best] / max(fit.weights.sum() - CURVE_PARAMETERS, 1))
    return Crossing(
        np.exp(log_wait + np.array([0, -margin, margin])),
        strength=float(fit.slopes[best] / scatter),
    )


def _waits(heights: Floats) -> Floats:
    """Returns the time until each curve reaches its height, or infinity if it never does.

    Growth seldom keeps speeding up to the end. So the further a curve has come, the more its wait
    is that of its present slope. For a true exponential, that makes it up to a fifth too long.
    """
    reached = heights[:, None] <= _FUTURE_CURVES
    along_curve = np.where(reached[:, -1], WAITS[reached.argmax(axis=1)], np.inf)
    along_slope = np.maximum((heights - 1) / _PRESENT_SLOPES, WAITS[0])
    progress = 1 / np.maximum(heights, 1)
    return np.asarray(along_curve ** (1 - progress) * along_slope**progress)


class _LinearFits:
    """The weighted least-squares fit of the values to each curve, with an offset and a slope."""

    def __init__(self, curves: Floats, values: Floats, weights: Floats) -> None:
        self.weights = weights
        self._mean = values @ weights / weights.sum()
        self._curve_means = curves @ weights / weights.sum()
        values, curves = values - self._mean, curves - self._curve_means[:, None]
        self.slopes = curves @ (weights * values) / (curves**2 @ weights + 1e-12)
        self.errors = values - self.slopes[:, None] * curves
        self.squares = (self.errors**2 + MIN_SCATTER**2) @ weights

    def heights_at_zero(self) -> Floats:
        """Returns the height of each curve at which its fit is zero, or infinity if it falls."""
        heights = self._curve_means - self._mean / np.maximum(self.slopes, 1e-12)
        return np.where(self.slopes > 0, heights, np.inf)


def _robust_fits(curves: Floats, values: Floats) -> _LinearFits:
    """Returns fits in which points far from the best curve, such as stops, have little weight."""
    fit = _LinearFits(curves, values, np.ones(len(values)))
    for _ in range(REWEIGHTINGS):
        errors = fit.errors[fit.squares.argmin()]
        scatter = max(MAD_TO_DEVIATION * float(median(abs(errors))), MIN_SCATTER)
        weights = 1 / (1 + (errors / (TREND.outlier_scatters * scatter)) ** 4)
        fit = _LinearFits(curves, values, weights)
    return fit


def _independent_points(errors: Floats) -> float:
    """Returns how many independent points these are worth, given their autocorrelation."""
    correlation = np.clip(errors[1:] @ errors[:-1] / (errors @ errors + 1e-30), 0, MAX_CORRELATION)
    return float(len(errors) * (1 - correlation) / (1 + correlation))
