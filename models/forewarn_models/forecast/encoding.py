"""How a window is shown to a network: filtered and scaled, in training and live alike."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from forewarn_models.arrays import Floats, Indices
from forewarn_models.forecast.series import Series

KEPT_SPECTRUM = 0.6
LIMIT = 8.0


@cache
def low_pass(length: int) -> Floats:
    """The DFT noise filter, as a matrix that multiplies a window.

    It is causal because it sees only the window. The line between the window's ends is taken out
    first and the rest mirrored, so that the filter does not bend the newest values.
    """
    identity = np.eye(length)
    ramp = np.linspace(0, 1, length)
    line = np.outer(1 - ramp, identity[0]) + np.outer(ramp, identity[-1])
    rest = identity - line
    spectrum = np.fft.rfft(np.vstack([rest, -rest[-2:0:-1]]), axis=0)
    spectrum[int(KEPT_SPECTRUM * len(spectrum)) :] = 0
    matrix: Floats = line + np.fft.irfft(spectrum, axis=0)[:length]
    return matrix


@dataclass(frozen=True)
class Scaling:
    """Each sensor's usual level, its spread, and how far it tends to move within a forecast."""

    centre: Floats
    spread: Floats
    pace: Floats
    reliable: Floats
    """1 for a sensor that training could count on; a trained predictor needs all of those."""

    @classmethod
    def fit(cls, series: Series, rows: Indices) -> "Scaling":
        rows = rows[:: max(1, len(rows) // 5000)]
        levels = series.values[rows]
        changes = series.future(rows)[:, -1] - levels
        centre, spread, pace = np.zeros((3, series.sensors))
        for sensor, seen in enumerate(series.seen[rows].T):
            if seen.any():
                centre[sensor] = np.median(levels[seen, sensor])
            spread[sensor] = _typical(levels[seen, sensor] - centre[sensor])
            pace[sensor] = _typical(changes[seen, sensor])
        reliable = (series.seen[rows].mean(axis=0) > 0.9).astype(float)
        spread = np.where(spread > 0, spread, np.maximum(np.abs(centre) / 100, 1))
        return cls(centre, spread, np.where(pace > 0, pace, spread), reliable)

    def encode(self, windows: Floats) -> Floats:
        """Two channels a sensor: its path towards its last value, and its level."""
        smooth = low_pass(windows.shape[1]) @ windows
        path = np.arcsinh((smooth - windows[:, -1:]) / self.pace)
        level = np.arcsinh((smooth - self.centre) / self.spread)
        return np.concatenate([path, level], axis=2).clip(-LIMIT, LIMIT).astype(np.float32)


def _typical(deviations: Floats) -> float:
    """The root mean square, with sentinels such as 65535 cut down to size."""
    sizes = np.abs(deviations[np.isfinite(deviations) & (deviations != 0)])
    if not len(sizes):
        return 0.0
    capped = np.minimum(sizes, 3 * np.quantile(sizes, 0.95))
    return float(np.sqrt(np.sum(capped**2) / len(deviations)))
