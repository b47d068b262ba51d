"""The forecasts that the agent would have made at each row of a recording, computed in batches."""

import copy
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from tqdm import tqdm

from forewarn_models.arrays import Floats, Indices
from forewarn_models.forecast.corrected import CorrectedForecast
from forewarn_models.forecast.forecaster import ForecastWindow
from forewarn_models.forecast.pretrained import PretrainedForecaster
from forewarn_models.forecast.ridge import OnlineRidge
from forewarn_models.forecast.series import Series
from forewarn_models.machine_forecaster import apply_setpoint_plan
from forewarn_models.settings import HORIZON_FRAMES
from forewarn_models.train.dataset import Dataset, batches

MAX_BATCH_WINDOWS = 2000
"""The most rows times sensors that the network is given at once, to bound memory use."""


def network_batches(rows: Indices, sensors: int) -> Iterable[Indices]:
    """Splits rows into as many as the pretrained network is given at once."""
    return batches(rows, max(MAX_BATCH_WINDOWS // sensors, 1))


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
        part = CorrectedForecast(data.series.sensors, 1, hidden)
        changes, margins = forecast_every_row(part, data.series, PretrainedForecaster(), name)
        return cls(name, data, window, part.ridge, changes, margins, hidden)

    def windows_at(self, rows: Indices) -> ForecastWindow:
        series = self.data.series
        past = series.past(rows, self.window)
        forecast = past[:, -1:] + self.changes[rows]
        window = ForecastWindow(past, forecast, self.margins[rows], series.ready(rows))
        return apply_setpoint_plan(window, np.isin(self.data.sensors, self.data.setpoints), None)

    def errors(self, rows: Indices) -> Floats:
        return np.asarray(self.changes[rows, -1] - self.data.changes(rows))


def forecast_every_row(
    part: CorrectedForecast, series: Series, pretrained: PretrainedForecaster, label: str
) -> Floats:
    """Returns the changes and the margins, refitting `part` as often as the agent does."""
    forecasts = np.zeros((2, series.size, HORIZON_FRAMES, series.sensors), np.float32)
    so_far = copy.copy(series)
    so_far.size = 0
    with tqdm(
        total=series.size, desc=label, unit="frame", leave=False, delay=2, disable=None
    ) as bar:
        while so_far.size < series.size:
            rows = np.arange(so_far.size, min(so_far.size + part.rows_until_refit, series.size))
            so_far.size += len(rows)
            for piece in network_batches(rows, series.sensors):
                part.add(pretrained(so_far, piece))
            forecasts[:, rows] = part.ridge.forecast(part.inputs(so_far, rows))
            if part.rows_until_refit <= 0:
                part.refit(so_far)
            bar.update(len(rows))
    return forecasts
