"""The network forecaster of Villalobos, Suykens and Illarramendi, "A flexible alarm prediction
system for smart manufacturing scenarios following a forecaster-analyzer approach".
"""

from dataclasses import dataclass

import numpy as np

from forewarn_models.arrays import Floats, Indices
from forewarn_models.forecast.encoding import Scaling
from forewarn_models.forecast.series import HORIZON, Series
from forewarn_models.network import Network

STRIDE = 5


@dataclass(frozen=True)
class RecursiveForecaster:
    """The network gives 5 frames. Fed back to it, they give 10 and then 15.

    It predicts the change from the last value, which halves the error of predicting the level.
    Cost: three calls a frame. Weakness: errors of the first five frames feed the later ones.
    """

    network: Network
    scaling: Scaling
    window: int
    hidden: int

    def __call__(self, windows: Floats) -> tuple[Floats, Floats]:
        """The forecasts, and the network's hidden state on the windows as given."""
        count, length, sensors = windows.shape
        path, hidden = windows, []
        for _ in range(HORIZON // STRIDE):
            output = self.network(self.scaling.encode(path[:, -length:]))
            changes = output[:, : STRIDE * sensors].reshape(count, STRIDE, sensors)
            path = np.concatenate([path, path[:, -1:] + changes * self.scaling.pace], axis=1)
            hidden.append(output[:, STRIDE * sensors :])
        return path[:, length:], hidden[0]

    def notes(self, series: Series, rows: Indices) -> Floats:
        """What the ridge on top is told: the changes at 5, 10 and 15 frames, and the state."""
        past = series.past(rows, self.window)
        forecast, hidden = self(past)
        changes = forecast[:, STRIDE - 1 :: STRIDE] - past[:, -1:]
        return np.hstack([changes.reshape(len(rows), -1), hidden])
