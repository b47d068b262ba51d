"""The recent frames that the operator page draws."""

import numpy as np

from forewarn.core.monitor import MachineMonitor
from forewarn.core.payloads import Payload
from forewarn.core.records import Assessment
from forewarn_models.predictors.rule import BoundLimit

TREND_FRAMES = 120


class Trend:
    """A buffer of a machine's last 120 frames, for the charts on the operator page.

    Each row holds the time, the anomaly score, the anomaly flag, the sensors' means, and then their
    expected values.
    """

    def __init__(self, monitor: MachineMonitor) -> None:
        self.sensors = list(monitor.machine.sensors)
        self.counters = monitor.machine.counters
        self.rows = np.full((TREND_FRAMES, 3 + 2 * len(self.sensors)), np.nan)
        self.last: Assessment | None = None

    def add(self, assessment: Assessment) -> None:
        frame, self.last = assessment.frame, assessment
        if frame.time < self.rows[-1, 0]:  # the clock went back
            self.rows[:] = np.nan
        self.rows[:-1] = self.rows[1:]
        score = np.nan if assessment.score is None else assessment.score
        self.rows[-1, :3] = frame.time, score, bool(assessment.anomaly)
        means, expected = np.split(self.rows[-1, 3:], 2)
        means[:] = frame.mean
        expected[:] = np.nan if assessment.expected is None else assessment.expected

    def payload(self, monitor: MachineMonitor) -> Payload:
        """Returns the body of /api/trends. Missing values are NaN, which is encoded as null."""
        times, scores, anomalous, *series = self.rows[np.isfinite(self.rows[:, 0])].T.tolist()
        values, expected = series[: len(self.sensors)], series[len(self.sensors) :]
        forecast, margin = (self.last.forecast, self.last.margin) if self.last else (None, None)
        sensors: list[Payload] = [
            {
                "name": sensor,
                "unit": monitor.machine.unit_of(sensor),
                "role": settings.role,
                "values": values[n],
                "expected": expected[n],
                "forecast": [] if forecast is None else forecast[:, n].tolist(),
                "margin": [] if margin is None else margin[:, n].tolist(),
                "limits": [],
            }
            for n, (sensor, settings) in enumerate(monitor.machine.sensors.items())
        ]
        for name, alarm in monitor.machine.alarms.items():
            limit = BoundLimit(alarm.limit, self.sensors)
            origin = np.ravel(limit.origin(monitor.latest_values))
            edges = origin + np.array([limit.low, limit.high])
            limits = [{"alarm": name, "value": edge} for edge in edges[np.isfinite(edges)].tolist()]
            for column in limit.columns:
                sensors[column]["limits"] += limits
        return {
            "step": monitor.machine.step,
            "times": times,
            "scores": scores,
            "anomalous": anomalous,
            "sensors": sensors,
        }
