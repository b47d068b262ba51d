"""Forewarn's detectors and their rivals. Each returns, for each row, whether its alarm is on."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from sklearn.decomposition import PCA
from sklearn.ensemble import IsolationForest

from benchmarks import recordings
from forewarn.core.blocks import Frames
from forewarn.core.conditions.anomalies import DetectorAlarm
from forewarn.core.signals.detectors import build_detectors
from forewarn.core.signals.run_state import Phase
from forewarn_models.detectors.base import Detection

RIVAL_QUANTILE = 0.997
"""A rival's limit is this quantile of its scores on the learning rows."""
RIVAL_ROWS = 4
"""A rival alarms when this many rows in a row are over its limit, as the default detector does."""
PCA_VARIANCE = 0.9


def anomaly_alarm(rows: pd.DataFrame, learn: int, **anomaly: object) -> DetectorAlarm:
    learn_s = f"{learn * recordings.step_of(rows):.0f}s"
    machine = recordings.machine_for(rows, learn=learn_s, anomaly=anomaly)
    (detector,) = build_detectors(machine, None)
    return DetectorAlarm("machine", machine, detector)


def detections(alarm: DetectorAlarm, rows: pd.DataFrame) -> Iterator[Detection | None]:
    for block in recordings.samples_of(rows, "machine"):
        times, values = block.times, block.values
        frames = Frames("machine", times, values, values, values, np.ones(values.shape, int))
        results = alarm.detect(frames, np.full(len(frames), Phase.STEADY))
        yield from map(results.row, range(len(frames)))


def default(rows: pd.DataFrame, learn: int, **anomaly: object) -> np.ndarray:
    alarm = anomaly_alarm(rows, learn, **anomaly)
    return np.array([bool(each and each.active) for each in detections(alarm, rows)])


def thesis(rows: pd.DataFrame, learn: int) -> np.ndarray:
    """Ryu's method, with a window no longer than his 3,000 rows."""
    return default(rows, min(learn, 3000), preset="thesis")


def pca(rows: pd.DataFrame, learn: int) -> np.ndarray:
    """Hotelling's T² within the principal components, and the squared error Q outside them."""
    values = _standardised(rows, learn)
    model = PCA(PCA_VARIANCE).fit(values[:learn])
    components = model.transform(values)
    t_squared = (components**2 / model.explained_variance_).sum(axis=1)
    q = ((values - model.inverse_transform(components)) ** 2).sum(axis=1)
    # With every component kept, Q holds only rounding errors.
    return _over_limit(t_squared, learn) | _over_limit(q.round(9), learn)


def isolation_forest(rows: pd.DataFrame, learn: int) -> np.ndarray:
    values = _standardised(rows, learn)
    forest = IsolationForest(random_state=0).fit(values[:learn])
    return _over_limit(-forest.score_samples(values), learn)


def _standardised(rows: pd.DataFrame, learn: int) -> np.ndarray:
    rows = rows.loc[:, rows[:learn].std() > 0].ffill()
    return ((rows - rows[:learn].mean()) / rows[:learn].std()).fillna(0).to_numpy()


def _over_limit(scores: np.ndarray, learn: int) -> np.ndarray:
    over = pd.Series(scores > np.quantile(scores[:learn], RIVAL_QUANTILE))
    return over.rolling(RIVAL_ROWS).sum().to_numpy() == RIVAL_ROWS


METHODS = {"default": default, "PCA": pca, "isolation forest": isolation_forest, "thesis": thesis}
