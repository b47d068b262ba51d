"""The agent's state as people see it: for `status`, the page, /metrics and systemd."""

from collections import Counter
from collections.abc import Mapping
from itertools import compress

import numpy as np

from forewarn import __version__
from forewarn.config.schema import Config
from forewarn.core.health import DeviceHealth, device_key, sensor_key
from forewarn.core.lifecycle import ANNUNCIATED, State
from forewarn.core.operation import Phase
from forewarn.core.payloads import Payload, open_alarms
from forewarn.core.pipeline import Pipeline
from forewarn.core.records import Assessment
from forewarn.core.watch import Watch
from forewarn.daemon.clock import Clock
from forewarn.errors import InputError
from forewarn.formats import iso, number
from forewarn.store.store import Store
from forewarn_models.predictors.rule import Band

TREND_FRAMES = 120
HEADLINE_MACHINES = 4


class Trend:
    """A machine's last frames: each row is the time, the anomaly's score and flag, the sensors."""

    def __init__(self, watch: Watch) -> None:
        self.sensors = list(watch.machine.sensors)
        self.rows = np.full((TREND_FRAMES, 3 + len(self.sensors)), np.nan)
        self.last: Assessment | None = None

    def add(self, assessment: Assessment) -> None:
        frame, self.last = assessment.frame, assessment
        if frame.time < self.rows[-1, 0]:  # the clock went back
            self.rows[:] = np.nan
        self.rows[:-1] = self.rows[1:]
        score = np.nan if assessment.score is None else assessment.score
        self.rows[-1, :3] = frame.time, score, bool(assessment.anomaly)
        self.rows[-1, 3:] = frame.mean

    def payload(self, watch: Watch) -> Payload:
        """What is missing is NaN, which the page's encoder writes as null."""
        times, scores, anomalous, *values = self.rows[np.isfinite(self.rows[:, 0])].T.tolist()
        forecast, margin = (self.last.forecast, self.last.margin) if self.last else (None, None)
        sensors: list[Payload] = [
            {
                "name": sensor,
                "unit": settings.unit,
                "role": settings.role,
                "values": values[n],
                "forecast": [] if forecast is None else forecast[:, n].tolist(),
                "margin": [] if margin is None else margin[:, n].tolist(),
                "limits": [],
            }
            for n, (sensor, settings) in enumerate(watch.machine.sensors.items())
        ]
        for name, alarm in watch.machine.alarms.items():
            band = Band(alarm.limit, self.sensors)
            edges = np.ravel(band.origin(watch.latest)) + np.array([band.low, band.high])
            limits = [{"alarm": name, "value": edge} for edge in edges[np.isfinite(edges)].tolist()]
            for column in band.columns:
                sensors[column]["limits"] += limits
        return {
            "step": watch.machine.step,
            "times": times,
            "scores": scores,
            "anomalous": anomalous,
            "sensors": sensors,
        }


class Display:
    def __init__(self, pipeline: Pipeline, store: Store, clock: Clock) -> None:
        self._pipeline = pipeline
        self._store = store
        self._clock = clock
        self._started = clock.now()
        self._trends: dict[str, Trend] = {}

    def configure(self) -> None:
        old, self._trends = self._trends, {}
        for name, watch in self._pipeline.watches.items():
            same = name in old and old[name].sensors == list(watch.machine.sensors)
            self._trends[name] = old[name] if same else self._recalled(watch)

    def _recalled(self, watch: Watch) -> Trend:
        trend = Trend(watch)
        for layout, row in self._store.last_frames(watch.name, TREND_FRAMES):
            trend.add(Assessment(row.frame(layout, trend.sensors)))
        return trend

    def add(self, assessment: Assessment) -> None:
        self._trends[assessment.frame.machine].add(assessment)

    def status(self, config: Config, devices: Mapping[str, DeviceHealth]) -> Payload:
        return {
            "agent": config.agent.id,
            "running": True,
            "version": __version__,
            "time": iso(round(self._clock.wall())),
            "uptime_s": round(self._clock.now() - self._started),
            "machines": {name: self._machine(w) for name, w in self._pipeline.watches.items()},
            "devices": {
                name: {
                    "problem": health.failure,
                    "polls": health.polls,
                    "failures": health.failures,
                }
                for name, health in devices.items()
            },
            "backlog": self._store.backlog(),
            "database_bytes": self._store.size(),
            "alarms": open_alarms(self._pipeline.board.alarms.values()),
        }

    def _machine(self, watch: Watch) -> Payload:
        board = self._pipeline.board
        broken = [
            {
                "alarm": limit.key.alarm,
                "state": board.state(limit.key).value,
                "message": limit.message,
                "sensors": [sensor.name for sensor in limit.sensors],
            }
            for limit in watch.broken_limits(board)
        ]
        last = self._trends[watch.name].last
        latest = zip(watch.machine.sensors, watch.latest.tolist(), strict=True)
        return {
            "state": self._state(watch, broken),
            "broken_limits": broken,
            "learned": round(watch.progress, 3),
            "frame": iso(last.frame.time) if last else None,
            "score": number(last.score, 6) if last else None,
            "predicted": last.predicted if last else {},
            "values": {sensor: number(value, 7) for sensor, value in latest},
        }

    def _state(self, watch: Watch, broken: list[Payload]) -> str:
        """The first that applies. An alarm that is silenced still keeps it from being healthy."""
        board, missing = self._pipeline.board, np.isnan(watch.latest)
        own = {key: alarm for key, alarm in board.alarms.items() if key.machine == watch.name}
        raised = {key.kind for key, alarm in own.items() if alarm.state in ANNUNCIATED}
        shelved = {k.kind for k, a in own.items() if a.state == State.SHELVED and a.finding.holds}
        lost = (
            board.holds(sensor_key(watch.name, name)) or board.holds(device_key(sensor.device))
            for name, sensor in compress(watch.machine.sensors.items(), missing)
        )
        ranking = {
            "alarm": "limit" in raised,
            "warning": bool(raised & {"predicted", "anomaly"}),
            "shelved": bool(shelved & {"limit", "predicted", "anomaly"}),
            "no data": missing.all(),
            "stopped": watch.phase == Phase.STOPPED,
            "suppressed": bool(broken),
            "partial data": any(lost),
            "learning": watch.progress < 1 or watch.behind,
            "healthy": True,
        }
        return next(state for state, applies in ranking.items() if applies)

    def trends(self, name: str) -> Payload:
        if name not in self._trends:
            raise InputError(f"no machine '{name}'")
        return self._trends[name].payload(self._pipeline.watches[name])

    @staticmethod
    def headline(status: Payload) -> str:
        states = [f"{name} {machine['state']}" for name, machine in status["machines"].items()]
        if len(states) > HEADLINE_MACHINES:
            counts = Counter(machine["state"] for machine in status["machines"].values())
            states = [f"{count} {state}" for state, count in counts.items()]
        active = sum(alarm["active"] for alarm in status["alarms"])
        alarms = f"{active} alarm{'s' * (active != 1)} active"
        return f"{', '.join(states)}; {alarms}; {status['backlog']['events']} unsent"
