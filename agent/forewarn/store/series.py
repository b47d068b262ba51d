"""A few sensors' stored values over any period, reduced to a number of points that can be drawn."""

import math
from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Literal

import msgspec
import numpy as np

from forewarn.store.frame_format import (
    STATISTICS_FIELDS,
    FrameLayout,
    FrameRow,
    StoredFrame,
    pack_statistics,
)
from forewarn.store.reader import DatabaseReader
from forewarn.store.summary_format import PERIOD_S, Period
from forewarn_models.arrays import Flags, Floats, Indices

Source = Literal["frame"] | Period
MAX_POINTS = 1200
"""About one for each pixel of a chart."""
MAX_ROWS: dict[Source, int] = {"frame": 30_000, "hour": 2400}
"""The most rows to read from a source. With frames of a minute, that is 20 and 100 days."""
MAX_VALUES = 1_500_000
"""A row holds all of a machine's sensors, so a large machine has fewer read: a day of minutes for
1,000 sensors."""


@dataclass(frozen=True, slots=True)
class Series:
    """Points in order of time. A period without data has no point, and a missing value is NaN."""

    source: Source
    step: float
    """The time that each point covers."""
    times: Floats
    mean: Floats
    """Indexed by point and sensor, as are the next three."""
    low: Floats
    """The lowest sample, so that no peak is lost."""
    high: Floats
    expected: Floats
    """Only frames have expected values, scores and anomaly flags."""
    score: Floats
    """The highest."""
    anomalous: Floats
    """1 if any frame was."""
    health: Floats


def read_series(
    reader: DatabaseReader,
    wanted: FrameLayout,
    sensors: Sequence[str],
    period: tuple[float, float],
    unwritten: Sequence[StoredFrame] = (),
) -> Series:
    """Reads `sensors`, from the finest source that has the whole period and is quick enough.

    `wanted` is the machine's present layout. `unwritten` are the frames that were still in memory
    before `reader` was opened.
    """
    since, until = period
    first_time = since - wanted.step  # takes in the frame that `since` falls in
    newest = {row.id: (layout, row) for layout, row in unwritten if first_time <= row.time < until}
    source = _choose_source(reader, wanted, since, until)
    if source == "frame":
        # The period holds more frames than expected if the step was shorter then, or the clock
        # was set back.
        rows, too_many = _Rows(wanted, sensors), 2 * _max_rows("frame", wanted)
        stored = reader.frames_between(wanted.machine, first_time, until)
        rows.add_frames(islice((each for each in stored if each[1].id not in newest), too_many))
        rows.add_frames(newest.values())
        if len(rows) < too_many:
            return rows.reduce(source, until - since)
        source = _quick_summaries(wanted, until - since)
    rows = _Rows(wanted, sensors)
    rows.add_summaries(reader, source, since - PERIOD_S[source], until)
    # Only their samples: the score of a few frames would pass for that of a whole hour or day.
    rows.add_frames(
        (layout, row._replace(telemetry=None, health=None)) for layout, row in newest.values()
    )
    return rows.reduce(source, until - since)


def _choose_source(
    reader: DatabaseReader, layout: FrameLayout, since: float, until: float
) -> Source:
    if reader.has_outlived_detail(layout.machine, "day", since, until):
        return "day"
    if (until - since) / layout.step > _max_rows("frame", layout):
        return _quick_summaries(layout, until - since)
    return "hour" if reader.has_outlived_detail(layout.machine, "hour", since, until) else "frame"


def _quick_summaries(layout: FrameLayout, span_s: float) -> Period:
    return "hour" if span_s / PERIOD_S["hour"] <= _max_rows("hour", layout) else "day"


def _max_rows(source: Source, layout: FrameLayout) -> int:
    return min(MAX_ROWS[source], MAX_VALUES // len(layout.sensors))


class _Telemetry(msgspec.Struct):
    """The keys that are drawn. Skipping the others saves most of the time."""

    score: float | None = None
    anomaly: bool | None = None
    expected: dict[str, float | None] | None = None


_TELEMETRY_DECODER = msgspec.json.Decoder(_Telemetry)


class _Rows:
    """The rows that have been read, packed so that 30,000 take a few megabytes."""

    def __init__(self, wanted: FrameLayout, sensors: Sequence[str]) -> None:
        self._wanted, self._sensors = wanted, sensors
        self._row_lengths_s: set[float] = set()
        """Several, if the machine's step was changed."""
        self._statistics = bytearray()
        self._figures = array("d")
        """For each row: its time, health, score and anomaly flag, and then the expected values."""
        self._unknown = [math.nan] * (2 + len(sensors))

    def __len__(self) -> int:
        return len(self._figures) // (4 + len(self._sensors))

    def add_frames(self, frames: Iterable[StoredFrame]) -> None:
        pickers = {}
        for layout, row in frames:
            if row.layout not in pickers:
                pickers[row.layout] = layout.renamed_for(self._wanted).picker(self._sensors)
                self._row_lengths_s.add(layout.step)
            self._statistics += pickers[row.layout](row.statistics)
            self._add_figures(row.time, row.health, *self._telemetry(row))

    def add_summaries(
        self, reader: DatabaseReader, period: Period, since: float, until: float
    ) -> None:
        self._row_lengths_s.add(max(self._wanted.step, PERIOD_S[period]))
        for summary in reader.summaries(self._wanted.machine, period, self._sensors, since, until):
            self._statistics += pack_statistics(summary.frame)
            self._add_figures(summary.frame.time, summary.health, *self._unknown)

    def _add_figures(self, *figures: float | None) -> None:
        self._figures.extend([math.nan if each is None else each for each in figures])

    def _telemetry(self, row: FrameRow) -> Sequence[float | None]:
        """Returns the score, the anomaly flag and the expected values. An import has none."""
        try:
            found = _TELEMETRY_DECODER.decode(row.payload() or b"")
        except msgspec.DecodeError:
            return self._unknown
        return [found.score, found.anomaly, *map((found.expected or {}).get, self._sensors)]

    def reduce(self, source: Source, span_s: float) -> Series:
        """Combines the rows in equal intervals. Those keep their places when the period moves."""
        count = len(self._sensors)
        figures = np.frombuffer(self._figures).reshape(-1, 4 + count)
        table = np.frombuffer(self._statistics, STATISTICS_FIELDS).reshape(len(figures), count)
        order = figures[:, 0].argsort(kind="stable")
        figures, table = figures[order], table[order]
        row_s = max(self._row_lengths_s, default=self._wanted.step)
        step = row_s * math.ceil(span_s / row_s / MAX_POINTS)
        times = figures[:, 0] if self._row_lengths_s == {step} else figures[:, 0] // step * step
        starts = np.flatnonzero(np.diff(times, prepend=-np.inf))
        is_angle = np.array([name in self._wanted.angles for name in self._sensors], bool)
        score, anomalous = np.fmax.reduceat(figures[:, 2:4], starts).T
        return Series(
            source,
            step,
            times[starts],
            mean=_sensor_means(table["mean"], table["count"], starts, is_angle),
            low=np.fmin.reduceat(table["low"], starts).astype(float),
            high=np.fmax.reduceat(table["high"], starts).astype(float),
            expected=_sensor_means(figures[:, 4:], table["count"], starts, is_angle),
            score=score,
            anomalous=anomalous,
            health=_means(figures[:, 1], np.ones(len(figures)), starts),
        )


def _means(values: Floats, weights: Floats, starts: Indices) -> Floats:
    """Returns the weighted mean of the known values from each start to the next."""
    known = np.isfinite(values)
    with np.errstate(invalid="ignore", over="ignore"):
        totals = np.add.reduceat(np.where(known, values * weights, 0), starts)
        means: Floats = totals / np.add.reduceat(np.where(known, weights, 0.0), starts)
    return means


def _sensor_means(values: Floats, weights: Floats, starts: Indices, is_angle: Flags) -> Floats:
    """As `_means`, but an angle gets its mean direction."""
    means, radians = _means(values, weights, starts), np.radians(values[:, is_angle])
    sine, cosine = (
        _means(part(radians), weights[:, is_angle], starts) for part in (np.sin, np.cos)
    )
    directions = np.degrees(np.arctan2(sine, cosine))
    is_signed = (radians < 0).any(axis=0)  # it reads from -180 to 180, and not from 0 to 360
    means[:, is_angle] = np.where(is_signed, directions, directions % 360)
    return means
