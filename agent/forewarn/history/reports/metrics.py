"""The metrics of a backtest, as the records that `--json` prints.

Users' scripts read these records, so keys may be added but never renamed or removed. Every
duration and rate counts only time with data.
"""

from collections import Counter
from dataclasses import asdict, dataclass

import numpy as np

from forewarn.core.conditions.wear import WearAlarm
from forewarn.core.payloads import Payload
from forewarn.core.records import PUBLISHED_HORIZONS
from forewarn.formatting import SECONDS_PER_UNIT, format_time, json_number
from forewarn.history.backtest_results import BacktestResult
from forewarn.history.coverage import Activity
from forewarn.history.episodes import Episode
from forewarn.history.forecast_errors import ForecastErrorSums
from forewarn.history.recording import Recording
from forewarn.history.reports.alarm_rate import AlarmRate
from forewarn_models.arrays import Floats


@dataclass(frozen=True)
class Costs:
    """The costs, in the user's currency, from which `evaluate` works out the money saved."""

    miss: float
    """The cost of an alarm that comes with no warning."""
    false_alarm: float
    """The cost of a warning that no alarm follows."""


def replay_summary(result: BacktestResult, wear: WearAlarm) -> Payload:
    """Returns what the backtest puts in the summary record of `replay`."""
    coverage, log, step = result.coverage, result.log, result.machine.step
    raised: Counter[str] = Counter()
    for key, count in log.raised_counts.items():
        raised[key.kind] += count
    judged_s, rate = coverage.seconds(Activity.JUDGED), AlarmRate.of(result)
    return {
        "record": "summary",
        "frames": result.frames,
        "judged_frames": round(judged_s / step),
        "step_s": step,
        "first": format_time(result.first_time),
        "last": format_time(result.last_time),
        "raised": dict(raised),
        "anomalies_per_day": _per_day(raised["anomaly"], judged_s),
        "alarms_per_day": _per_day(raised.total(), coverage.data_s),
        "anomaly_sensors": dict(log.anomaly_sensors.most_common()),
        "health": wear.health,
        "due": wear.described_dates(),
        "events": [event_metrics(result, name) for name in result.timelines],
        "data_s": _seconds(coverage.data_s),
        "no_data_s": _seconds(coverage.absent_s),
        "learning_s": _seconds(coverage.seconds(Activity.LEARNING)),
        "stopped_s": _seconds(coverage.seconds(Activity.STOPPED)),
        "judged_s": _seconds(judged_s),
        "alarm_s": _seconds(log.alarm_s),
        "alarm_s_by_kind": {kind: _seconds(each) for kind, each in log.alarm_s_by_kind.items()},
        "alarms_per_week": json_number(rate.per_week, 3),
        "gaps": coverage.gaps,
        "steps_back": coverage.steps_back,
        "episodes": [_episode_record(episode) for episode in log.episodes],
    }


def _episode_record(episode: Episode) -> Payload:
    finding = episode.finding
    return {
        "alarm": finding.key.alarm,
        "kind": finding.key.kind,
        "start": format_time(episode.start),
        "end": None if episode.end is None else format_time(episode.end),
        "duration_s": _seconds(episode.duration_s),
        "sensors": [sensor.name for sensor in finding.sensors],
        "message": finding.message,
    }


def recording_summary(recording: Recording) -> Payload:
    """Returns what the summary record of `replay` says of the columns, and of what was assumed."""
    sensors = recording.machine.sensors
    return {
        "assumptions": [asdict(assumption) for assumption in recording.assumptions],
        "columns": {
            name: {
                "kind": column.kind,
                "role": sensors[name].role if name in sensors else None,
                "readings": column.readings,
                "invalid": [
                    {"value": json_number(value, 17), "rows": rows}
                    for value, rows in column.invalid.items()
                ],
                "out_of_range": column.out_of_range,
                "original": column.original,
            }
            for name, column in recording.columns.items()
        },
    }


def event_metrics(result: BacktestResult, name: str, costs: Costs | None = None) -> Payload:
    """Returns how well one limit alarm or event sensor was predicted, and seen as an anomaly."""
    step, timeline = result.machine.step, result.timelines[name]
    score, delays = timeline.warning_score(), timeline.anomaly_delays()
    false_warnings = score.warnings - score.true_warnings
    metrics: Payload = {
        "event": name,
        "onsets": len(score.onsets),
        "noticed_as_anomaly": len(delays),
        "anomaly_lead_s": json_number(-step * float(np.median(delays)), 6) if delays else None,
        "predictable": timeline.is_predictable,
    }
    if not metrics["predictable"]:
        return metrics
    metrics |= {
        "warned": len(score.leads),
        "lead_s": (score.leads * step).tolist(),
        "median_lead_s": float(np.median(score.leads) * step) if len(score.leads) else None,
        "warnings": score.warnings,
        "true_warnings": score.true_warnings,
        "false_warnings_per_day": _per_day(false_warnings, result.coverage.data_s),
        "auc": json_number(timeline.auc(), 4),
        "f1": json_number(timeline.f1(), 4),
    }
    if costs:
        metrics["saved"] = len(score.leads) * costs.miss - false_warnings * costs.false_alarm
    return metrics


def forecast_metrics(
    errors: ForecastErrorSums, sensors: list[str], columns: list[int]
) -> list[Payload]:
    """Returns a record of the forecast errors for each horizon and sensor.

    Each horizon ends with a record whose sensor is None: the mean over the sensors that vary.
    """
    records: list[Payload] = []
    for index, ahead in enumerate(PUBLISHED_HORIZONS):
        count = np.where(errors.model["count"][index] > 0, errors.model["count"][index], np.nan)
        table: dict[str, Floats] = {"coverage": errors.model["covered"][index] / count}
        for prefix, sums in (("", errors.model), ("persistence_", errors.persistence)):
            table[f"{prefix}rmse"] = np.sqrt(sums["squared"][index] / count)
            table[f"{prefix}mae"] = sums["absolute"][index] / count
            table[f"{prefix}mape"] = 100 * sums["relative"][index] / count
        persistence_rmse = table["persistence_rmse"]
        table["ratio"] = table["rmse"] / np.where(persistence_rmse > 0, persistence_rmse, np.nan)
        varying = [column for column in columns if persistence_rmse[column] > 0]
        rows = [(name, [column]) for name, column in zip(sensors, columns, strict=True)]
        for sensor, chosen in [*rows, (None, varying)]:
            means = {
                k: json_number(v[chosen].mean(), 5) if chosen else None for k, v in table.items()
            }
            records.append({"record": "forecast", "horizon": ahead, "sensor": sensor, **means})
    return records


def _per_day(count: float, seconds: float) -> float | None:
    return round(count / (seconds / SECONDS_PER_UNIT["d"]), 3) if seconds else None


def _seconds(seconds: float) -> float:
    """Rounds to milliseconds, as times are."""
    return round(seconds, 3)
