"""Turns a counter's readings into its rate: the increase in each frame."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from forewarn.config.schema import Sensor

WRAP_POINTS = sorted([2**15, 2**16, 2**24, 2**31, 2**32, *(10**digits for digits in range(3, 13))])
"""The counts at which a counter may start again. They are tried whatever the sensor's `type`, since
history has no types, and a PLC's program often wraps a counter before its register is full."""


@dataclass(frozen=True)
class CounterTuning:
    """The tuned numbers of `CounterRate`. An increase is that from one reading to the next."""

    max_gap_frames: float = 5
    """An increase over a longer time is not used, since the machine may have stood for part of it.
    A glitch is also waited out for this long."""
    max_gap_intervals: float = 3
    """Readings that always come further apart are used, up to this many times the last interval."""
    min_covered_frames: float = 0.5
    """A rate needs readings over this share of a frame. From less, one count would be a spike."""
    wrap_increases: float = 3
    """A fall is a wrap if that means at most this many usual increases. Otherwise it is a reset."""
    wrap_share: float = 0.001
    """It is also a wrap within this share of the wrap point, where a reset seldom comes."""
    leap_increases: float = 100
    """A rise of this many usual increases is a glitch or a preset, unless another follows."""
    max_first_counts: float = 1000
    """A larger first rise from 0 comes from a device that had not yet loaded its total."""
    usual_decay: float = 0.5
    """The usual increase is the largest of late. Each new one multiplies the older ones by this."""
    jitter_share: float = 2**-22
    """A fall by less than this share of the total, two steps of a float32, is ignored."""
    rate_digits: int = 6
    total_digits: int = 12
    """Beyond this many significant digits of the rate or of the total lies only rounding error, in
    which a detector would find changes."""


TUNING = CounterTuning()


class _Reading(NamedTuple):
    time: float
    counts: float
    """The total as the device holds it, before `scale` and `offset`."""


class CounterRate:
    """An accumulator of one counter's readings, which gives the rate of each frame.

    The rate is the increase between readings, scaled from the time that they cover to one step.
    Where the increase is unknown, as over a gap or a reset, neither it nor the time is counted.

    A break is a reading that the counter cannot have counted its way to. It was a glitch if the
    counter returns to where it was, and a reset or a preset if it counts on from there.

    Cost: about a microsecond a reading.
    Weakness: a counter that counts down, or wraps more than once between readings, has no rate.
    """

    def __init__(self, sensor: Sensor, step: float) -> None:
        self._scale, self._offset = abs(sensor.scale) or 1.0, sensor.offset
        self._step = step
        self._last: _Reading | None = None
        self._before_break: _Reading | None = None
        """The reading before a break, for as long as the counter has not moved since."""
        self._interval_s = math.inf
        """The time between the last two readings."""
        self._usual_increase = self._highest = 0.0
        self._frame_increase = self._frame_covered_s = 0.0

    def add(self, time: float, value: float) -> None:
        reading = _Reading(time, (value - self._offset) / self._scale)
        last, before_break = self._last, self._before_break
        if last and 0 < last.counts - reading.counts <= TUNING.jitter_share * abs(last.counts):
            reading = _Reading(time, last.counts)
        if last and before_break:
            if reading.counts == last.counts:
                if abs(time - before_break.time) > TUNING.max_gap_frames * self._step:
                    self._count(0.0, time - last.time)
                self._last = reading
                return
            last = self._end_break(before_break, last, reading)
        self._last = reading
        if last:
            self._follow(last, reading)

    def close_frame(self) -> float:
        """Returns the rate of the readings since the last call, or NaN if they are too few."""
        increase, frames = self._frame_increase, self._frame_covered_s / self._step
        self._frame_increase = self._frame_covered_s = 0.0
        if frames < TUNING.min_covered_frames or not math.isfinite(increase):
            return math.nan
        if not increase:
            return 0.0
        increase = self._without_jitter(increase)
        # A late poll must not turn one count into 0.98: detectors would take the difference for the
        # counter's resolution. So the increase over whole frames gets no more decimals than it had.
        whole_frames = max(round(frames), 1)
        decimals = len(f"{increase:.15f}".rstrip("0").partition(".")[2]) if increase % 1 else 0
        counts = round(increase * whole_frames / frames, decimals) / whole_frames
        return float(f"{counts * self._scale:.{TUNING.total_digits}g}")

    def shift_clock(self, seconds: float) -> None:
        self._last, self._before_break = (
            each and _Reading(each.time + seconds, each.counts)
            for each in (self._last, self._before_break)
        )

    def _end_break(self, before: _Reading, during: _Reading, after: _Reading) -> _Reading:
        """Returns the reading from which the counter has gone on."""
        self._before_break = None
        if 0 <= after.counts - before.counts < abs(after.counts - during.counts):
            return before
        self._usual_increase = max(self._usual_increase, during.counts - before.counts)
        return during

    def _follow(self, last: _Reading, reading: _Reading) -> None:
        elapsed = reading.time - last.time
        intervals = max(elapsed / self._interval_s, 1.0)
        increase = self._increase(last.counts, reading.counts, intervals * self._usual_increase)
        if increase is None:
            self._before_break = last
            return
        self._highest = max(self._highest, last.counts)
        is_counted = self._count(increase, elapsed)
        if is_counted and increase > 0:
            self._usual_increase = max(increase, TUNING.usual_decay * self._usual_increase)

    def _increase(self, before: float, after: float, usual: float) -> float | None:
        """Returns how far the counter has counted between two readings, or None for a break."""
        rise = after - before
        if rise < 0:
            return self._increase_over_wrap(before, after, usual)
        if usual:
            return None if rise > TUNING.leap_increases * max(usual, 1) else rise
        return None if before == 0 and rise > TUNING.max_first_counts else rise

    def _increase_over_wrap(self, before: float, after: float, usual: float) -> float | None:
        highest, increases = max(self._highest, before), []
        for point in WRAP_POINTS:
            # A signed counter goes on from minus its wrap point.
            increase = after - before + (2 * point if after < 0 else point)
            largest = max(TUNING.wrap_increases * usual, TUNING.wrap_share * point)
            if point > highest and 0 < increase <= largest:
                increases.append(increase)
        return min(increases, key=lambda increase: abs(increase - usual), default=None)

    def _count(self, increase: float, elapsed: float) -> bool:
        """Adds an increase to the open frame, unless it spans a gap or the clock went back."""
        is_usual = elapsed <= TUNING.max_gap_intervals * self._interval_s < math.inf
        is_counted = elapsed >= 0 and (is_usual or elapsed <= TUNING.max_gap_frames * self._step)
        if is_counted:
            self._frame_increase += increase
            self._frame_covered_s += elapsed
        if elapsed > 0:
            self._interval_s = elapsed
        return is_counted

    def _without_jitter(self, increase: float) -> float:
        def decimals(value: float, digits: int) -> int:
            return max(digits - 1 - math.floor(math.log10(abs(value))), 0)

        kept = min(
            decimals(increase, TUNING.rate_digits),
            decimals(self._highest or increase, TUNING.total_digits),
        )
        return round(increase, kept)
