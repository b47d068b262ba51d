"""A machine's frames with short gaps filled. Training and the agent both take windows from here."""

import numpy as np

from forewarn_models.arrays import Flags, Floats, Indices, State, Stateful, saved_as
from forewarn_models.settings import HORIZON_FRAMES

MAX_FILLED_FRAMES = 5
"""The longest gap that is filled. A longer gap is a break, which no window spans."""
WARM_UP_FRAMES = 5
"""Frames that a sensor needs after a break before it is forecast."""
SENTINEL_MAGNITUDE = 1e15
"""A value of this size or more is a device's error code, and counts as missing."""
_MAX_RUN_LENGTH = 60_000
"""Run lengths stop growing here, so that they fit in a uint16."""
_INITIAL_ROWS = 256
_SPARE_ROWS = 64
"""The rows allocated beyond `capacity`, so that old rows are dropped in batches."""
_SAVED_COLUMNS = saved_as(
    times="times",
    values="values",
    seen="seen",
    run="run_length",
    healthy="healthy",
    notes="network_features",
)
"""The attribute that holds each column, by its stored key. The keys never change."""


class Series(Stateful):
    """A growing table of a machine's frames, one row a frame, with short gaps filled.

    Filling uses no later value: a missing value repeats the last one, and is marked as not `seen`.
    `run_length` counts each sensor's rows since its last break, and is 0 during a break. With a
    `capacity`, old rows are dropped, so only positions counted from the end stay valid.
    """

    def __init__(
        self, sensors: int, step: float, capacity: int | None = None, network_feature_count: int = 0
    ) -> None:
        self.step = step
        self.capacity = capacity
        self.size = 0
        self.times = np.zeros(_INITIAL_ROWS)
        self.values = np.zeros((_INITIAL_ROWS, sensors))
        self.seen = np.zeros((_INITIAL_ROWS, sensors), bool)
        self.run_length = np.zeros((_INITIAL_ROWS, sensors), np.uint16)
        self.healthy = np.zeros(_INITIAL_ROWS, bool)
        self.network_features = np.zeros((_INITIAL_ROWS, network_feature_count), np.float32)
        """The forecasting network's outputs for each row, which the owner fills in."""

    @property
    def sensors(self) -> int:
        return int(self.values.shape[1])

    def append(self, time: float, values: Floats, healthy: bool = True) -> int:
        """Adds a frame. Returns the number of rows added, including any that fill a short gap."""
        skipped = round((time - self.times[self.size - 1]) / self.step) - 1 if self.size else -1
        continues_run = 0 <= skipped <= MAX_FILLED_FRAMES
        for missing in range(skipped if continues_run else 0, 0, -1):
            self._add_row(time - missing * self.step, np.full_like(values, np.nan), healthy, True)
        self._add_row(time, values, healthy, continues_run)
        return 1 + skipped * continues_run

    def _add_row(self, time: float, values: Floats, healthy: bool, continues_run: bool) -> None:
        if self.size == len(self.times):
            self._make_room()
        row = self.size
        seen = np.less(abs(values), SENTINEL_MAGNITUDE, out=self.seen[row])
        self.times[row], self.healthy[row], self.values[row] = time, healthy, values
        self.run_length[row] = (
            np.minimum(self.run_length[row - 1], _MAX_RUN_LENGTH) + 1 if continues_run else 1
        )
        if not seen.all():
            self.values[row, ~seen] = self.values[row - 1, ~seen] if row else 0
            seen_recently = self.seen[max(0, row - MAX_FILLED_FRAMES) : row + 1].any(axis=0)
            self.run_length[row, ~seen & (~seen_recently | (self.run_length[row] == 1))] = 0
        self.size += 1

    def _make_room(self) -> None:
        keep = min(self.size, self.capacity or self.size)
        rows_allocated = 2 * keep if keep != self.capacity else keep + _SPARE_ROWS
        kept = {key: column[self.size - keep :] for key, column in self._columns().items()}
        self._replace_columns(kept, rows_allocated)

    def _columns(self) -> State:
        """Returns every column by its stored key, including the rows not yet used."""
        return {key: getattr(self, attribute) for key, attribute in _SAVED_COLUMNS.items()}

    def _replace_columns(self, columns: State, rows_allocated: int) -> None:
        self.size = len(columns["times"])
        for key, old in self._columns().items():
            new = np.zeros((rows_allocated, *old.shape[1:]), old.dtype)
            new[: self.size] = columns[key]
            setattr(self, _SAVED_COLUMNS[key], new)

    def ready(self, rows: Indices) -> Flags:
        """Returns, by row and sensor, whether the value is present and the warm-up is over."""
        ready: Flags = self.seen[rows] & (self.run_length[rows] >= WARM_UP_FRAMES)
        return ready

    def past(self, rows: Indices, length: int, stride: int = 1) -> Floats:
        """Returns the windows of `length` frames that end at `rows`, by window, frame and sensor.

        The frames are `stride` apart. Those from before a break are replaced by the first value
        after the break.
        """
        ends = rows[:, None] + stride * np.arange(1 - length, 1)
        runs = self.run_length[rows]
        if min(rows.min(), runs.min()) >= stride * length:
            return self.values.take(ends, axis=0)
        first = np.maximum(rows[:, None] + 1 - np.maximum(runs, 1), 0)
        clamped = np.maximum(ends[:, :, None], first[:, None])
        return np.asarray(self.values[clamped, np.arange(self.sensors)])

    def future(self, rows: Indices, length: int = HORIZON_FRAMES, stride: int = 1) -> Floats:
        """Returns the `length` frames that followed each of `rows`, by row, frame and sensor.

        The frames are `stride` apart. A value is NaN if it was missing, lies beyond a break, or has
        not arrived yet.
        """
        ahead = stride * np.arange(1, length + 1)
        later = np.minimum(rows[:, None] + ahead, self.size - 1)
        known = self.seen[later] & (self.run_length[later] > ahead[:, None])
        known &= (rows[:, None] + ahead < self.size)[:, :, None]
        return np.where(known, self.values[later], np.nan)

    def state(self) -> State:
        return {key: column[: self.size].copy() for key, column in self._columns().items()}

    def restore(self, state: State) -> None:
        shapes = {key: column.shape[1:] for key, column in self._columns().items()}
        if {key: column.shape[1:] for key, column in state.items()} != shapes:
            raise ValueError("the saved frames do not fit these sensors")
        self._replace_columns(state, len(state["times"]) + 1)
