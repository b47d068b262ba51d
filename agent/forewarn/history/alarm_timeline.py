"""The state of one limit alarm and of its prediction through a backtest, and scores from it."""

import math
from itertools import chain

import numpy as np

from forewarn.history.reader.rows.disk_storage import SpillFile, StoredBlocks
from forewarn_models.arrays import Flags, Floats
from forewarn_models.scoring import WarningScore, is_true_soon, was_true_recently

_FRAME = np.dtype([("active", "?"), ("predicted", "?"), ("anomaly", "?"), ("risk", "f4")])


class AlarmTimeline:
    """Whether an alarm was active or predicted in each frame, with its risk and any anomaly.

    A frame with none of the three is quiet. No score looks across more than two horizons of quiet
    frames, so longer stretches are cut to that. Memory then grows only with the time in alarm. The
    risks of the frames that are cut go to a temporary file, since the AUC needs them.
    """

    def __init__(self, horizon: int, spill: SpillFile) -> None:
        self.horizon = horizon
        self.is_predictable = False
        """Whether any frame had a risk."""
        self._kept = bytearray()
        self._cut_risks = StoredBlocks(spill)

    def add(self, active: Flags, predicted: Flags, anomaly: Flags, risk: Floats) -> None:
        added = np.empty(len(risk), _FRAME)
        for name, values in zip(
            _FRAME.names or (), (active, predicted, anomaly, risk), strict=True
        ):
            added[name] = values
        self.is_predictable |= bool(np.isfinite(risk).any())
        # The last frames so far are looked at again, now that it is known what follows them.
        reach = 2 * self.horizon + 1
        last = slice(-reach * _FRAME.itemsize, None)
        frames = np.frombuffer(self._kept[last] + added.tobytes(), _FRAME)
        eventful = frames["active"] | frames["predicted"] | frames["anomaly"]
        keep = eventful | is_true_soon(eventful, reach)
        keep[-reach:] = True
        self._kept[last] = frames[keep].tobytes()
        self._cut_risks.append(frames["risk"][~keep, None].astype(float))

    @property
    def active(self) -> Flags:
        return self._column("active")

    @property
    def predicted(self) -> Flags:
        return self._column("predicted")

    def _column(self, name: str) -> Flags:
        return np.frombuffer(self._kept, _FRAME)[name].copy()

    def warning_score(self) -> WarningScore:
        return WarningScore.from_flags(self.predicted, self.active, self.horizon)

    def anomaly_delays(self) -> list[int]:
        """Returns the frames from each onset of the alarm to the start of an anomaly.

        The delay is negative if the anomaly came first. An onset is left out if there was no
        anomaly, on any sensor, while the alarm was active or in the two horizons before it.
        """
        active, anomaly = self.active, self._column("anomaly")
        anomaly_starts = np.flatnonzero(anomaly & ~was_true_recently(anomaly, 1, 1))
        delays = []
        for onset in self.warning_score().onsets.tolist():
            first = max(onset - 2 * self.horizon, 0)
            end = onset + int(active[onset:].argmin() or len(active))
            if len(hits := np.flatnonzero(anomaly[first:end])):
                delays.append(int(anomaly_starts[anomaly_starts <= first + hits[0]][-1]) - onset)
        return delays

    def auc(self) -> float:
        """Returns how well the risk tells, while the alarm is off, that it is on within a horizon.

        This is the area under the ROC curve. A risk of NaN ranks lowest.
        """
        active, risks = self.active, np.frombuffer(self._kept, _FRAME)["risk"].astype(float)
        is_due = is_true_soon(active, self.horizon)
        positives = np.sort(np.nan_to_num(risks[~active & is_due], nan=-1))
        pairs = twice_wrong_pairs = 0
        for block in chain([risks[~active & ~is_due]], self._cut_risks):
            negatives = np.nan_to_num(block, nan=-1)
            pairs += len(positives) * len(negatives)
            twice_wrong_pairs += int(positives.searchsorted(negatives, "left").sum(dtype=np.int64))
            twice_wrong_pairs += int(positives.searchsorted(negatives, "right").sum(dtype=np.int64))
        return (2 * pairs - twice_wrong_pairs) / (2 * pairs) if pairs else math.nan
