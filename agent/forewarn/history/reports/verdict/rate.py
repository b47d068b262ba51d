"""The verdict's answer to how many alarms a week to expect."""

import math
from collections.abc import Iterator
from functools import partial

from forewarn.formatting import format_duration
from forewarn.history.backtest_results import BacktestResult
from forewarn.history.coverage import Activity
from forewarn.history.reports.alarm_rate import MIN_RATE_S, WEEK_S, AlarmRate
from forewarn.history.reports.verdict.records import Answer, Statement
from forewarn.history.reports.wording import format_count

MAX_RANGE_RATIO = 10
"""If the range is wider than this, one figure would be remembered and would mislead."""
UNEVEN_DEVIATIONS = 3
"""Halves that differ by this many standard deviations of chance are worth telling."""
_answer = partial(Answer, "Alarms to expect")


def alarms_to_expect(result: BacktestResult, rate: AlarmRate) -> Answer:
    facts = [Statement(sentence) for sentence in _what_was_counted(result, rate)]
    if not rate.has_learned:
        facts = facts if rate.alarms or rate.final_alarms else []
        return _answer("Cannot tell", [Statement("Learning did not finish."), *facts], "unknown")
    if rate.per_week is None:
        needed = f"A weekly figure needs {format_duration(MIN_RATE_S)} of data or more."
        return _answer("Too little data to tell", [*facts, Statement(needed)], "unknown")
    stops = ", stops included" if result.coverage.seconds(Activity.STOPPED) else ""
    lowest, highest = rate.range_per_week
    low, high = _round(lowest), _round(highest)
    if not rate.alarms:
        answer = f"None in {format_duration(rate.seconds)}, so probably under {high} a week"
    elif highest > MAX_RANGE_RATIO * lowest:
        answer = f"Anywhere from {low} to {high} a week"
    else:
        how_close = "About" if rate.seconds >= WEEK_S else "Very roughly"
        answer = f"{how_close} {_round(rate.per_week)} a week (likely {low} to {high})"
    return _answer(answer, [*facts, Statement(f"A week here is 168 h of data{stops}.")])


def _what_was_counted(result: BacktestResult, rate: AlarmRate) -> Iterator[str]:
    alarms = format_count(rate.alarms, "alarm") if rate.alarms else "No alarm"
    after = "" if result.coverage.learned_at is None else " after learning"
    yield f"{alarms} in {format_duration(rate.seconds)} of data{after}."
    half = len(rate.by_part) // 2
    first, second = sum(rate.by_part[:half]), sum(rate.by_part[half:])
    if abs(first - second) > UNEVEN_DEVIATIONS * math.sqrt(first + second):
        yield f"They came unevenly: {first:,} in the first half, and {second:,} in the second."
    if rate.final_alarms:
        final = format_count(rate.final_alarms, "alarm")
        yield f"Not counted: {final} of the incident that lasts to the end, which is no rate."
    if rate.repeats:
        yield f"Not counted: {format_count(rate.repeats, 'repeat')} of a wear alarm."


def _round(per_week: float) -> str:
    """Returns no more digits than such an estimate deserves."""
    return f"{float(f'{per_week:.{1 if per_week < 10 else 2}g}'):,g}"
