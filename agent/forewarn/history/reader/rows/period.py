"""The estimate of a history's period: the typical time between a sensor's readings."""

from collections import Counter

import numpy as np

from forewarn_models.arrays import Floats, fill_forward

_DIVISORS_OF_60 = (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30)
_ROUND_PERIODS_S = (
    *(digit * 10.0**power for power in (-3, -2, -1) for digit in (1, 2, 2.5, 5)),
    *(count * unit for unit in (1, 60, 3600) for count in _DIVISORS_OF_60),
    86_400,
)
_MAX_JITTER_SHARE = 0.03
"""A median gap this close to a round period is taken as that period, since loggers' timers vary."""


class PeriodEstimator:
    """An estimator of a history's period, from the gaps between each sensor's own readings.

    The gaps between rows are used only if no sensor has two readings. Tags that are logged a few
    milliseconds apart make rows that are much closer together than any sensor's period.
    """

    def __init__(self) -> None:
        # To limit memory, each block adds only its median gap, weighted by its number of gaps.
        self._sensor_gaps: Counter[float] = Counter()
        self._row_gaps: Counter[float] = Counter()
        self._last_times: Floats | None = None
        """For each column, the time of its latest value in the blocks so far."""

    def add(self, block: Floats) -> None:
        times = np.where(np.isnan(block), np.nan, block[:, :1])
        before = np.full(block.shape[1], np.nan) if self._last_times is None else self._last_times
        latest_times = fill_forward(before, times)
        self._last_times, all_gaps = latest_times[-1], times - latest_times[:-1]
        for counts, gaps in (
            (self._row_gaps, all_gaps[:, 0]),
            (self._sensor_gaps, all_gaps[:, 1:]),
        ):
            if len(gaps := gaps[gaps > 0]):
                middle = (len(gaps) - 1) // 2
                median = np.partition(gaps, middle)[middle]
                # Four digits, or whole seconds if those are finer, keep the counter small.
                counts[float(f"{median:.4g}") if median < 1000 else round(median)] += len(gaps)

    def period(self) -> float | None:
        """Returns the median gap in seconds, rounded, or None if the time never advances."""
        counts = self._sensor_gaps or self._row_gaps
        if not counts:
            return None
        gaps = sorted(counts)
        cumulative = np.cumsum([counts[gap] for gap in gaps])
        median = gaps[int(np.searchsorted(cumulative, cumulative[-1] / 2))]
        for candidate in (min(_ROUND_PERIODS_S, key=lambda gap: abs(gap - median)), round(median)):
            if abs(candidate - median) <= _MAX_JITTER_SHARE * median:
                return float(candidate)
        return float(f"{median:.3g}")
