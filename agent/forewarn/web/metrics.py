"""The agent's status in Prometheus's text format."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from forewarn.core.payloads import Payload

Series = dict[tuple[str, ...], float | None]
"""The values of one metric, by their label values. A value of None is left out."""

_HELP = {
    "sensor_value": "The sensor's latest sample",
    "sensor_expected": "The value that was expected of the sensor in the last frame",
    "machine_state": "1 for the machine's present state",
    "learned_ratio": "Progress through the learning period, from 0 to 1",
    "anomaly_score": "The anomaly score of the last frame",
    "health": "How close the machine is to its healthy reference, from 0 to 100",
    "limit_due_seconds": "The time until a slow trend reaches the limit",
    "limit_due_low_seconds": "The low end of that time's 80% interval",
    "limit_due_high_seconds": "The high end of that time's 80% interval",
    "alarm_active": "1 while the alarm is active; absent while it is normal",
    "alarm_state": "1 for the alarm's present state, unless that is normal",
    "limit_broken": "1 while the limit is broken, even if its alarm is silenced",
    "alarm_expected_seconds": "The time until a predicted alarm",
    "device_up": "1 if the device answered its last poll",
    "polls_total": "The number of polls",
    "poll_failures_total": "The number of polls that got no answer",
    "missed_polls_total": "The number of polling cycles that were skipped",
    "poll_lateness_seconds": "How late the last polling cycle began",
    "dropped_samples_total": "The readings dropped because the agent was far behind",
    "broker_connected": "1 while the broker is connected",
    "output_up": "1 while the output has no problem",
    "backlog": "The events or frames that the broker has not confirmed",
    "database_bytes": "The size of the data in the database",
}


class StatusCollector(Collector):
    """A Prometheus collector that turns one snapshot of the agent's status into metrics."""

    def __init__(self, status: Payload) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        status = self._status
        machines, devices = status["machines"], status["devices"]

        def field_by_name(items: Payload, key: str) -> Series:
            return {(name,): item[key] for name, item in items.items()}

        def by_name(values: Payload) -> Series:
            return {(name,): value for name, value in values.items()}

        def due(key: str) -> Series:
            return {(m, a): each[key] for m in machines for a, each in machines[m]["due"].items()}

        values: Series = {(m, s): v for m in machines for s, v in machines[m]["values"].items()}
        expected: Series = {
            (m, s): v for m in machines for s, v in (machines[m]["expected"] or {}).items()
        }
        alarms: Series = {
            (a["machine"], a["alarm"], a["kind"]): a["active"] for a in status["alarms"]
        }
        up: Series = {(name,): not device["problem"] for name, device in devices.items()}
        states: Series = {(name, machine["state"]): 1 for name, machine in machines.items()}
        predicted: Series = {
            (m, a): s for m in machines for a, s in machines[m]["predicted"].items()
        }
        missed, lateness = by_name(status["missed_polls"]), by_name(status["poll_lateness_s"])
        alarm_states: Series = {
            (a["machine"], a["alarm"], a["kind"], a["state"]): 1 for a in status["alarms"]
        }
        broken: Series = {
            (name, limit["alarm"], limit["state"]): 1
            for name, machine in machines.items()
            for limit in machine["broken_limits"]
        }
        working: Series = {(name,): not o["problem"] for name, o in status["outputs"].items()}
        connected = (status["broker"] or {}).get("connected")
        families: list[tuple[str, str, Series]] = [
            ("sensor_value", "machine sensor", values),
            ("sensor_expected", "machine sensor", expected),
            ("machine_state", "machine state", states),
            ("learned_ratio", "machine", field_by_name(machines, "learned")),
            ("anomaly_score", "machine", field_by_name(machines, "score")),
            ("health", "machine", field_by_name(machines, "health")),
            ("limit_due_seconds", "machine alarm", due("due_s")),
            ("limit_due_low_seconds", "machine alarm", due("due_low_s")),
            ("limit_due_high_seconds", "machine alarm", due("due_high_s")),
            ("alarm_active", "machine alarm kind", alarms),
            ("alarm_state", "machine alarm kind state", alarm_states),
            ("limit_broken", "machine alarm state", broken),
            ("alarm_expected_seconds", "machine alarm", predicted),
            ("device_up", "device", up),
            ("polls_total", "device", field_by_name(devices, "polls")),
            ("poll_failures_total", "device", field_by_name(devices, "failures")),
            ("missed_polls_total", "bus", missed),
            ("poll_lateness_seconds", "bus", lateness),
            ("dropped_samples_total", "", {(): status["dropped_samples"]}),
            ("broker_connected", "", {(): connected}),
            ("output_up", "output", working),
            ("backlog", "what", by_name(status["backlog"])),
            ("database_bytes", "", {(): status["database_bytes"]}),
        ]
        for name, labels, series in families:
            kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
            family = kind(f"forewarn_{name}", _HELP[name], labels=labels.split())
            for key, value in series.items():
                if value is not None:
                    family.add_metric(key, value)
            yield family


def render_metrics(status: Payload) -> bytes:
    """Returns the body of `/metrics`: the status and the process's own metrics."""
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(StatusCollector(status))
    return generate_latest(registry)
