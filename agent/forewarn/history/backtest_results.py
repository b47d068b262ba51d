"""The results that are collected during a backtest: alarms, forecast errors and data for plots."""

import math
from array import array
from collections import Counter, deque
from dataclasses import dataclass

import numpy as np

from forewarn.config.schema import Machine
from forewarn.core.records import PUBLISHED_HORIZONS, AlarmKey, Assessment, Event, Finding
from forewarn_models.arrays import Flags, Floats
from forewarn_models.scoring import WarningScore, was_true_recently

MAX_LISTED_EPISODES = 2000
"""Later episodes are counted but not kept, to bound memory. Anomalies and wear are always kept."""

# The bits of the byte that is kept for each alarm in each frame.
_ACTIVE_BIT, _PREDICTED_BIT, _ANOMALY_BIT = 1, 2, 4


@dataclass
class Episode:
    """One period in which an alarm was active, from when it was raised until it cleared."""

    finding: Finding
    start: float
    end: float | None = None
    """None if the alarm was still active at the end of the recording."""


@dataclass(frozen=True)
class AlarmTimeline:
    """The state of one limit alarm and of its prediction in every frame of a backtest."""

    active: Flags
    predicted: Flags
    risk: Floats
    anomaly: Flags
    """Whether the machine had an anomaly, on any sensor."""

    def warning_score(self, horizon: int) -> WarningScore:
        return WarningScore.from_flags(self.predicted, self.active, horizon)

    def anomaly_delays(self, horizon: int) -> list[int | None]:
        """Returns, for each onset of the alarm, the frames from it to the start of an anomaly.

        The delay is negative if the anomaly came first. It is None if there was no anomaly while
        the alarm was active, or in the two horizons before its onset.
        """
        anomaly_starts = np.flatnonzero(self.anomaly & ~was_true_recently(self.anomaly, 1, 1))
        delays: list[int | None] = []
        for onset in self.warning_score(horizon).onsets.tolist():
            first = max(onset - 2 * horizon, 0)
            end = onset + int(self.active[onset:].argmin() or len(self.active))
            hits = np.flatnonzero(self.anomaly[first:end])
            start = anomaly_starts[anomaly_starts <= first + hits[0]][-1] if len(hits) else None
            delays.append(None if start is None else int(start) - onset)
        return delays


class BacktestResult:
    """The record of a backtest: its frame counts, its episodes, and each limit alarm's timeline.

    It is filled in as the pipeline produces frames and events.
    """

    def __init__(self, machine: Machine, horizons: dict[str, int]) -> None:
        self.machine = machine
        self.horizons = horizons
        """The horizon at which each alarm's warnings are scored."""
        self.frames = 0
        self.judged_frames = 0
        """The number of frames that were checked for anomalies, which starts after learning."""
        self.first_time = self.last_time = math.nan
        self.episodes: list[Episode] = []
        self.raised_counts: Counter[AlarmKey] = Counter()
        self._open_episodes: dict[AlarmKey, Episode] = {}
        self._active_until = dict.fromkeys(machine.all_alarms, -math.inf)
        """When each limit alarm cleared: +inf while it is active, and -inf once the frame in
        which it cleared has been added."""
        self._flags = {alarm: bytearray() for alarm in self._active_until}
        self._risks = {alarm: array("f") for alarm in self._active_until}

    def add_event(self, event: Event) -> None:
        key = event.key
        if event.change == "raised":
            self.raised_counts[key] += 1
            if worsened := self._open_episodes.get(key):
                worsened.end = event.time
            self._open_episodes[key] = Episode(event.alarm.finding, event.time)
            if len(self.episodes) < MAX_LISTED_EPISODES or key.kind in ("anomaly", "wear"):
                self.episodes.append(self._open_episodes[key])
        elif key in self._open_episodes:
            self._open_episodes.pop(key).end = event.time
        if key.kind == "limit":
            self._active_until[key.alarm] = math.inf if event.change == "raised" else event.time

    def add_frame(self, row: Assessment) -> None:
        time = row.frame.time
        # A gap in the recording is filled with frames in which nothing is active. Onsets and
        # warnings are scored within two horizons, so a longer gap needs no more padding than that.
        gap = round(abs(time - self.last_time) / self.machine.step) - 1 if self.frames else 0
        padding = min(gap, 2 * max(self.horizons.values(), default=0) + 1) if gap > 0 else 0
        for alarm, until in self._active_until.items():
            flags = (
                _ACTIVE_BIT * (until > time)
                + _PREDICTED_BIT * (alarm in row.predicted)
                + _ANOMALY_BIT * bool(row.anomaly)
            )
            self._flags[alarm] += bytes([0] * padding + [flags])
            self._risks[alarm].extend([math.nan] * padding + [row.risks.get(alarm, math.nan)])
            if until < math.inf:
                self._active_until[alarm] = -math.inf
        self.first_time, self.last_time = self.first_time if self.frames else time, time
        self.frames += 1
        self.judged_frames += row.anomaly is not None

    def frames_to_days(self, frames: int) -> float:
        return frames * self.machine.step / 86_400

    def alarm_timelines(self) -> dict[str, AlarmTimeline]:
        timelines, bits = {}, (_ACTIVE_BIT, _PREDICTED_BIT, _ANOMALY_BIT)
        for alarm, packed in self._flags.items():
            active, predicted, anomaly = (np.array(packed, np.uint8) & bit > 0 for bit in bits)
            risk = np.array(self._risks[alarm])
            timelines[alarm] = AlarmTimeline(active, predicted, risk, anomaly)
        return timelines


class ForecastErrorSums:
    """Running sums of forecast errors, by horizon and sensor, for the model and for persistence.

    Persistence is the forecast that repeats the last value. The sum `covered` counts the values
    that fell inside the model's 90% interval.
    """

    def __init__(self, sensors: int, step: float) -> None:
        self._step = step
        self._recent: deque[Assessment] = deque(maxlen=max(PUBLISHED_HORIZONS))
        names = ("count", "squared", "absolute", "relative", "covered")
        self.model, self.persistence = (
            {name: np.zeros((len(PUBLISHED_HORIZONS), sensors)) for name in names} for _ in range(2)
        )

    def add(self, row: Assessment) -> None:
        """Adds the errors of the forecasts that earlier frames made for this frame."""
        actual = row.frame.mean
        for earlier in self._recent:
            ahead = round((row.frame.time - earlier.frame.time) / self._step)
            if (
                ahead in PUBLISHED_HORIZONS
                and earlier.forecast is not None
                and earlier.margin is not None
            ):
                errors = abs(earlier.forecast[ahead - 1] - actual)
                known, index = np.isfinite(errors), PUBLISHED_HORIZONS.index(ahead)
                self.model["covered"][index] += errors <= earlier.margin[ahead - 1]
                for sums, error in (
                    (self.model, errors),
                    (self.persistence, abs(earlier.frame.mean - actual)),
                ):
                    error = np.where(known, error, 0)
                    sums["count"][index] += known
                    sums["squared"][index] += error**2
                    sums["absolute"][index] += error
                    sums["relative"][index] += error / np.where(
                        known & (actual != 0), abs(actual), np.inf
                    )
        self._recent.append(row)


class MinMaxDownsampler:
    """A time series reduced for plotting to the minimum and maximum of each of its time buckets.

    When the buckets run out, neighbours are merged in pairs, so any length fits in fixed memory.
    """

    MAX_BUCKETS = 2000
    """About twice the width of the timeline plot in pixels, since a merge halves their number."""

    def __init__(self, columns: int) -> None:
        self.size = 0
        """The number of buckets in use."""
        self.times = np.zeros(self.MAX_BUCKETS)
        self.low, self.high = np.full((2, self.MAX_BUCKETS, columns), np.nan)
        self._rows_per_bucket, self._rows_in_open_bucket = 1, 0

    def add(self, time: float, values: Floats) -> None:
        if self._rows_in_open_bucket == 0:
            if self.size == self.MAX_BUCKETS:
                self._merge_pairs()
            self.times[self.size] = time
            self.low[self.size] = self.high[self.size] = values
            self.size += 1
        else:
            low, high = self.low[self.size - 1], self.high[self.size - 1]
            np.fmin(low, values, out=low)
            np.fmax(high, values, out=high)
        self._rows_in_open_bucket = (self._rows_in_open_bucket + 1) % self._rows_per_bucket

    def _merge_pairs(self) -> None:
        self.size, self._rows_per_bucket = self.size // 2, 2 * self._rows_per_bucket
        self.times[: self.size] = self.times[::2]
        self.low[: self.size] = np.fmin(self.low[::2], self.low[1::2])
        self.high[: self.size] = np.fmax(self.high[::2], self.high[1::2])
