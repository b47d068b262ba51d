"""Blocks of samples, frames and assessments, as the pipeline takes and gives them.

Each array has a row for each sample or frame. In the live agent, a block has one row.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from forewarn.core.records import Assessment, Due, Frame
from forewarn_models.arrays import Flags, Floats, Indices
from forewarn_models.settings import HORIZON_FRAMES

BLOCK_VALUES, MIN_BLOCK_FRAMES = 2**15, 64
"""History comes in blocks of about this many values. Larger ones take more memory, and save no
more time."""


def block_frames(sensors: int, forecast_frames: int = HORIZON_FRAMES) -> int:
    """Returns the length of a block. Forecasts take most of its memory, so longer ones cut it."""
    return max(BLOCK_VALUES * HORIZON_FRAMES // (sensors * forecast_frames), MIN_BLOCK_FRAMES)


@dataclass(frozen=True, slots=True)
class Samples:
    """The values of some of a machine's sensors at several times, with NaN for a missing one."""

    machine: str
    times: Floats
    columns: Indices | slice
    values: Floats
    """By time, and by each of `columns`."""


@dataclass(frozen=True, slots=True)
class Frames:
    """A machine's frames in order. The statistics are by frame and sensor."""

    machine: str
    times: Floats
    mean: Floats
    low: Floats
    high: Floats
    count: Indices

    @classmethod
    def stack(cls, frames: Sequence[Frame]) -> "Frames":
        """Makes a block of one or more frames."""
        columns = zip(*((f.time, f.mean, f.low, f.high) for f in frames), strict=True)
        times, mean, low, high = (np.array(each, float) for each in columns)
        return cls(frames[0].machine, times, mean, low, high, np.array([f.count for f in frames]))

    def __len__(self) -> int:
        return len(self.times)

    def __iter__(self) -> Iterator[Frame]:
        return map(self.row, range(len(self)))

    def row(self, row: int) -> Frame:
        statistics = self.mean[row], self.low[row], self.high[row], self.count[row]
        return Frame(self.machine, self.times.item(row), *statistics)

    def select(self, rows: Flags | slice) -> "Frames":
        statistics = self.mean[rows], self.low[rows], self.high[rows], self.count[rows]
        return Frames(self.machine, self.times[rows], *statistics)


@dataclass(frozen=True, slots=True)
class Dates:
    """The `Due` of one limit in each frame of a block."""

    seconds: Floats
    """By frame: `due_s`, `due_low_s` and `due_high_s`, or NaN if the limit has no date."""
    bounds: Sequence[tuple[str, float]]
    """Each sensor with a bound that it may reach."""
    first_bound: Indices
    """By frame: which of `bounds` is reached first."""

    @classmethod
    def unknown(cls, frames: int, bounds: Sequence[tuple[str, float]]) -> "Dates":
        return cls(np.full((frames, 3), np.nan), bounds, np.zeros(frames, int))

    def row(self, alarm: str, row: int) -> Due | None:
        seconds = self.seconds[row].tolist()
        if math.isnan(seconds[0]):
            return None
        return Due(alarm, *self.bounds[self.first_bound[row]], *seconds)


@dataclass(slots=True)
class Assessments:
    """Frames with their scores, expected values, forecasts and risks, each NaN until it is known.

    `Assessment` describes the fields. The monitor's parts fill them in, each its own.
    """

    frames: Frames
    sensors: Sequence[str]
    score: Floats
    p_value: Floats
    anomaly: Flags
    """It is false where there is no score."""
    top_sensor: Indices
    """A position in `sensors`, or -1."""
    expected: Floats
    health: Floats
    wear: Flags
    """It is false where there is no health figure."""
    forecast: Floats | None = None
    """By frame, frame ahead and sensor. It is None if the forecaster has not run."""
    margin: Floats | None = None
    first_forecast: int = 0
    """The frames before this one came too early. Later ones have a forecast, if only of NaN."""
    risks: dict[str, Floats] = field(default_factory=dict)
    predicted: dict[str, Floats] = field(default_factory=dict)
    """By alarm: the seconds until it is expected, or NaN while it is not predicted."""
    due: dict[str, Dates] = field(default_factory=dict)
    angle_columns: Sequence[int] = ()
    """The sensors whose values must be compared round the circle."""

    @classmethod
    def unknown(cls, frames: Frames, sensors: Sequence[str]) -> "Assessments":
        """Returns the assessments of frames about which nothing is known yet."""
        score, p_value, health = np.full((3, len(frames)), np.nan)
        anomaly, wear = np.zeros((2, len(frames)), bool)
        top_sensor, expected = np.full(len(frames), -1), np.full(frames.mean.shape, np.nan)
        return cls(frames, sensors, score, p_value, anomaly, top_sensor, expected, health, wear)

    def __len__(self) -> int:
        return len(self.frames)

    def __iter__(self) -> Iterator[Assessment]:
        return map(self.row, range(len(self)))

    def row(self, row: int) -> Assessment:
        score, health = _number(self.score, row), _number(self.health, row)
        top = self.top_sensor.item(row)
        forecast, margin = (
            None if each is None or row < self.first_forecast else each[row]
            for each in (self.forecast, self.margin)
        )
        expected = self.expected[row]
        return Assessment(
            self.frames.row(row),
            score,
            _number(self.p_value, row),
            None if score is None else self.anomaly.item(row),
            None if top < 0 else self.sensors[top],
            forecast,
            margin,
            _numbers(self.risks, row),
            _numbers(self.predicted, row),
            None if np.isnan(expected).all() else expected,
            health,
            None if health is None else self.wear.item(row),
            {name: due for name, dates in self.due.items() if (due := dates.row(name, row))},
        )


def _number(values: Floats, row: int) -> float | None:
    value: float = values.item(row)
    return None if math.isnan(value) else value


def _numbers(by_alarm: dict[str, Floats], row: int) -> dict[str, float]:
    numbers = {alarm: values.item(row) for alarm, values in by_alarm.items()}
    return {alarm: value for alarm, value in numbers.items() if not math.isnan(value)}
