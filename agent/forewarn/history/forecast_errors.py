"""The forecasts of a backtest beside the values that followed them."""

import numpy as np

from forewarn.core.blocks import Assessments
from forewarn.core.records import PUBLISHED_HORIZONS
from forewarn.core.signals.angles import nearest_turn
from forewarn_models.arrays import Floats

_LONGEST_HORIZON = max(PUBLISHED_HORIZONS)


class RecentForecasts:
    """The last block of frames and up to `earlier_frames` before it, with their forecasts."""

    def __init__(self, sensors: int, earlier_frames: int) -> None:
        self.earlier_frames = earlier_frames
        self.times: Floats = np.empty(0)
        self.means: Floats = np.empty((0, sensors))
        self.forecasts: Floats = np.empty((0, len(PUBLISHED_HORIZONS), sensors))
        """By frame, by each of `PUBLISHED_HORIZONS` and by sensor."""
        self.margins: Floats = self.forecasts.copy()

    def add(self, block: Assessments) -> None:
        def extend(earlier: Floats, added: Floats) -> Floats:
            return np.concatenate([earlier[-self.earlier_frames :], added])

        self.times = extend(self.times, block.frames.times)
        self.means = extend(self.means, block.frames.mean)
        self.forecasts = extend(self.forecasts, _at_horizons(block, block.forecast))
        self.margins = extend(self.margins, _at_horizons(block, block.margin))


def _at_horizons(block: Assessments, table: Floats | None) -> Floats:
    if table is None:
        return np.full((len(block), len(PUBLISHED_HORIZONS), len(block.sensors)), np.nan)
    return table[:, np.subtract(PUBLISHED_HORIZONS, 1)]


def _errors(forecasts: Floats, actual: Floats, block: Assessments) -> Floats:
    """Returns the sizes of the errors. That of an angle is the shorter way round."""
    errors = forecasts - actual
    if angles := list(block.angle_columns):
        errors[:, angles] = nearest_turn(errors[:, angles], 0)
    return abs(errors)


class ForecastErrorSums:
    """Running sums of forecast errors, by horizon and sensor, for the model and for persistence.

    Persistence is the forecast that repeats the last value. The sum `covered` counts the values
    that fell inside the model's 90% interval.
    """

    def __init__(self, sensors: int, step: float) -> None:
        self._step = step
        self._recent = RecentForecasts(sensors, _LONGEST_HORIZON)
        names = ("count", "squared", "absolute", "relative", "covered")
        self.model, self.persistence = (
            {name: np.zeros((len(PUBLISHED_HORIZONS), sensors)) for name in names} for _ in range(2)
        )

    def add(self, block: Assessments) -> None:
        """Adds the errors of the forecasts that earlier frames made for this block's frames."""
        recent = self._recent
        recent.add(block)
        rows = np.arange(len(recent.times))[-len(block) :]
        # With gaps in the recording, the frame that a forecast came from is at no fixed distance.
        earlier = rows[:, None] + np.arange(-_LONGEST_HORIZON, 0)
        ahead = np.rint((recent.times[rows, None] - recent.times[earlier.clip(0)]) / self._step)
        for index, horizon in enumerate(PUBLISHED_HORIZONS):
            is_origin = (ahead == horizon) & (earlier >= 0)
            origins, actual = earlier[is_origin], block.frames.mean[is_origin.nonzero()[0]]
            errors = _errors(recent.forecasts[origins, index], actual, block)
            known = np.isfinite(errors)
            self.model["covered"][index] += (errors <= recent.margins[origins, index]).sum(axis=0)
            size = np.where(known & (actual != 0), abs(actual), np.inf)
            persistence_errors = _errors(recent.means[origins], actual, block)
            for sums, all_errors in ((self.model, errors), (self.persistence, persistence_errors)):
                error = np.where(known, all_errors, 0)
                sums["count"][index] += known.sum(axis=0)
                terms = {"squared": error**2, "absolute": error, "relative": error / size}
                for name, values in terms.items():
                    # Adding in order makes the rounding the same for every size of block.
                    sums[name][index] = np.vstack([sums[name][index], values]).cumsum(axis=0)[-1]
