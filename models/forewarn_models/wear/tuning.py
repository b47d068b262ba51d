"""The tuned numbers of wear detection. docs/benchmarks-wear.md names their data."""

from dataclasses import dataclass


@dataclass(frozen=True)
class WearTuning:
    """The tuned numbers of the wear detector. Drift is measured in tolerances."""

    row_tolerance_share: float = 0.3
    """A tolerance is at least this share of the usual error of one row. Averaging shows smaller
    drifts than that, but they are too small to matter."""
    wander_margin: float = 2
    """A tolerance is at least this many times what the drift has gone both up and down by."""
    wander_quantile: float = 0.95
    """Rises and falls that are rarer than this are faults, and do not count as wander."""
    context_slope_error: float = 0.5
    measurement_slope_error: float = 0.35
    """Beyond a sensor's range in the reference, its slopes are trusted to within this share. With
    more for a measurement, sensors that wear together would excuse each other."""

    raising_excess: float = 1.5
    """The alarm needs this much drift beyond the tolerances, as a root sum of squares."""
    clearing_excess: float = 0.25
    min_lasting_s: float = 600
    """However short the reference period, a drift must last this long. Warming up is no wear."""
    worse_health_ratio: float = 4
    """Wear is announced again when the health figure has fallen by this factor."""
    announcement_windows: int = 7
    """And no sooner than this after the last time. Faster growth raises an anomaly."""
    repair_share: float = 1 / 3
    """A drift that suddenly falls below this share of its size has been repaired."""
    max_hidden_windows: int = 30
    """A drift that vanishes at a stop or at another load is taken to be there for this long."""
    gradual_windows: float = 2
    """A drift is gradual if it took this long to grow from a quarter to three quarters."""

    context_distance: float = 0.75
    """Context is new if no row of the reference is within this many standard deviations of it."""
    new_context_share: float = 1 / 3
    """The reference grows when this share of a window has new context."""
    kept_tolerances: float = 1.5
    """A drift larger than this is kept out of the new rows. A smaller one may be the model's."""
    new_state_sensors: int = 3
    """A step in this many sensors at once is a new state. One fault can move two."""
    step_share: float = 0.7
    """A change is a step if this share of it came at once."""


@dataclass(frozen=True)
class TrendTuning:
    """The tuned numbers of the time to a limit."""

    powers: tuple[float, ...] = (0.75, 1, 1.25, 1.5, 2)
    """Growth may follow these powers of the time since it began."""
    exponential_rates: tuple[float, ...] = (0.5, 0.7, 1, 1.3, 1.6, 2, 2.5, 3, 4, 5)
    """Or it may be exponential, with these rates per length of the series."""
    exponential_prior: float = 12
    """An exponential has no start to choose. This weight makes up for there being fewer."""
    levelling_shares: tuple[float, ...] = (0.1, 0.3, 0.5, 0.7, 0.85)
    """Or it may have ended, after these shares of the time since it began."""
    outlier_scatters: float = 6
    """A point this many standard deviations from the curve has half its weight."""

    min_points: int = 8
    min_growth_points: int = 4
    """A rise that has lasted for fewer points may be a passing fault."""
    min_rise_steps: float = 1
    """No curves are fitted unless a series has risen by this many of its usual steps."""
    min_rise_bin_steps: float = 0.5
    """A rise of fewer of the steps between single bins, as in a daily cycle, does not matter."""
    min_rise_of_gap: float = 0.005
    """Nor does one below this share of the distance to the limit."""
    min_rise_of_peak: float = 0.2
    """If the latest points have risen by less than this share of the highest, that is a fault."""
    stalled_share: float = 0.1
    """Growth has ended if the latest bins rise by less than this share of its usual rate."""
    min_strength: float = 6
    """A date needs a rise of this many standard deviations of the scatter about the curve. Once
    given, it needs half as many."""
    level_penalty: float = 2
    """A coarser level of the history is preferred if its rise is this much stronger. Averaging
    alone would make it 1.4 times stronger."""
    max_reach: float = 10
    """No date is farther ahead than this many times the length of the series."""
    usual_wait_weight: float = 4
    """How strongly a wait about as long as the series is preferred to any other."""
    margin: float = 0.75
    """The interval is widened by this, as a natural logarithm, for a date that is as far ahead as
    the rise is long. It allows for growth that changes its shape."""
    repair_ratio: float = 3
    """A fall this many times larger than any rise is a repair, and the trend starts after it."""
    delay_bins: int = 2
    """A date appears, or is withdrawn, after this many bins that say so."""
    smoothing_share: float = 0.06
    """The date follows new estimates with a time constant of this share of the time left."""


WEAR = WearTuning()
TREND = TrendTuning()
