"""The state of one limit alarm and of its prediction through a backtest, and scores from it."""

import math
from dataclasses import replace
from itertools import chain

import numpy as np

from forewarn.history.reader.rows.disk_storage import SpillFile, StoredBlocks
from forewarn_models.arrays import Flags, Floats, Indices
from forewarn_models.scoring import WarningScore, f1, is_true_soon, lead_range, was_true_recently

_STATES = ("active", "predicted", "anomaly")
_FRAME = np.dtype([*((name, "?") for name in _STATES), ("has_data", "?"), ("risk", "f4")])


class AlarmTimeline:
    """Whether an alarm was active or predicted in each frame, with its risk and any anomaly.

    A frame with none of the three is quiet. No score looks across more than two horizons of quiet
    frames, so longer stretches are cut to that. Memory then grows only with the time in alarm. The
    risks of the frames that are cut go to a temporary file, since the AUC needs them.

    A gap is filled with frames that have no data, so that a warning long before it is not credited
    with an onset after it. They count in no lead time and in no score.
    """

    def __init__(self, horizon: int, spill: SpillFile) -> None:
        self.horizon = horizon
        self.is_predictable = False
        """Whether any frame had a risk."""
        self._kept = bytearray()
        self._cut_risks = StoredBlocks(spill)

    def add(
        self, active: Flags, predicted: Flags, anomaly: Flags, risk: Floats, absent_before: Floats
    ) -> None:
        """Adds frames with data. `absent_before` is the number of frames missing before each."""
        added = np.empty(len(risk), _FRAME)
        columns = (active, predicted, anomaly, True, risk)
        for name, values in zip(_FRAME.names or (), columns, strict=True):
            added[name] = values
        self.is_predictable |= bool(np.isfinite(risk).any())
        reach = 2 * self.horizon + 1
        if absent_before.any():
            added = self._fill_gaps(added, absent_before.clip(max=reach).astype(int))
        # The last frames so far are looked at again, now that it is known what follows them.
        last = slice(-reach * _FRAME.itemsize, None)
        frames = np.frombuffer(self._kept[last] + added.tobytes(), _FRAME)
        eventful = frames["active"] | frames["predicted"] | frames["anomaly"]
        keep = eventful | is_true_soon(eventful, reach)
        keep[-reach:] = True
        self._kept[last] = frames[keep].tobytes()
        self._cut_risks.append(frames["risk"][~keep & frames["has_data"], None].astype(float))

    def _fill_gaps(self, frames: np.ndarray, lengths: Indices) -> np.ndarray:
        """A state that holds on both sides of a gap holds in it, so that it does not start anew."""
        last = np.frombuffer(self._kept[-_FRAME.itemsize :] or bytes(_FRAME.itemsize), _FRAME)
        previous, fillers = np.concatenate([last, frames[:-1]]), np.zeros(len(frames), _FRAME)
        for name in _STATES:
            fillers[name] = previous[name] & frames[name]
        return np.insert(frames, np.arange(len(frames)).repeat(lengths), fillers.repeat(lengths))

    @property
    def active(self) -> Flags:
        return self._column("active")

    @property
    def predicted(self) -> Flags:
        return self._column("predicted")

    def _column(self, name: str) -> Flags:
        return np.frombuffer(self._kept, _FRAME)[name].copy()

    def warning_score(self) -> WarningScore:
        """Returns the counts of onsets and warnings, with the leads in frames with data."""
        score = WarningScore.from_flags(self.predicted, self.active, self.horizon)
        is_warned = was_true_recently(self.predicted, *lead_range(self.horizon))
        warned, data_frames = score.onsets[is_warned[score.onsets]], self._data_frames_before()
        return replace(score, leads=data_frames[warned] - data_frames[warned - score.leads])

    def _data_frames_before(self) -> Indices:
        has_data = self._column("has_data")
        return np.asarray(has_data.cumsum() - has_data)

    def f1(self) -> float:
        """Returns how well the prediction tells, while the alarm is off, that it is on soon."""
        counted = ~self.active & self._column("has_data")
        return f1(self.predicted[counted], is_true_soon(self.active, self.horizon)[counted])

    def anomaly_delays(self) -> list[int]:
        """Returns the frames with data from each onset of the alarm to the start of an anomaly.

        The delay is negative if the anomaly came first. An onset is left out if there was no
        anomaly, on any sensor, while the alarm was active or in the two horizons before it.
        """
        active, anomaly = self.active, self._column("anomaly")
        anomaly_starts = np.flatnonzero(anomaly & ~was_true_recently(anomaly, 1, 1))
        delays, data_frames = [], self._data_frames_before()
        for onset in self.warning_score().onsets.tolist():
            first = max(onset - 2 * self.horizon, 0)
            end = onset + int(active[onset:].argmin() or len(active))
            if len(hits := np.flatnonzero(anomaly[first:end])):
                start = anomaly_starts[anomaly_starts <= first + hits[0]][-1]
                delays.append(int(data_frames[start] - data_frames[onset]))
        return delays

    def auc(self) -> float:
        """Returns how well the risk tells, while the alarm is off, that it is on within a horizon.

        This is the area under the ROC curve. A risk of NaN ranks lowest.
        """
        active, risks = self.active, np.frombuffer(self._kept, _FRAME)["risk"].astype(float)
        is_due, counted = is_true_soon(active, self.horizon), ~active & self._column("has_data")
        positives = np.sort(np.nan_to_num(risks[counted & is_due], nan=-1))
        pairs = twice_wrong_pairs = 0
        for block in chain([risks[counted & ~is_due]], self._cut_risks):
            negatives = np.nan_to_num(block, nan=-1)
            pairs += len(positives) * len(negatives)
            twice_wrong_pairs += int(positives.searchsorted(negatives, "left").sum(dtype=np.int64))
            twice_wrong_pairs += int(positives.searchsorted(negatives, "right").sum(dtype=np.int64))
        return (2 * pairs - twice_wrong_pairs) / (2 * pairs) if pairs else math.nan
