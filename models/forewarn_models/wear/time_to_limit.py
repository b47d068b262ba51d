"""The time until the slow trend of a sensor reaches a limit."""

from collections.abc import Sequence

import numpy as np

from forewarn_models.arrays import Floats, Indices, Stateful, saved_as
from forewarn_models.quantiles import median, quantile
from forewarn_models.wear.averaging import WINDOW_BINS, Averager
from forewarn_models.wear.curves import find_crossing
from forewarn_models.wear.history import LEVELS, RATIO, History
from forewarn_models.wear.tuning import TREND

PEAK_POINTS = 8
"""The usual height of the peaks above the mean is taken from this many points."""
MIN_PEAK_GAIN_STEPS = 2
"""That height has grown if it has risen by this many of its usual steps."""
MAX_PEAK_GAIN = 4
"""It grows at most this many times as fast as the mean, unless faults are its cause."""


class LimitTrends(Stateful):
    """An estimator of when each of a machine's limits will be reached.

    It follows one series for each side of each sensor of a limit. A series is the excess over
    the limit, so it is negative and rises towards zero. `limits` gives each series' limit number.

    Each level of the history is tried, and the one that shows a trend most clearly gives the date.
    A daily load cycle, for instance, vanishes at the level whose points are days.

    Cost: a few additions a frame, and about two fits of a millisecond a bin for a rising series.
    Weakness: it cannot see a knee that is still to come, and takes a season for a trend.
    """

    SAVED = saved_as(
        averager="_averager",
        means="_means",
        peaks="_peaks",
        repair_ages="_repair_ages",
        crossings="_crossings",
        evidence="_evidence",
        votes="_votes",
        due="_due",
        series="series",
    )

    def __init__(self, limits: Sequence[int], bin_frames: int) -> None:
        self._limits = np.array(limits)
        self._bin_frames = bin_frames
        count = max(limits) + 1
        self._averager = Averager(len(limits), bin_frames)
        self._means = History(len(limits), median)
        self._peaks = History(len(limits), np.fmax.reduce)
        self._repair_ages = np.full(len(limits), np.inf)
        self._crossings = np.zeros((LEVELS, len(limits), 3))
        """By level and series: the bins until the limit, and the two ends of their interval."""
        self._evidence = np.zeros((LEVELS, len(limits)))
        """How clearly each level shows its crossing, or 0 if it shows none."""
        self._votes = np.zeros(count, int)
        self._due = np.full((count, 3), np.nan)
        self.series = np.zeros(count, int)
        """For each limit that has a date: the series that will reach it first."""

    @property
    def frames_until_figures(self) -> int:
        """How many frames complete a bin, and so give new dates."""
        return self._averager.frames_until(1)

    def frames_left(self, frames_ago: Indices) -> Floats:
        """Returns the frames until each limit, as seen from each of these frames of this bin.

        They are by frame and limit: the likely, low and high number, or NaN for no date.
        """
        passed = (self._averager.frames - frames_ago)[:, None, None]
        return np.asarray(np.maximum(self._due * self._bin_frames - passed, 0))

    def update(self, mean: Floats, peak: Floats) -> None:
        """Takes the mean and the highest excess, by frame and series, with NaN where unknown."""
        means, _, peaks = self._averager.add(mean, mean, peak)
        for each in zip(means, peaks, strict=True):
            self._add_bin(*each)

    def _add_bin(self, mean: Floats, peak: Floats) -> None:
        self._means.add(mean)
        self._peaks.add(peak)
        self._crossings -= 1
        self._due -= 1
        repair_ages = self._find_repairs()
        has_changed = ~np.isclose(repair_ages, self._repair_ages + 1)
        self._repair_ages = repair_ages
        levels = zip(self._means.levels(), self._peaks.levels(), strict=True)
        for level, ((ages, means), (_, peaks)) in enumerate(levels):
            has_new_point = self._means.bins % RATIO**level == 0
            for series in np.flatnonzero(has_changed | has_new_point).tolist():
                used = (ages < repair_ages[series]) & np.isfinite(means[:, series])
                self._fit(level, series, ages[used], means[used, series], peaks[used, series])
        self._evidence[:, np.isnan(self._means.points[0, -WINDOW_BINS:]).all(axis=0)] = 0
        for limit in range(len(self._due)):
            self._update_date(limit)

    def restart(self, series: list[int]) -> None:
        """Forgets these series' past, because they were repaired."""
        self._means.forget(columns=series)
        self._peaks.forget(columns=series)
        self._evidence[:, series] = 0
        self._due[self._limits[series]], self._votes[self._limits[series]] = np.nan, 0

    def _find_repairs(self) -> Floats:
        """Returns how many bins ago each series last fell much faster than it ever rises."""
        found = np.full(len(self._limits), np.inf)
        for ages, means in self._means.levels():
            if len(ages) >= TREND.min_points:
                # A fall within one point shows in full only across two.
                changes = means[2:] - means[:-2]
                usual = np.maximum(quantile(changes, 1), quantile(abs(changes), 0.5))
                fell = changes < -TREND.repair_ratio * usual
                found = np.minimum(found, np.where(fell, ages[1:-1, None], np.inf).min(axis=0))
        return found

    def _fit(self, level: int, series: int, ages: Floats, means: Floats, peaks: Floats) -> None:
        self._evidence[level, series] = 0
        if len(ages) < TREND.min_points:
            return
        length, has_date = ages[0] - ages[-1], not np.isnan(self._due[self._limits[series], 0])
        bins = self._means.points[0, :, series]
        # If stops or changes of load hide the trend of the means, the peaks may still show it.
        for values in (_usual_peaks(means, peaks), peaks.astype(float)):
            if not _is_rising(values, bins) or _has_stalled(np.ptp(means) / length, bins):
                continue
            crossing = find_crossing((ages[0] - ages) / length, values)
            if crossing and crossing.strength >= TREND.min_strength / (2 if has_date else 1):
                self._crossings[level, series] = crossing.times * length - ages[-1]
                self._evidence[level, series] = crossing.strength / TREND.level_penalty**level
                return

    def _update_date(self, limit: int) -> None:
        candidates = np.flatnonzero((self._limits == limit) & (self._evidence > 0).any(axis=0))
        votes = self._votes[limit] + (1 if len(candidates) else -1)
        self._votes[limit] = votes = min(max(votes, 0), TREND.delay_bins)
        if not votes:
            self._due[limit] = np.nan
        if not len(candidates):
            return
        crossings = self._crossings[self._evidence[:, candidates].argmax(axis=0), candidates]
        first = crossings[:, 0].argmin()
        self.series[limit], new, old = candidates[first], crossings[first], self._due[limit]
        if not np.isnan(old[0]):
            weight = 1 / (1 + TREND.smoothing_share * max(min(old[0], new[0]), 0))
            old, new = (np.log1p(np.maximum(each, 0)) for each in (old, new))
            self._due[limit] = np.expm1(old + weight * (new - old))
        elif votes == TREND.delay_bins:
            self._due[limit] = new


def _is_rising(values: Floats, bins: Floats) -> bool:
    """Returns whether nearly all the latest values have risen. This spares most series the fits."""
    latest, start = np.sort(values[-TREND.min_growth_points - 1 :]), quantile(values, 1 / 8)
    rise = latest[1] - start
    return bool(
        rise > TREND.min_rise_steps * _usual_step(values)
        and rise > TREND.min_rise_bin_steps * _usual_step(bins)
        and rise > TREND.min_rise_of_gap * -latest[1]
        and rise > TREND.min_rise_of_peak * (latest[-1] - start)
    )


def _has_stalled(rise_per_bin: float, bins: Floats) -> bool:
    """Returns whether the latest bins are flat, although a coarse level still shows a rise."""
    third = len(bins) // 3
    due = rise_per_bin * 2 * third
    rise = median(bins[-third:]) - median(bins[:third])
    return bool(
        abs(rise) < TREND.stalled_share * due and due > TREND.min_strength * _usual_step(bins)
    )


def _usual_step(values: Floats) -> float:
    return float(quantile(abs(values[1:] - values[:-1]), 0.5))


def _usual_peaks(means: Floats, peaks: Floats) -> Floats:
    """Returns the means, raised to where the peaks usually are.

    It is a peak that breaks a limit, but the means show the trend with less noise. If the peaks
    have clearly drawn away from the means, as when wear multiplies the load, they go on doing so.
    """
    means, heights = means.astype(float), (peaks - means).astype(float)
    count = min(PEAK_POINTS, len(means) // 2)
    both = np.column_stack([means, heights])
    early, late = median(both[:count]), median(both[-count:])
    rise, gain = late - early
    is_clear = MAX_PEAK_GAIN * rise > gain > MIN_PEAK_GAIN_STEPS * _usual_step(heights)
    return np.asarray(means + late[1] + (gain / rise if is_clear else 0) * (means - late[0]))
