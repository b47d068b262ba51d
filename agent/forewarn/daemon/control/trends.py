"""The recent frames that the operator page draws."""

from collections.abc import Collection

import numpy as np

from forewarn.core.monitor import MachineMonitor
from forewarn.core.payloads import Payload
from forewarn.core.records import Assessment
from forewarn.store.frame_format import FrameLayout
from forewarn_models.predictors.rule import BoundLimit

TREND_FRAMES = 120


class Trend:
    """A buffer of a machine's last 120 frames, for the charts on the operator page.

    Each row holds the time, the anomaly score, the anomaly flag, the sensors' means, and then their
    expected values.
    """

    def __init__(self, monitor: MachineMonitor) -> None:
        self.sensors = list(monitor.machine.sensors)
        self.layout = FrameLayout.of(monitor.name, monitor.machine)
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

    def payload(self, monitor: MachineMonitor, names: Collection[str] = ()) -> Payload:
        """Returns the body of /api/trends, for the sensors named or else for all.

        Missing values are NaN, which is encoded as null.
        """
        series = self.rows[np.isfinite(self.rows[:, 0])].T
        times, scores, anomalous = series[:3].tolist()
        values, expected = np.split(series[3:], 2)
        forecast, margin = (self.last.forecast, self.last.margin) if self.last else (None, None)
        sensors: dict[str, Payload] = {
            sensor: {
                "name": sensor,
                "unit": monitor.machine.unit_of(sensor),
                "role": settings.role,
                "values": values[n].tolist(),
                "expected": expected[n].tolist(),
                "forecast": [] if forecast is None else forecast[:, n].tolist(),
                "margin": [] if margin is None else margin[:, n].tolist(),
                "limits": [],
            }
            for n, (sensor, settings) in enumerate(monitor.machine.sensors.items())
            if not names or sensor in names
        }
        for name, alarm in monitor.machine.alarms.items():
            if listed := sensors.keys() & alarm.limit.sensors:
                limit = BoundLimit(alarm.limit, self.sensors)
                origin = np.ravel(limit.origin(monitor.latest_values))
                edges = origin + np.array([limit.low, limit.high])
                limits = [{"alarm": name, "value": e} for e in edges[np.isfinite(edges)].tolist()]
                for sensor in listed:
                    sensors[sensor]["limits"] += limits
        return {
            "step": monitor.machine.step,
            "times": times,
            "scores": scores,
            "anomalous": anomalous,
            "sensors": list(sensors.values()),
        }
