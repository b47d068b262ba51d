"""The verdict's answer to how far it can be trusted."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from forewarn.core.payloads import Payload
from forewarn.formatting import SECONDS_PER_UNIT, format_duration
from forewarn.history.backtest_results import BacktestResult
from forewarn.history.coverage import Activity
from forewarn.history.reports.alarm_rate import AlarmRate
from forewarn.history.reports.verdict.records import Answer, Statement
from forewarn.history.reports.wording import format_count, format_share


@dataclass(frozen=True)
class TrustLimits:
    """The points beyond which a fact of the replay becomes a reason for doubt."""

    min_learned_s: float = SECONDS_PER_UNIT["d"]
    """Less than a day cannot have shown a daily cycle."""
    min_judged_s: float = SECONDS_PER_UNIT["d"]
    min_judged_share: float = 0.5
    """Of the running time after learning. With less, most faults would have gone unseen."""
    max_anomaly_share: float = 0.2
    """Of the time after learning. With more, the alarm may be the machine's normal state."""
    min_quiet_share: float = 0.25
    """Unless this share passed with no alarm before a final incident: what was learned did fit."""
    max_missing_share: float = 0.1
    """Of all sensors' values, in the frames with data."""
    min_caught_share: float = 0.5
    """Of the known onsets."""


LIMITS = TrustLimits()
_answer = partial(Answer, "How far to trust it")


def how_far_to_trust(
    result: BacktestResult, rate: AlarmRate, events: Sequence[Payload], learning_note: str | None
) -> Answer:
    """`events` are the records of `event_metrics`."""
    if result.coverage.learned_at is None:
        scope = "Limits were checked." if events else "No alarm here does not mean no fault."
        return _answer("Not far", [Statement(f"Anomalies were not judged. {scope}")], "unknown")
    onsets = sum(each["onsets"] for each in events)
    caught = sum(max(each["noticed_as_anomaly"], each.get("warned", 0)) for each in events)
    doubts = [*filter(None, [learning_note]), *_doubts(result, rate)]
    sentences = [_describe_basis(result), *doubts, *_within_budget(result), _describe_check(events)]
    statements = [Statement(sentence) for sentence in sentences]
    if caught < LIMITS.min_caught_share * onsets:
        return _answer("With care: it missed many known onsets", statements, "warning")
    if doubts:
        return _answer("As a first look only", statements, "warning")
    if onsets:
        return _answer("Fairly well: checked against known onsets", statements)
    return _answer("Enough data, but not checked against known faults", statements)


def _describe_basis(result: BacktestResult) -> str:
    learned, judged = (
        format_duration(result.coverage.seconds(each))
        for each in (Activity.LEARNING, Activity.JUDGED)
    )
    share = result.log.alarm_s / result.coverage.data_s
    in_alarm = f" An alarm stood for {format_share(share)} of the time with data." if share else ""
    return (
        f"It learned from the first {learned} of running, assuming that the machine was healthy "
        f"then, and judged {judged}.{in_alarm}"
    )


def _doubts(result: BacktestResult, rate: AlarmRate) -> Iterator[str]:
    coverage = result.coverage
    assert coverage.learned_at is not None
    judged_s = coverage.seconds(Activity.JUDGED)
    if coverage.seconds(Activity.LEARNING) < LIMITS.min_learned_s:
        yield "It learned from less than a day, so normal states that came later can raise alarms."
    if any(
        each.category == "limit" and each.data_start < coverage.learned_at
        for each in result.log.episodes
    ):
        yield "A limit alarm stood while it learned, so a fault may have been learned as normal."
    share = result.log.alarm_s_by_kind.get("anomaly", 0) / coverage.after_learning_s
    quiet_share = rate.seconds / coverage.after_learning_s if rate.per_week == 0 else 0
    if share > LIMITS.max_anomaly_share and quiet_share < LIMITS.min_quiet_share:
        yield (
            f"Anomalies fill {format_share(share)} of the time after learning: either a fault "
            "lasted that long, or learning missed a normal state."
        )
    unjudged_s = coverage.seconds(Activity.UNJUDGED, Activity.SETTLING)
    if judged_s < LIMITS.min_judged_share * (judged_s + unjudged_s):
        yield "Most of the running time was not judged, because of gaps, starts or set-points."
    elif judged_s < LIMITS.min_judged_s:
        yield "Less than a day was judged."
    missing = float(coverage.missing_by_sensor.mean()) / coverage.frames
    if missing > LIMITS.max_missing_share:
        yield f"Of the sensors' values, {format_share(missing)} are missing or invalid."


def _within_budget(result: BacktestResult) -> Iterator[str]:
    """A healthy machine has some anomalies too, and its user should not go looking for a cause."""
    budget = result.machine.anomaly.false_alarms_per_week
    allowed = budget * result.coverage.seconds(Activity.JUDGED) / SECONDS_PER_UNIT["w"]
    anomalies = sum(n for key, n in result.log.raised_counts.items() if key.kind == "anomaly")
    if 0 < anomalies <= allowed:
        yield (
            f"The anomalies are within the budget for false ones, which is {budget:g} a week. "
            "So a short one may mean nothing."
        )


def _describe_check(events: Sequence[Payload]) -> str:
    if not events:
        return "There are no fault labels (--event), so compare the dates with your own records."
    if not (onsets := sum(each["onsets"] for each in events)):
        return "No limit was broken and no event came, so there is nothing to check it against."
    noticed = sum(each["noticed_as_anomaly"] for each in events)
    check = (
        f"Of {format_count(onsets, 'onset')} of limits and events, {noticed:,} showed as an anomaly"
    )
    if any(each["predictable"] for each in events):
        check += f", and {sum(each.get('warned', 0) for each in events):,} had a warning"
    return f"{check}."
