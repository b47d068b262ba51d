"""The network forecaster of Villalobos, Suykens and Illarramendi, "A flexible alarm prediction
system for smart manufacturing scenarios following a forecaster-analyzer approach".
"""

from dataclasses import dataclass

import numpy as np

from forewarn_models.arrays import Floats, Indices
from forewarn_models.forecast.encoding import Scaling
from forewarn_models.forecast.series import Series
from forewarn_models.network import Network
from forewarn_models.settings import HORIZON_FRAMES

FRAMES_PER_CALL = 5
"""The frames that one call of the network forecasts."""


@dataclass(frozen=True)
class RecursiveForecaster:
    """A forecaster that calls a network three times, feeding each 5 forecast frames back as input.

    The network predicts the change from the last value, which halves the error of predicting the
    level.

    Cost: three network calls a frame.
    Weakness: errors in the first five frames carry into the later ones.
    """

    network: Network
    scaling: Scaling
    window: int
    hidden: int

    def __call__(self, windows: Floats) -> tuple[Floats, Floats]:
        """Returns the forecasts, and the network's hidden state from the first call."""
        count, length, sensors = windows.shape
        path, hidden = windows, []
        for _ in range(HORIZON_FRAMES // FRAMES_PER_CALL):
            output = self.network(self.scaling.encode(path[:, -length:]))
            changes = output[:, : FRAMES_PER_CALL * sensors].reshape(
                count, FRAMES_PER_CALL, sensors
            )
            path = np.concatenate(
                [path, path[:, -1:] + changes * self.scaling.change_scale], axis=1
            )
            hidden.append(output[:, FRAMES_PER_CALL * sensors :])
        return path[:, length:], hidden[0]

    def network_features(self, series: Series, rows: Indices) -> Floats:
        """Returns the ridge's extra inputs: the changes at 5, 10 and 15 frames, then the state."""
        past = series.past(rows, self.window)
        forecast, hidden = self(past)
        changes = forecast[:, FRAMES_PER_CALL - 1 :: FRAMES_PER_CALL] - past[:, -1:]
        return np.hstack([changes.reshape(len(rows), -1), hidden])
