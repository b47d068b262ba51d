"""The default detector's memory: a bounded sample of the frames that count as normal."""

import numpy as np

from forewarn_models.arrays import Floats, Indices, State, Stateful, saved_as
from forewarn_models.detectors.residual.features import SPREAD_FRAMES
from forewarn_models.detectors.residual.tuning import TUNING

MAX_ROWS, MIN_ROWS, MAX_LEVELS = 2048, 512, 2**18
"""A machine with many sensors gets fewer rows, which bounds its memory and the time of a fit."""
PENDING_SHARE = 1 / 8
RARE_STATE_SHARE = 1 / 64
"""A state with no more than this share of the rows is not thinned, and so is not forgotten."""


class Sample(Stateful):
    """An evenly spaced sample of features, oldest first. It keeps one frame in every `stride`."""

    SAVED = saved_as(rows="_rows", size="size", stride="stride", frames="_frames")

    def __init__(self, capacity: int, sensors: int) -> None:
        self.capacity = capacity
        self._rows = np.zeros((capacity, 3, sensors), np.float32)
        self.size = self._frames = 0
        self.stride = 1

    @property
    def rows(self) -> Floats:
        return self._rows[: self.size]

    def add(self, features: Floats) -> None:
        if self.size == self.capacity:
            self.replace(self.rows[::2])
            self.stride *= 2
        if self._frames % self.stride == 0:
            self._rows[self.size] = features
            self.size += 1
        self._frames += 1

    def replace(self, rows: Floats) -> None:
        self.size = len(rows)
        self._rows[: self.size] = rows

    def clear(self) -> None:
        if self.size:
            self._release_rows()
        self.size, self.stride = 0, 1

    def restore(self, state: State) -> None:
        super().restore(state)
        if not self.size:
            self._release_rows()

    def _release_rows(self) -> None:
        """A new array of zeros takes no memory until it is written to."""
        self._rows = np.zeros(self._rows.shape, np.float32)


class Memory(Stateful):
    """The rows of features that the model is fitted on, and those that may yet be accepted.

    A full memory is halved, so old rows thin out but do not vanish. The stride grows until about
    `half_life` frames pass between halvings.
    """

    SAVED = saved_as(normal="normal", pending="pending", fitted="_fitted_size")

    def __init__(self, sensors: int, half_life: float) -> None:
        capacity = min(MAX_ROWS, max(MIN_ROWS, MAX_LEVELS // sensors))
        self.normal = Sample(capacity, sensors)
        self.pending = Sample(int(PENDING_SHARE * capacity), sensors)
        """The frames of an alarm or a new state."""
        self._max_stride = half_life / (capacity / 2)
        self._fitted_size = 0

    @property
    def fitted_rows(self) -> Floats:
        """The rows that the model is fitted on. They stay the same until `prepare_fit`."""
        return self.normal.rows[: self._fitted_size]

    @property
    def older_rows(self) -> Floats:
        """The rows that are fitted, or too old to hold the start of a present fault."""
        return self.normal.rows[: max(self._fitted_size, self.normal.size - self._recent_rows)]

    @property
    def is_full(self) -> bool:
        return self.normal.size == self.normal.capacity

    @property
    def has_grown(self) -> bool:
        return self.normal.size - self._recent_rows >= TUNING.refit_growth * self._fitted_size

    @property
    def _recent_rows(self) -> int:
        return TUNING.recent_frames // self.normal.stride

    def forget_latest(self) -> None:
        """Drops the last few frames, which may hold the start of a fault."""
        rows = max(1, SPREAD_FRAMES // self.normal.stride)
        self.normal.size = max(self._fitted_size, self.normal.size - rows)

    def prepare_fit(self, states: Indices, with_pending: bool) -> None:
        """Brings `fitted_rows` up to date, and makes room. `states` has each row's operating state.

        The recent rows are left for the next fit, except after learning or an acceptance.
        """
        normal, rows = self.normal, self.normal.rows
        if len(rows) + with_pending * self.pending.size >= normal.capacity:
            rare = np.bincount(states)[states] <= RARE_STATE_SHARE * len(rows)
            rows = interleave(rows[~rare][::2], rows[rare])
            normal.stride *= 2 if normal.stride < self._max_stride else 1
        if with_pending:
            rows = interleave(rows, self.pending.rows)
            self.pending.clear()
        normal.replace(rows)
        takes_all = with_pending or not self._fitted_size
        self._fitted_size = len(rows) - (0 if takes_all else self._recent_rows)


def interleave(rows: Floats, others: Floats) -> Floats:
    """Spreads `others` evenly among `rows`.

    In one piece, they would be tested by a fit that knows nothing like them. Their large residuals
    would then widen the tolerances of every state.
    """
    return np.insert(rows, np.linspace(0, len(rows), len(others), dtype=int), others, axis=0)
