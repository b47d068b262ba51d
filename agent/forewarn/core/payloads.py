"""The JSON that users see, on MQTT and on the command line. Keys may be added, never changed."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import msgspec

from forewarn.config.alarm_terms import priority_rank
from forewarn.core.alarms.lifecycle import ACTIVE_STATES, AlarmState
from forewarn.core.records import (
    Alarm,
    AlarmKey,
    Assessment,
    Due,
    Event,
    Finding,
    published_horizons,
)
from forewarn.formatting import format_time, json_number, parse_time

if TYPE_CHECKING:
    from forewarn_models.arrays import Floats

Payload = dict[str, Any]
DUE_KEYS = ("due_s", "due_low_s", "due_high_s")


def alarm_payload(alarm: Alarm) -> Payload:
    finding = alarm.finding
    payload = {
        "time": format_time(alarm.since),
        "raised_at": None if alarm.last_raised is None else format_time(alarm.last_raised),
        "count": alarm.count,
        **finding.key._asdict(),
        "state": alarm.state.value,
        "active": alarm.state in ACTIVE_STATES,
        "holds": finding.holds,
        "priority": finding.priority,
        "message": finding.message,
        "sensors": [asdict(sensor) for sensor in finding.sensors],
    }
    if finding.key.kind == "predicted":
        payload["horizon_s"] = finding.horizon_s or 0.0
    if finding.key.kind == "wear":
        payload |= _wear_payload(finding)
    if finding.began is not None:
        payload["began"] = format_time(finding.began)
    if alarm.until is not None:
        payload["until"] = format_time(alarm.until)
    if alarm.reason is not None:
        payload["reason"] = alarm.reason
    return payload


def _wear_payload(finding: Finding) -> Payload:
    """Returns the keys of every wear alarm. They are null if there is no wear, or no date."""
    wear = finding.wear
    due = wear.due if wear else None
    return {
        "severity": finding.severity,
        "as_of": format_time(wear.as_of) if wear else None,
        "health": wear.health if wear else None,
        "growth_per_day": wear.growth_per_day if wear else None,
        "due_alarm": due.alarm if due else None,
        **{key: getattr(due, key, None) for key in DUE_KEYS},
    }


def due_payload(due: Due) -> Payload:
    return {"sensor": due.sensor} | {key: getattr(due, key) for key in DUE_KEYS}


def alarm_from_payload(payload: Payload) -> Alarm:
    """Reverses `alarm_payload`, also an earlier release's. The next frame adds wear's figures."""

    def timestamp(key: str) -> float | None:
        return parse_time(payload[key]) if payload.get(key) else None

    finding = payload | {
        "key": [payload[part] for part in AlarmKey._fields],
        "holds": payload.get("holds", payload["active"]),
        "suppressed": payload["state"] == AlarmState.SUPPRESSED,
        "began": timestamp("began"),
    }
    times = {
        "since": timestamp("since" if "since" in payload else "time"),
        "last_raised": timestamp("raised_at"),
        "until": timestamp("until"),
    }
    state = {"state": payload["state"], "reason": payload.get("reason")}
    count = payload.get("count", 0)
    return msgspec.convert({"finding": finding, "count": count, **state, **times}, Alarm)


def open_alarms(alarms: Iterable[Alarm]) -> list[Payload]:
    """Returns the alarms that are not normal: active first, then by priority, then newest first."""

    def urgency(alarm: Alarm) -> tuple[bool, int, float]:
        return alarm.state in ACTIVE_STATES, priority_rank(alarm.finding.priority), alarm.since

    listed = (alarm for alarm in alarms if alarm.state != AlarmState.NORMAL)
    return [alarm_payload(alarm) for alarm in sorted(listed, key=urgency, reverse=True)]


def event_payload(event: Event) -> Payload:
    payload = {**alarm_payload(event.alarm), "change": event.change}
    if event.sender:
        payload |= event.sender._asdict()
    if event.summarised:
        payload["summarised"] = True
    if event.remark:
        payload |= {key: value for key, value in asdict(event.remark).items() if value is not None}
        payload |= {"time": format_time(event.time), "since": format_time(event.alarm.since)}
    return payload


def telemetry_payload(assessment: Assessment, sensors: Sequence[str]) -> Payload:
    frame = assessment.frame

    def by_sensor(table: "Floats | None", digits: int) -> Payload | None:
        if table is None:
            return None
        horizons = published_horizons(len(table))
        rows = table[[ahead - 1 for ahead in horizons]].T.tolist()
        return {
            sensor: {f"+{n}": json_number(v, digits) for n, v in zip(horizons, row, strict=True)}
            for sensor, row in zip(sensors, rows, strict=True)
        }

    means = (json_number(mean, 15) for mean in frame.mean.tolist())
    return {
        "time": format_time(frame.time),
        "values": dict(zip(sensors, means, strict=True)),
        "score": json_number(assessment.score, 6),
        "p_value": json_number(assessment.p_value, 6),
        "anomaly": assessment.anomaly,
        "top_sensor": assessment.top_sensor,
        "forecast": by_sensor(assessment.forecast, 7),
        "margin": by_sensor(assessment.margin, 3),
        "risks": {alarm: json_number(risk, 3) for alarm, risk in assessment.risks.items()},
        "predicted": assessment.predicted,
        "expected": expected_payload(assessment, sensors),
        "wear": assessment.wear,
        "health": assessment.health,
        "due": {alarm: due_payload(due) for alarm, due in assessment.due.items()},
    }


def expected_payload(assessment: Assessment, sensors: Iterable[str]) -> Payload | None:
    """Returns the expected values by sensor name, or None if the frame has none."""
    if assessment.expected is None:
        return None
    values = (json_number(value, 7) for value in assessment.expected.tolist())
    return dict(zip(sensors, values, strict=True))
