"""A machine's frames with short gaps filled. Training and the agent both take windows from here."""

import numpy as np

from forewarn_models.arrays import Flags, Floats, Indices, State, Stateful, saved_as
from forewarn_models.kernels import gaps
from forewarn_models.settings import HORIZON_FRAMES

MAX_FILLED_FRAMES = 5
"""The longest gap that is filled. A longer gap is a break, which no window spans."""
WARM_UP_FRAMES = 5
"""Frames that a sensor needs after a break before it is forecast."""
SENTINEL_MAGNITUDE = 1e15
"""A value of this size or more is a device's error code, and counts as missing."""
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
    `capacity`, each `append` may drop all but that many of the old rows, and so moves the others.
    """

    def __init__(
        self, sensors: int, step: float, capacity: int | None = None, network_feature_count: int = 0
    ) -> None:
        self.step = step
        self.capacity = capacity
        self.size = 0
        self.times = np.zeros(0)
        self.values = np.zeros((0, sensors))
        self.seen = np.zeros((0, sensors), bool)
        self.run_length = np.zeros((0, sensors), np.uint16)
        self.healthy = np.zeros(0, bool)
        """True for each row, until the owner says otherwise."""
        self.network_features = np.zeros((0, network_feature_count), np.float32)
        """The forecasting network's outputs for each row, which the owner fills in."""

    @property
    def sensors(self) -> int:
        return int(self.values.shape[1])

    def append(self, times: Floats, values: Floats) -> tuple[Indices, Indices]:
        """Adds frames. Returns the row of each, and how many rows each added.

        A frame after a short gap also adds the rows that fill the gap.
        """
        last_time = self.times[self.size - 1] if self.size else -np.inf
        steps = np.rint((times - np.concatenate([[last_time], times[:-1]])) / self.step)
        continues = (steps >= 1) & (steps <= 1 + MAX_FILLED_FRAMES)
        added = np.where(continues, steps, 1).astype(np.int64)
        ends = added.cumsum()
        self._make_room(int(ends[-1]))
        rows, new = self.size - 1 + ends, slice(self.size, self.size + int(ends[-1]))
        rows_early = rows.repeat(added) - np.arange(new.start, new.stop)
        self.times[new] = times.repeat(added) - rows_early * self.step
        self.healthy[new], self.values[new], self.size = True, np.nan, new.stop
        self.values[rows] = values
        columns = self.values[: self.size], self.seen[: self.size], self.run_length[: self.size]
        gaps.fill(*columns, continues.repeat(added), MAX_FILLED_FRAMES, SENTINEL_MAGNITUDE)
        return rows, added

    def _make_room(self, rows: int) -> None:
        """Allocates enough for that many new rows, and frees what a larger block has left."""
        kept = self._kept_rows
        wanted = kept.stop - kept.start + max(rows, _SPARE_ROWS)
        if not self.size + rows <= len(self.times) <= wanted:
            self._replace_columns(
                {key: each[kept] for key, each in self._columns().items()}, wanted
            )

    @property
    def _kept_rows(self) -> slice:
        return slice(max(self.size - (self.capacity or self.size), 0), self.size)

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
        return np.ascontiguousarray(self._future(rows, length, stride).swapaxes(0, 1))

    def changes_after(self, rows: Indices, stride: int = 1) -> Floats:
        """Returns the next 15 values of `future` less the present, by frame ahead, row and sensor.

        They are NaN for a sensor that is not `ready`.
        """
        present = np.where(self.ready(rows), self.values[rows], np.nan)
        return self._future(rows, HORIZON_FRAMES, stride) - present

    def _future(self, rows: Indices, length: int, stride: int) -> Floats:
        ahead = stride * np.arange(1, length + 1)[:, None]
        later = np.minimum(rows + ahead, self.size - 1)
        unbroken = self.run_length.take(later, axis=0) > ahead[..., None].astype(np.uint16)
        future: Floats = self.values.take(later, axis=0)
        future[~(unbroken & self.seen.take(later, axis=0))] = np.nan
        future[rows + ahead >= self.size] = np.nan
        return future

    def state(self) -> State:
        return {key: column[self._kept_rows].copy() for key, column in self._columns().items()}

    def restore(self, state: State) -> None:
        shapes = {key: column.shape[1:] for key, column in self._columns().items()}
        if {key: column.shape[1:] for key, column in state.items()} != shapes:
            raise ValueError("the saved frames do not fit these sensors")
        self._replace_columns(state, len(state["times"]) + 1)
