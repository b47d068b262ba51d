"""The verdict's headline, and its answer to what was found."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from forewarn.core.conditions.anomaly_messages import AnomalyMessages
from forewarn.core.payloads import Payload
from forewarn.formatting import format_duration
from forewarn.history.backtest_results import BacktestResult
from forewarn.history.coverage import Activity
from forewarn.history.episodes import Category, category_of, frozen_seconds
from forewarn.history.reports.incidents import Incident
from forewarn.history.reports.verdict.records import Answer, Statement, Tone
from forewarn.history.reports.wording import (
    format_count,
    format_day,
    format_minute,
    format_names,
)

MAX_TOLD_CAUSES = 3
"""More would not be read at a glance. The list of episodes has the others."""
_NOUNS: dict[Category, tuple[str, str]] = {
    "wear": ("wear alarm", "wear alarms"),
    "anomaly": ("anomaly", "anomalies"),
    "limit": ("limit alarm", "limit alarms"),
    "shift": ("shift", "shifts"),
    "predicted": ("prediction", "predictions"),
    "new state": ("new operating state", "new operating states"),
    "frozen": ("frozen-sensor alarm", "frozen-sensor alarms"),
    "system": ("system alarm", "system alarms"),
}


def headline(
    result: BacktestResult, faults: Sequence[Incident], dates: Payload
) -> tuple[str, Tone]:
    """Returns the one sentence to read, and its tone.

    `faults` has the most serious first, and `dates`, which are those of the limits, the soonest.
    """
    if not faults:
        return _headline_with_no_fault(result, dates)
    worst = faults[0]
    if wear := next((each for each in worst.standing if each.category == "wear"), None):
        since, (cause, *earlier) = format_day(wear.finding.began or wear.start), wear.main_causes
        drift = f"has been drifting from its healthy state since {since}"
        text = f"The machine {drift}, now most in {cause}." if earlier else f"{cause} {drift}."
        return text, "alarm"
    where, day = format_names(worst.sensors[:2] or ["the machine"]), worst.episodes[0].start
    if worst.standing:
        return f"An incident in {where} began on {format_day(day)}, and lasts to the end.", "alarm"
    facts = f"in {where} on {format_day(day)}, for {format_duration(worst.duration_s)}"
    if len(faults) == 1:
        return f"There was one incident, {facts}.", "warning"
    tone: Tone = "alarm" if any(each.standing for each in faults) else "warning"
    return f"There were {_count_incidents(result, faults)}. The most serious was {facts}.", tone


def _headline_with_no_fault(result: BacktestResult, dates: Payload) -> tuple[str, Tone]:
    if dates:
        return f"No fault was found yet. {next(iter(dates.values()))['message']}.", "warning"
    if not result.machine.anomaly.enabled:
        return "No fault was found, but anomaly detection is off.", "unknown"
    if not (judged_s := result.coverage.seconds(Activity.JUDGED)):
        return "There is too little data to judge this machine.", "unknown"
    text = f"No fault was found in the {format_duration(judged_s)} that was judged"
    if frozen := frozen_seconds(result.log.episodes):
        return f"{text}, but {format_names(list(frozen), 2)} froze.", "warning"
    return f"{text}.", "normal"


def what_was_found(result: BacktestResult, faults: Sequence[Incident]) -> Answer:
    by_cause: dict[str, list[Incident]] = {}
    for incident in faults:
        by_cause.setdefault("".join(incident.sensors[:1]), []).append(incident)
    statements = [_describe(result, *each) for each in list(by_cause.values())[:MAX_TOLD_CAUSES]]
    statements.append(Statement(" ".join(_totals(result))))
    tone: Tone
    if not faults:
        was_judged = result.coverage.learned_at is not None
        answer, tone = ("No fault", "normal") if was_judged else ("Nothing judged", "unknown")
    elif standing := sum(bool(incident.standing) for incident in faults):
        which = "" if len(faults) == 1 else f"{standing} "
        answer, tone = f"{_count_incidents(result, faults)}, {which}in alarm at the end", "alarm"
    else:
        which = "not" if len(faults) == 1 else "none"
        answer, tone = f"{_count_incidents(result, faults)}, {which} in alarm at the end", "warning"
    return Answer("What was found", answer.capitalize(), statements, tone)


def _count_incidents(result: BacktestResult, faults: Sequence[Incident]) -> str:
    are_all_kept = len(result.log.episodes) == result.log.raised_counts.total()
    return ("" if are_all_kept else "at least ") + format_count(len(faults), "incident")


def _describe(result: BacktestResult, incident: Incident, *lesser: Incident) -> Statement:
    """Tells of the most serious incident of one cause, and counts its others."""
    where = format_names(incident.sensors or ["The machine"])
    alarms = _count_alarms(Counter(each.category for each in incident.episodes))
    lasted = format_duration(incident.duration_s) + (", to the end" if incident.standing else "")
    start = format_minute(incident.episodes[0].start)
    text = f"{where}: {alarms}, from {start}, for {lasted}."
    # An anomaly also ends when the machine stops or is taken as normal, which is no recovery.
    last = max(incident.episodes, key=lambda each: each.data_end)
    recovered = AnomalyMessages(result.machine, ()).cleared(None)
    if last.category == "anomaly" and last.ending not in (None, recovered):
        text += f' It had not recovered when its alarm was ended ("{last.ending}").'
    if lesser:
        text += f" The same sensor led {format_count(len(lesser), 'lesser incident')}."
    return Statement(text, incident.worst)


def _totals(result: BacktestResult) -> Iterator[str]:
    coverage, machine = result.coverage, result.machine
    counts: Counter[Category] = Counter()
    for key, count in result.log.raised_counts.items():
        counts[category_of(key)] += count
    if coverage.learned_at is not None:
        anomalies = format_count(counts.pop("anomaly", 0), "anomaly episode")
        yield f"{anomalies} in the {format_duration(coverage.after_learning_s)} after learning."
    elif machine.anomaly.enabled:
        yield _why_nothing_was_judged(result)
    else:
        yield "Anomaly detection is off in the config."
    if leaders := result.log.anomaly_sensors.most_common():
        yield f"Led by {format_names([f'{name} ({count})' for name, count in leaders])}."
    if counts:
        yield f"Other alarms: {_count_alarms(counts)}."


def _why_nothing_was_judged(result: BacktestResult) -> str:
    coverage, machine = result.coverage, result.machine
    running = round(coverage.seconds(Activity.LEARNING) / machine.step)
    if running > machine.learn_frames:
        return (
            "Nothing was judged for anomalies: gaps, stops or missing values broke up the "
            "learning period. Try a longer --step, or a smaller --learn."
        )
    reason = (
        f"Nothing was judged for anomalies: learning takes {machine.learn_frames:,} frames of "
        f"steady running, and there are {running:,}."
    )
    if coverage.seconds(Activity.STOPPED, Activity.SETTLING) > coverage.data_s / 2:
        reason += " For most of the time the machine counts as stopped or settling."
    return f"{reason} Give a longer history, or a smaller --learn."


def _count_alarms(counts: Mapping[Category, int]) -> str:
    parts = [format_count(counts[name], *nouns) for name, nouns in _NOUNS.items() if name in counts]
    return format_names(parts, len(parts))
