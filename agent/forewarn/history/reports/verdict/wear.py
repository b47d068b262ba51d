"""The verdict's answer to what is wearing."""

from functools import partial

from forewarn.config.schema import Machine
from forewarn.core.conditions.wear_messages import describe_due
from forewarn.core.payloads import Payload
from forewarn.core.records import Finding
from forewarn.formatting import format_duration
from forewarn.history.backtest_results import BacktestResult
from forewarn.history.coverage import Activity
from forewarn.history.episodes import Episode
from forewarn.history.reports.sections import wear_sentences
from forewarn.history.reports.verdict.records import Answer, Statement
from forewarn.history.reports.wording import format_count, format_day, format_names
from forewarn_models.wear.averaging import WINDOW_BINS, Timescales

MAX_TOLD_DATES = 3
"""The soonest dates are told. `--json` has them all."""
_HEALTH_MEANING = "It says how far the machine has drifted, not how much life is left."
_answer = partial(Answer, "What is wearing")


def what_is_wearing(result: BacktestResult, summary: Payload) -> Answer:
    machine, health, dates = result.machine, summary["health"], summary["due"]
    if not machine.wear.enabled:
        return _answer("Not judged", [Statement("Wear detection is off in the config.")], "unknown")
    episodes = [each for each in result.log.episodes if each.category == "wear"]
    soonest = dict(list(dates.items())[:MAX_TOLD_DATES])
    figures = [Statement(sentence) for sentence in wear_sentences(health, soonest)]
    if later := len(dates) - len(soonest):
        figures.append(Statement(f"Limits with a later date: {later}."))

    if episodes and (wear := episodes[-1]).end is None:
        # The message gives the date on which the first drift began, whichever sensor now leads.
        origin = "".join(f" The drift began in {name}." for name in wear.main_causes[1:])
        drift = Statement(f"{_without_date(wear.latest, machine)}.{origin}", wear)
        figures[0] = Statement(f"{figures[0].text} {_HEALTH_MEANING}")
        answer = f"{wear.latest.sensors[0].name}, with health at {health:.0f} of 100"
        return _answer(answer, [drift, *figures], "alarm")
    past = [_describe_past(episodes)] if episodes else []
    if reason := _why_not_judged(result, health):
        # Health starts at 100, which would reassure before anything has been compared.
        figures = figures if health is None else figures[1:]
        return _answer("Too early to tell", [Statement(reason), *figures, *past], "unknown")
    if dates:
        return _answer("No wear alarm, but a limit is coming", figures + past, "warning")
    followed = format_duration(result.coverage.wear_frames * machine.step)
    return _answer("Nothing at the end" if past else f"Nothing in {followed}", figures + past)


def _without_date(finding: Finding, machine: Machine) -> str:
    """Returns the alarm's message less its date, since a later one is told."""
    due = finding.wear.due if finding.wear else None
    return finding.message.removesuffix(f". {describe_due(machine, due)}" if due else "")


def _describe_past(episodes: list[Episode]) -> Statement:
    spells = sum(not each.is_repeat for each in episodes)
    sensors = format_names(list(dict.fromkeys(e.finding.sensors[0].name for e in episodes)))
    last = episodes[-1]
    assert last.end is not None
    return Statement(
        f"Earlier, {format_count(spells, 'drift')} came and went, in {sensors}. "
        f"{'It' if spells == 1 else 'The last'} ended on {format_day(last.end)}.",
        last,
    )


def _why_not_judged(result: BacktestResult, health: float | None) -> str | None:
    machine, coverage = result.machine, result.coverage
    timescales = Timescales.for_reference(machine.reference_s, machine.step)
    window_frames = WINDOW_BINS * timescales.bin_frames
    if health is not None and coverage.wear_frames >= window_frames:
        return None
    steady_s = coverage.data_s - coverage.seconds(Activity.STOPPED, Activity.SETTLING)
    return (
        f"Wear could not be judged. It needs {format_duration(machine.reference_s)} of steady "
        f"running for its healthy reference, and {format_duration(window_frames * machine.step)} "
        f"more to compare with it. This history has {format_duration(steady_s)}."
    )
