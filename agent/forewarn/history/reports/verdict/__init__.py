"""The verdict of a replay in plain words: a headline, and the answers to four questions."""

from forewarn.core.monitor import MachineMonitor
from forewarn.core.payloads import Payload
from forewarn.formatting import format_duration
from forewarn.history.backtest_results import BacktestResult
from forewarn.history.reports.alarm_rate import AlarmRate
from forewarn.history.reports.incidents import find_incidents
from forewarn.history.reports.verdict.findings import headline, what_was_found
from forewarn.history.reports.verdict.rate import alarms_to_expect
from forewarn.history.reports.verdict.records import Verdict
from forewarn.history.reports.verdict.trust import how_far_to_trust
from forewarn.history.reports.verdict.wear import what_is_wearing
from forewarn.history.reports.wording import format_count, format_minute


def reach_verdict(result: BacktestResult, monitor: MachineMonitor, summary: Payload) -> Verdict:
    """`summary` is the record of `replay_summary`."""
    faults = [each for each in find_incidents(result) if each.is_fault]
    rate = AlarmRate.of(result)
    answers = [
        what_was_found(result, faults),
        what_is_wearing(result, summary),
        alarms_to_expect(result, rate),
        how_far_to_trust(result, rate, summary["events"], monitor.learning_note),
    ]
    return Verdict(*headline(result, faults, summary["due"]), _describe_period(result), answers)


def _describe_period(result: BacktestResult) -> str:
    coverage, machine = result.coverage, result.machine
    gaps = f", with {format_count(coverage.gaps, 'gap')}" if coverage.gaps else ""
    return (
        f"{format_duration(coverage.data_s)} of data from {format_minute(result.first_time)} to "
        f"{format_minute(result.last_time)} UTC{gaps}: "
        f"{format_count(coverage.frames, 'frame')} of {format_duration(machine.step)}, "
        f"{format_count(len(machine.sensors), 'sensor')}."
    )
