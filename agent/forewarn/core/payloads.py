"""The JSON that users see, on MQTT and on the command line. Keys may be added, never changed."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from forewarn.core.records import SHOWN_HORIZONS, Alarm, Assessment, Event
from forewarn.formats import iso, number

Payload = dict[str, Any]


def alarm_payload(alarm: Alarm) -> Payload:
    finding = alarm.finding
    payload = {
        "time": iso(alarm.since),
        **finding.key._asdict(),
        "state": alarm.state.value,
        "active": finding.holds,
        "priority": finding.priority,
        "message": finding.message,
        "sensors": [asdict(sensor) for sensor in finding.sensors],
    }
    if finding.key.kind == "predicted":
        payload["horizon_s"] = finding.horizon_s or 0.0
    if finding.began is not None:
        payload["began"] = iso(finding.began)
    return payload


def event_payload(event: Event) -> Payload:
    return {**alarm_payload(event.alarm), "change": event.change}


def telemetry_payload(assessment: Assessment, sensors: Sequence[str]) -> Payload:
    frame, forecast = assessment.frame, assessment.forecast
    payload: Payload = {
        "time": iso(frame.time),
        "values": dict(zip(sensors, (number(mean, 15) for mean in frame.mean), strict=True)),
        "score": number(assessment.score, 6),
        "p_value": number(assessment.p_value, 6),
        "anomaly": assessment.anomaly,
        "top_sensor": assessment.top_sensor,
        "risks": {alarm: number(risk, 3) for alarm, risk in assessment.risks.items()},
        "forecast": None,
    }
    if forecast is not None:
        payload["forecast"] = {
            sensor: {f"+{ahead}": number(forecast[ahead - 1, n], 6) for ahead in SHOWN_HORIZONS}
            for n, sensor in enumerate(sensors)
        }
    return payload
