"""The agent's status, for the `status` command, the page, /metrics and systemd."""

from collections import Counter
from collections.abc import Collection, Mapping
from itertools import compress

import numpy as np

from forewarn import __version__
from forewarn.config.schema import Config
from forewarn.core.alarms.lifecycle import ACTIVE_STATES, AlarmState
from forewarn.core.conditions.devices import DeviceAlarms, device_alarm_key, sensor_alarm_key
from forewarn.core.monitor import MachineMonitor
from forewarn.core.payloads import Payload, expected_payload, open_alarms
from forewarn.core.pipeline import Pipeline
from forewarn.core.records import Assessment
from forewarn.core.signals.run_state import Phase
from forewarn.daemon.control.trends import TREND_FRAMES, Trend
from forewarn.daemon.runtime.clock import Clock
from forewarn.errors import InputError
from forewarn.formatting import format_time, json_number
from forewarn.store.frame_format import FrameLayout
from forewarn.store.store import Store

MAX_MACHINES_IN_SUMMARY = 4


class StatusView:
    """A read-only view of the running agent, which builds the status and trends that users see."""

    def __init__(self, pipeline: Pipeline, store: Store, clock: Clock) -> None:
        self._pipeline = pipeline
        self._store = store
        self._clock = clock
        self._started = clock.now()
        self._trends: dict[str, Trend] = {}

    def configure(self) -> None:
        """Follows a change of the monitors. A trend is kept if its layout is the same."""
        old, self._trends = self._trends, {}
        for name, monitor in self._pipeline.monitors.items():
            same = name in old and old[name].layout == FrameLayout.of(name, monitor.machine)
            self._trends[name] = old[name] if same else self._load_trend(monitor)

    def _load_trend(self, monitor: MachineMonitor) -> Trend:
        trend = Trend(monitor)
        for layout, row in self._store.last_frames(monitor.name, TREND_FRAMES):
            trend.add(Assessment(row.to_frame_as(layout, trend.layout)))
        return trend

    def add(self, assessment: Assessment) -> None:
        self._trends[assessment.frame.machine].add(assessment)

    def status(self, config: Config, devices: Mapping[str, DeviceAlarms]) -> Payload:
        return {
            "agent": config.agent.id,
            "running": True,
            "version": __version__,
            "time": format_time(round(self._clock.wall_time())),
            "uptime_s": round(self._clock.now() - self._started),
            "machines": {
                name: self._machine_status(w) for name, w in self._pipeline.monitors.items()
            },
            "devices": {
                name: {
                    "problem": device.failure,
                    "polls": device.polls,
                    "failures": device.failures,
                }
                for name, device in devices.items()
            },
            "backlog": self._store.backlog(),
            "database_bytes": self._store.used_bytes(),
            "alarms": open_alarms(self._pipeline.board.alarms.values()),
        }

    def _machine_status(self, monitor: MachineMonitor) -> Payload:
        board = self._pipeline.board
        broken = [
            {
                "alarm": limit.key.alarm,
                "state": board.state(limit.key).value,
                "message": limit.message,
                "sensors": [sensor.name for sensor in limit.sensors],
            }
            for limit in monitor.broken_limits(board)
        ]
        last = self._trends[monitor.name].last
        latest = zip(monitor.machine.sensors, monitor.latest_values.tolist(), strict=True)
        return {
            "state": self._machine_state(monitor, broken),
            "broken_limits": broken,
            "learned": round(monitor.progress, 3),
            "learning_note": monitor.learning_note,
            "frame": format_time(last.frame.time) if last else None,
            "score": json_number(last.score, 6) if last else None,
            "predicted": last.predicted if last else {},
            "values": {sensor: json_number(value, 7) for sensor, value in latest},
            "expected": expected_payload(last, monitor.machine.sensors) if last else None,
            "health": monitor.wear.health,
            "due": monitor.wear.described_dates(),
        }

    def _machine_state(self, monitor: MachineMonitor, broken: list[Payload]) -> str:
        """Returns the first state that applies. A silenced alarm still rules out "healthy"."""
        board, missing = self._pipeline.board, np.isnan(monitor.latest_values)
        own = {key: alarm for key, alarm in board.alarms.items() if key.machine == monitor.name}
        raised = {key.kind for key, alarm in own.items() if alarm.state in ACTIVE_STATES}
        shelved = {
            k.kind for k, a in own.items() if a.state == AlarmState.SHELVED and a.finding.holds
        }
        lost = (
            board.holds(sensor_alarm_key(monitor.name, name))
            or board.holds(device_alarm_key(sensor.device))
            for name, sensor in compress(monitor.machine.sensors.items(), missing)
        )
        ranking = {
            "alarm": "limit" in raised,
            "warning": bool(raised & {"predicted", "anomaly", "wear"}),
            "shelved": bool(shelved & {"limit", "predicted", "anomaly", "wear"}),
            "no data": missing.all(),
            "stopped": monitor.phase == Phase.STOPPED,
            "suppressed": bool(broken),
            "partial data": any(lost) or monitor.frozen_sensors.frozen.any(),
            "learning": monitor.progress < 1 or monitor.catching_up,
            "healthy": True,
        }
        return next(state for state, applies in ranking.items() if applies)

    def trends(self, name: str, sensors: Collection[str]) -> Payload:
        if name not in self._trends:
            raise InputError(f"no machine '{name}'")
        return self._trends[name].payload(self._pipeline.monitors[name], sensors)

    @staticmethod
    def summary_line(status: Payload) -> str:
        """Returns the one line that `systemctl status` shows."""
        states = [f"{name} {machine['state']}" for name, machine in status["machines"].items()]
        if len(states) > MAX_MACHINES_IN_SUMMARY:
            counts = Counter(machine["state"] for machine in status["machines"].values())
            states = [f"{count} {state}" for state, count in counts.items()]
        active = sum(alarm["active"] for alarm in status["alarms"])
        alarms = f"{active} alarm{'s' * (active != 1)} active"
        return f"{', '.join(states)}; {alarms}; {status['backlog']['events']} unsent"
