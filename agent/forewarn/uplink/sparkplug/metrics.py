"""Conversion of alarms and frames to Sparkplug metrics."""

from collections.abc import Iterator

from forewarn.config.schema import WATCHED_ROLES, Machine
from forewarn.core.alarms.lifecycle import ACTIVE_STATES, AWAITING_ACKNOWLEDGEMENT
from forewarn.core.payloads import DUE_KEYS, Payload
from forewarn.core.records import Alarm, published_horizons
from forewarn.uplink.sparkplug.payload import DataType, Metric, Quality


def alarm_metrics(alarm: Alarm) -> list[Metric]:
    """Returns an alarm's metrics.

    `count` and `last_raised` reveal an alarm that was raised and cleared while the link was down.
    """
    finding = alarm.finding
    values = {
        "active": (DataType.BOOLEAN, alarm.state in ACTIVE_STATES),
        "unacknowledged": (DataType.BOOLEAN, alarm.state in AWAITING_ACKNOWLEDGEMENT),
        "count": (DataType.INT64, alarm.count),
        "last_raised": (DataType.DATETIME, alarm.last_raised),
        "state": (DataType.STRING, alarm.state.value),
        "priority": (DataType.STRING, finding.priority),
        "message": (DataType.STRING, finding.message),
    }
    folder = f"Alarms/{finding.key.alarm}/{finding.key.kind}"
    return [Metric(f"{folder}/{name}", *typed) for name, typed in values.items()]


def frame_metrics(
    machine: Machine,
    telemetry: Payload,
    time: float | None,
    quality: Quality,
    historical: bool = False,
) -> Iterator[Metric]:
    """Yields a frame's metrics.

    The names are the same whatever `telemetry` lacks, so that a birth can declare them all.
    """

    def double_metric(name: str, value: float | None, unit: str = "") -> Metric:
        metric_quality = Quality.BAD if value is None else quality
        return Metric(name, DataType.DOUBLE, value, time, metric_quality, unit, historical)

    values = telemetry.get("values", {})
    for name in machine.sensors:
        yield double_metric(f"Sensors/{name}", values.get(name), machine.unit_of(name))
    for name in ("score", "p_value"):
        yield double_metric(f"Anomaly/{name}", telemetry.get(name))
    expected = telemetry.get("expected") or {}
    for name in machine.watched_sensors:
        yield double_metric(f"Expected/{name}", expected.get(name), machine.unit_of(name))
    if machine.wear.enabled:
        yield double_metric("Wear/health", telemetry.get("health"))
    if not historical:  # an old forecast or date is of no use to anyone
        for alarm in machine.alarms if machine.wear.enabled else ():
            due = telemetry.get("due", {}).get(alarm, {})
            yield from (double_metric(f"Due/{alarm}/{key}", due.get(key), "s") for key in DUE_KEYS)
        for name in machine.sensors_with_role(*WATCHED_ROLES, "context"):
            forecast = (telemetry.get("forecast") or {}).get(name, {})
            for frames in published_horizons(machine.forecast_frames):
                yield double_metric(f"Forecast/{name}/{frames}", forecast.get(f"+{frames}"))
