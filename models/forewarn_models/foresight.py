"""A forecaster and the predictors that judge its forecasts, run frame by frame."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from forewarn_models.arrays import Floats, Indices
from forewarn_models.bundle import Bundle
from forewarn_models.forecast.recursive import RecursiveForecaster
from forewarn_models.forecast.series import Series
from forewarn_models.predictors.base import Outlook, Predictor, Risk
from forewarn_models.predictors.latch import Latch
from forewarn_models.predictors.resnet import ResnetAnalyzer
from forewarn_models.predictors.rule import Band, Limit, RuleAnalyzer


def look_ahead(
    forecaster: RecursiveForecaster, series: Series, rows: Indices, window: int
) -> Outlook:
    past = series.past(rows, window)
    return Outlook(past, forecaster(past)[0], series.ready(rows))


@dataclass(frozen=True)
class Prospect:
    outlook: Outlook
    risks: dict[str, Risk]
    warned: set[str]


class Foresight:
    def __init__(self, bundle: Bundle, limits: Mapping[str, Limit]) -> None:
        manifest = bundle.manifest
        self.sensors = manifest.sensors
        self._window = manifest.window
        self._series = Series(len(self.sensors), manifest.step, self._window + 1)
        self._forecaster = RecursiveForecaster(
            bundle.network(manifest.forecaster.name), bundle.scaling
        )
        self._predictors: list[Predictor] = []
        self._latches: dict[str, Latch] = {}
        for name, limit in limits.items():
            if limit.needs <= set(self.sensors):
                self._predictors.append(RuleAnalyzer(name, Band(limit, self.sensors)))
                self._latches[name] = Latch(0.5)
        for model in manifest.predictors:
            (name,) = model.outputs
            network = bundle.network(model.name)
            self._predictors.append(ResnetAnalyzer(name, network, bundle.scaling, manifest.horizon))
            self._latches[name] = Latch(model.thresholds[name])

    @property
    def alarms(self) -> list[str]:
        return list(self._latches)

    def update(self, time: float, values: Floats) -> Prospect:
        self._series.append(time, values)
        now = np.array([self._series.size - 1])
        outlook = look_ahead(self._forecaster, self._series, now, self._window)
        risks = {
            name: risk
            for predictor in self._predictors
            for name, risk in predictor.assess(outlook).items()
        }
        warned = {name for name in risks if self._latches[name].update(risks[name].chance[0])}
        return Prospect(outlook, risks, warned)
