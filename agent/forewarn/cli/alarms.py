"""The `alarms` command."""

import math
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from forewarn.cli.shared.options import config_option, json_option, since_option
from forewarn.cli.shared.output import print_event, print_json, print_note
from forewarn.cli.status import read_status
from forewarn.formatting import format_duration, format_table, format_time

if TYPE_CHECKING:
    from forewarn.store.reader import DatabaseReader

DEFAULT_RATE_PERIOD_S = 86_400


@click.command()
@config_option
@click.option(
    "--history",
    is_flag=True,
    help="List past events instead: every change of an alarm's state, every note and every mark.",
)
@click.option(
    "--rates",
    is_flag=True,
    help="Show instead the number of alarms raised per hour, and the most frequent, standing and "
    "chattering ones. By default it covers the last 24 hours.",
)
@click.option("--marks", is_flag=True, help="List instead the anomalies that are marked normal.")
@since_option
@json_option
def alarms(
    config_path: Path, history: bool, rates: bool, marks: bool, since: float, as_json: bool
) -> None:
    """List the current alarms, or past events, alarm rates or marks.

    An alarm is current if it is active, unacknowledged, shelved or suppressed. This works whether
    or not the agent is running. --since applies to --history and --rates.
    """
    if marks:
        _print_marks(config_path, as_json)
    elif history or rates:
        from forewarn.config.loading import load_config
        from forewarn.store.reader import DatabaseReader

        with DatabaseReader.open(load_config(config_path).agent.data_dir) as database:
            if history:
                for event in database.events(since):
                    print_stored_event(event, as_json)
            if rates:
                _print_rates(_read_rates(database, since), as_json)
    else:
        _print_current_alarms(read_status(config_path), as_json)


def print_stored_event(event: dict[str, Any], as_json: bool) -> None:
    """Prints an event with what an operator has added, and the seq to give to `note` or `mark`."""
    if as_json:
        print_json(event)
    elif "raised_seq" in event:
        remark = " ".join(event.get("note", "").split()) or event.get("verdict", "")
        message = f"(on seq {event['raised_seq']}) {remark}"
        print_event(event | {"message": message, "raised_at": None}, as_json)
    else:
        seq = f" (seq {event['seq']})" if event["change"] == "raised" and "seq" in event else ""
        print_event(event | {"message": _message_with_reason(event) + seq}, as_json)


def _message_with_reason(alarm: dict[str, Any]) -> str:
    reason = f" (reason: {alarm['reason']})" if "reason" in alarm else ""
    return f"{alarm['message']}{reason}"


def _print_current_alarms(state: dict[str, Any], as_json: bool) -> None:
    if not state["running"]:
        print_note("The agent is not running; these are the states that it left.")
    if as_json:
        for alarm in state["alarms"]:
            print_json(alarm)
        return
    rows = [
        [
            alarm["raised_at"] or "",
            f"{alarm['machine']}/{alarm['alarm']}/{alarm['kind']}",
            alarm["priority"],
            alarm["state"] + (f" until {alarm['until']}" if "until" in alarm else ""),
            alarm["time"],
            _message_with_reason(alarm),
        ]
        for alarm in state["alarms"]
    ]
    header = ["raised", "alarm", "priority", "state", "since", "message"]
    click.echo("\n".join(format_table([header, *rows])) if rows else "No alarms.")


def _print_marks(config_path: Path, as_json: bool) -> None:
    from forewarn.config.loading import load_config
    from forewarn.store.marks import all_marks

    marks = all_marks(load_config(config_path).agent.data_dir)
    if as_json:
        for mark in marks:
            raised_at = format_time(mark.raised_at)
            print_json({"seq": mark.seq, "raised_at": raised_at, **mark.key._asdict()})
        return
    rows = [[str(mark.seq), format_time(mark.raised_at), "/".join(mark.key)] for mark in marks]
    header = ["seq", "raised", "alarm"]
    click.echo("\n".join(format_table([header, *rows])) if rows else "Nothing is marked normal.")


def _read_rates(database: "DatabaseReader", since: float) -> dict[str, Any]:
    from forewarn.core.alarms.rates import alarm_rates, rated_period, standing_alarms

    now = time.time()
    if since == -math.inf:  # --since was not given
        since = now - DEFAULT_RATE_PERIOD_S
        period = rated_period(DEFAULT_RATE_PERIOD_S, database.running_time_s())
    else:
        period = now - since
    standing = standing_alarms(database.alarms().values(), now)
    return alarm_rates(database.journal.raisings(since), period) | {"standing": standing}


def _print_rates(rates: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(rates)
        return
    click.echo(
        f"{rates['raised']} alarms in {format_duration(rates['hours'] * 3600)}: "
        f"{rates['per_hour']:.2f} an hour, at most {rates['most_in_ten_minutes']} in ten minutes."
    )
    rows = [
        [each["alarm"], str(each["raised"]), f"{each['per_hour']:.2f}", f"{each['share']:.0%}"]
        for each in rates["worst"]
    ]
    if rows:
        click.echo("\n".join(format_table([["alarm", "raised", "an hour", "share"], *rows])))
    for each in rates["standing"]:
        click.echo(f"Standing: {each['alarm']}, for {format_duration(each['active_s'])}")
    for each in rates["chattering"]:
        click.echo(f"Chattering: {each['alarm']}, {each['most_in_a_minute']} times in a minute")
