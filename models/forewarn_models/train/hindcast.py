"""The forecasts that the agent would have made at each row of a recording, computed in batches."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
from tqdm import tqdm

from forewarn_models.arrays import Floats, Indices
from forewarn_models.background import map_in_background
from forewarn_models.forecast.corrected import CorrectedForecast
from forewarn_models.forecast.forecaster import ForecastWindow
from forewarn_models.forecast.pretrained import PretrainedForecaster, pieces_of
from forewarn_models.forecast.ridge import OnlineRidge
from forewarn_models.forecast.series import Series
from forewarn_models.machine_forecaster import apply_setpoint_plan
from forewarn_models.settings import HORIZON_FRAMES
from forewarn_models.train.dataset import Dataset


@dataclass
class Hindcast:
    """A forecaster's forecast at each row of a dataset, with its ridge fitted on earlier rows."""

    name: str
    data: Dataset
    window: int
    ridge: OnlineRidge
    changes: Floats
    margins: Floats
    hidden: int = 0
    files: dict[str, bytes] = field(default_factory=dict)

    @classmethod
    def run(cls, name: str, data: Dataset, window: int, hidden: int = 0) -> "Hindcast":
        forecaster = CorrectedForecast(data.series.sensors, 1, hidden)
        changes, margins = forecast_every_row(forecaster, data.series, name)
        return cls(name, data, window, forecaster.ridge, changes, margins, hidden)

    def windows_at(self, rows: Indices) -> ForecastWindow:
        series = self.data.series
        past = series.past(rows, self.window)
        forecast = past[:, -1:] + self.changes[rows]
        window = ForecastWindow(past, forecast, self.margins[rows], series.ready(rows))
        return apply_setpoint_plan(window, np.isin(self.data.sensors, self.data.setpoints), None)

    def errors(self, rows: Indices) -> Floats:
        return np.asarray(self.changes[rows, -1] - self.data.changes(rows))


def forecast_every_row(forecaster: CorrectedForecast, series: Series, label: str = "") -> Floats:
    """Returns the changes and the margins, by row, value ahead and sensor."""
    forecasts = np.zeros((2, series.size, HORIZON_FRAMES, series.sensors), np.float32)
    every_row = np.arange(series.size)
    pieces = [every_row[piece] for piece in pieces_of(series.size, series.sensors)]
    shown = tqdm(pieces, label, unit="batch", leave=False, delay=2, disable=None)
    pretrained = map_in_background(partial(PretrainedForecaster(), series), pieces)
    for rows, outputs in zip(shown, pretrained, strict=True):
        added = np.ones_like(rows)  # each row is a frame, even one that fills a gap
        forecasts[:, rows] = forecaster.follow(series, rows, added, outputs).swapaxes(1, 2)
    return forecasts
