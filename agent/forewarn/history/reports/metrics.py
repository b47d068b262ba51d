"""The metrics of a backtest, as the records that `--json` prints.

Users' scripts read these records, so keys may be added but never renamed or removed.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from forewarn.core.conditions.wear import WearAlarm
from forewarn.core.payloads import Payload
from forewarn.core.records import PUBLISHED_HORIZONS
from forewarn.formatting import format_time, json_number
from forewarn.history.backtest_results import BacktestResult
from forewarn.history.forecast_errors import ForecastErrorSums
from forewarn_models.arrays import Floats
from forewarn_models.scoring import f1, is_true_soon


@dataclass(frozen=True)
class Costs:
    """The costs, in the user's currency, from which `evaluate` works out the money saved."""

    miss: float
    """The cost of an alarm that comes with no warning."""
    false_alarm: float
    """The cost of a warning that no alarm follows."""


def replay_summary(result: BacktestResult, wear: WearAlarm) -> Payload:
    """Returns the summary record of `replay`."""
    anomalies = [each for each in result.episodes if each.finding.key.kind == "anomaly"]
    top_sensors = Counter(
        each.finding.sensors[0].name for each in anomalies if each.finding.sensors
    )
    raised: Counter[str] = Counter()
    for key, count in result.raised_counts.items():
        raised[key.kind] += count
    judged_days = result.frames_to_days(result.judged_frames)
    return {
        "record": "summary",
        "frames": result.frames,
        "judged_frames": result.judged_frames,
        "step_s": result.machine.step,
        "first": format_time(result.first_time),
        "last": format_time(result.last_time),
        "raised": dict(raised),
        "anomalies_per_day": _per_day(raised["anomaly"], judged_days),
        "alarms_per_day": _per_day(raised.total(), result.frames_to_days(result.frames)),
        "anomaly_sensors": dict(top_sensors.most_common()),
        "health": wear.health,
        "due": wear.described_dates(),
        "events": [event_metrics(result, name) for name in result.timelines],
    }


def event_metrics(result: BacktestResult, name: str, costs: Costs | None = None) -> Payload:
    """Returns how well one limit alarm or event sensor was predicted, and seen as an anomaly."""
    step, timeline = result.machine.step, result.timelines[name]
    score, active_soon = timeline.warning_score(), is_true_soon(timeline.active, timeline.horizon)
    delays = timeline.anomaly_delays()
    false_warnings, inactive = score.warnings - score.true_warnings, ~timeline.active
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
        "false_warnings_per_day": _per_day(false_warnings, result.frames_to_days(result.frames)),
        "auc": json_number(timeline.auc(), 4),
        "f1": json_number(f1(timeline.predicted[inactive], active_soon[inactive]), 4),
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


def _per_day(count: float, days: float) -> float | None:
    return round(count / days, 3) if days else None
