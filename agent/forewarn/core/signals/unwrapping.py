"""Turns angles into numbers that do not jump at north, for the models, and their results back."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from forewarn.config.schema import Machine
from forewarn.core.signals.angles import HALF_TURN, TURN, within_circle
from forewarn_models.arrays import Floats, State, Stateful, extract_state, nest_states, saved_as

PUBLISHED_DECIMALS = 3
"""With more, an angle just short of a turn would be printed as 360."""


@dataclass(frozen=True)
class AngleTuning:
    """The tuned numbers of `AngleUnwrapper`. Distances are in degrees from the angle's home."""

    smoothing_frames: int = 8
    """A frame is unwrapped towards the mean of about this many, so that a glitch adds no turn."""
    homing_frames: int = 24
    """The home is where that mean is after this many frames, since the first may be unusual."""
    max_steady_distance: float = 30
    """An angle whose mean goes further than this while it is learned wanders."""
    max_jump_distance: float = 270
    """A steady angle that jumps beyond this has come home the other way round."""
    round_distance: float = 225
    """One whose mean gets this far is going round the circle, and wanders from then on."""
    recentring_frames: float = 10
    """A wandering angle is compared with its direction over about this many frames. With 3, most
    jumps pass unseen. With 60, a random walk raises three times as many false anomalies."""


TUNING = AngleTuning()


class AngleUnwrapper(Stateful):
    """A tracker of one angle, which adds whole turns so that 359 is followed by 361, and not by 1.

    A steady angle stays near its home, and models take it as they do any measurement. One that
    wanders, like the wind, has no normal direction. It gets an offset: how far its recent direction
    is from its home. Less that offset, only its sudden turns and its fluctuation remain.

    Weakness: an angle that is steady while it is learned, and wanders later, raises anomalies until
    it first goes round.
    """

    SAVED = saved_as(
        home="_home",
        mean="_mean",
        frames="_frames",
        last_time="_last_time",
        wanders="wanders",
        offset="offset",
        lowest="lowest",
    )

    def __init__(self, step: float, learn_frames: float, home: float) -> None:
        self._recentring_s = TUNING.recentring_frames * step
        self._learn_frames = learn_frames
        self._home = self._mean = home
        self._frames, self._last_time = 0, math.nan
        self.wanders = False
        self.offset = 0.0
        self.lowest = 0.0
        """The start of the range that the sensor seems to use: 0 or -180."""

    def add(self, time: float, angle: float) -> float:
        """Returns one frame's angle, unwrapped."""
        if not 0 <= angle <= HALF_TURN:
            self.lowest = -HALF_TURN if angle < 0 else 0.0
        if math.isnan(self._mean):
            self._home = self._mean = angle
        angle += TURN * round((self._mean - angle) / TURN)
        if not self.wanders and abs(angle - self._home) > TUNING.max_jump_distance:
            turn = math.copysign(TURN, angle - self._home)
            angle, self._mean = angle - turn, angle - turn
        self._mean += (angle - self._mean) / TUNING.smoothing_frames
        self._frames += 1
        if self._frames <= TUNING.homing_frames:
            self._home = self._mean
        elif self.wanders:
            # After a long gap, the recent direction is the new one.
            share = min(abs(time - self._last_time) / self._recentring_s, 1)
            self.offset += share * (angle - self._home - self.offset)
        else:
            is_learning = self._frames <= self._learn_frames
            limit = TUNING.max_steady_distance if is_learning else TUNING.round_distance
            self.wanders = abs(self._mean - self._home) > limit
        self._last_time = time
        return angle


class UnwrappedBlock(NamedTuple):
    """What it takes to turn a block's results back into angles. Arrays are by frame and angle."""

    columns: list[int]
    offsets: Floats
    """The `AngleUnwrapper.offset`, which is 0 until the angle wanders."""
    lowest: Floats

    def wrap(self, values: Floats) -> Floats:
        """Returns a copy with the angles in their circle. Frames come first, and sensors last."""
        wrapped = values.copy()
        lowest = np.expand_dims(self.lowest, tuple(range(1, values.ndim - 1)))
        wrapped[..., self.columns] = within_circle(
            values[..., self.columns], lowest, PUBLISHED_DECIMALS
        )
        return wrapped

    def wrap_value(self, value: float, row: int, column: int, recentred: bool = False) -> float:
        """Returns one sensor's value in one frame: within its circle, if it is an angle."""
        if column not in self.columns:
            return value
        cell = row, self.columns.index(column)
        angle = value + self.offsets[cell] if recentred else value
        return float(within_circle(angle, self.lowest[cell], PUBLISHED_DECIMALS))


class AngleUnwrappers:
    """The unwrappers of the angles among one model's sensors. It is false if there are none.

    Each model has its own, saved with it, since catch-up gives each model different frames.
    `homes` has the usual values that the model was trained on, if it was.
    """

    def __init__(
        self,
        machine: Machine,
        sensors: Sequence[str],
        learn_frames: float,
        homes: Mapping[str, float] | None = None,
    ) -> None:
        self.columns = [
            n for n, name in enumerate(sensors) if machine.sensors[name].role == "angle"
        ]
        self._unwrappers = {
            f"angle {name}": AngleUnwrapper(
                machine.step, learn_frames, (homes or {}).get(name, math.nan)
            )
            for name in (sensors[column] for column in self.columns)
        }

    def __bool__(self) -> bool:
        return bool(self.columns)

    def unwrap(self, times: Floats, values: Floats) -> UnwrappedBlock:
        """Unwraps the angles in a block of values, in place."""
        offsets, lowest = np.empty((2, len(times), len(self.columns)))
        for n, unwrapper in enumerate(self._unwrappers.values()):
            angles, rows = values[:, self.columns[n]], []
            for time, angle in zip(times.tolist(), angles.tolist(), strict=True):
                unwrapped = unwrapper.add(time, angle) if math.isfinite(angle) else math.nan
                rows.append((unwrapped, unwrapper.offset, unwrapper.lowest))
            angles[:], offsets[:, n], lowest[:, n] = zip(*rows, strict=True)
        return UnwrappedBlock(self.columns, offsets, lowest)

    def latest(self) -> UnwrappedBlock:
        """Returns a block of just the last frame that was unwrapped."""
        unwrappers = self._unwrappers.values()
        offsets, lowest = [each.offset for each in unwrappers], [each.lowest for each in unwrappers]
        return UnwrappedBlock(self.columns, np.array([offsets]), np.array([lowest]))

    def state(self) -> State:
        return nest_states(**{key: each.state() for key, each in self._unwrappers.items()})

    def restore(self, state: State) -> None:
        for key, unwrapper in self._unwrappers.items():
            if saved := extract_state(state, key):  # a new angle has no state
                unwrapper.restore(saved)
