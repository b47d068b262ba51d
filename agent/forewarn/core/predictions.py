"""Runs a machine's forecaster and predictors, and words their warnings."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from forewarn.config.schema import Machine
from forewarn.core.records import AlarmKey, Assessment, Evidence, Finding
from forewarn.formats import duration, number
from forewarn_models.bundle import Bundle
from forewarn_models.foresight import Foresight, Prospect


class PredictionWatch:
    def __init__(self, name: str, machine: Machine, bundle: Bundle) -> None:
        self._name = name
        self._machine = machine
        limits = {alarm: settings.limit for alarm, settings in machine.alarms.items()}
        self._foresight = Foresight(bundle, limits)
        self._columns = [list(machine.sensors).index(name) for name in self._foresight.sensors]
        self._came_true: set[str] = set()
        self.alarms = self._foresight.alarms

    def judge(
        self, assessment: Assessment, holds: Callable[[AlarmKey], bool]
    ) -> tuple[Assessment, list[Finding]]:
        frame = assessment.frame
        prospect = self._foresight.update(frame.time, frame.mean[self._columns])
        outlook = prospect.outlook
        forecast = np.full((outlook.forecast.shape[1], len(frame.mean)), np.nan)
        forecast[:, self._columns] = np.where(outlook.ready[0], outlook.forecast[0], np.nan)
        chances = {name: float(risk.chance[0]) for name, risk in prospect.risks.items()}
        assessment = replace(
            assessment,
            forecast=forecast,
            risks={name: chance for name, chance in chances.items() if not math.isnan(chance)},
            predicted=frozenset(prospect.warned),
        )
        findings = []
        self._came_true &= prospect.warned
        for name in prospect.risks:
            key = AlarmKey(self._name, name, "predicted")
            if holds(AlarmKey(self._name, name, "limit")):
                self._came_true.add(name)
            if name in self._came_true:
                findings.append(Finding(key, False, f"{name} has come, as predicted"))
            elif name in prospect.warned:
                findings.append(self._warning(key, prospect))
            else:
                findings.append(Finding(key, False, f"{name} is no longer expected"))
        return assessment, findings

    def _warning(self, key: AlarmKey, prospect: Prospect) -> Finding:
        risk, outlook = prospect.risks[key.alarm], prospect.outlook
        shares = risk.blame[0] / (risk.blame[0].sum() or 1)
        sensors = tuple(
            Evidence(
                self._foresight.sensors[n],
                number(outlook.past[0, -1, n], 6),
                number(outlook.forecast[0, -1, n], 6),
                round(float(shares[n]), 3),
            )
            for n in np.argsort(-shares)[:3]
            if shares[n] > 0
        )
        horizon = float(risk.frames[0]) * self._machine.step
        message = f"{key.alarm} is expected in about {duration(horizon)}"
        return Finding(key, True, message, sensors=sensors, horizon_s=horizon)
