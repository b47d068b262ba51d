"""The operator's commands: `ack`, `shelve`, `unshelve`, `accept`, `note` and `mark`.

Each sends a request to the running agent. If there is none, all but `accept` are applied directly
to its database.
"""

import getpass
import json
import os
from pathlib import Path
from typing import Any

import click

from forewarn.cli.alarms import print_stored_event
from forewarn.cli.shared.options import combine_options, config_option, json_option, machine_option
from forewarn.cli.shared.output import print_note
from forewarn.cli.status import format_broken_limit, read_status
from forewarn.errors import InputError

_common_options = combine_options(
    config_option,
    click.option(
        "--by",
        metavar="NAME",
        help="The name to record as having done this. By default your login name.",
    ),
    json_option,
)
"""Each command passes the values of these on to `_send_command`."""
_alarm_argument = click.argument("alarm", nargs=-1, metavar="[MACHINE/]ALARM[/KIND]")
_seq_argument = click.argument("seq", type=click.IntRange(min=1), metavar="SEQ")


@click.command()
@_alarm_argument
@click.option(
    "--all",
    "all_alarms",
    is_flag=True,
    help="Acknowledge every unacknowledged alarm, or with a MACHINE every one of that machine.",
)
@_common_options
def ack(alarm: tuple[str, ...], all_alarms: bool, **common: Any) -> None:
    """Acknowledge an alarm, to record that someone has seen it.

    Name the alarm as `forewarn alarms` lists it, such as extruder/melt_cold/limit. MACHINE can be
    left out if only one machine has that alarm and you give no KIND. Without KIND, the alarm's
    prediction is acknowledged too.
    """
    name = _parse_alarm_name((*alarm, "*") if all_alarms else alarm)
    _send_command({"command": "acknowledge", **name}, **common)


@click.command()
@_alarm_argument
@click.option(
    "--for",
    "length",
    default="1h",
    show_default=True,
    metavar="DURATION",
    help="How long to shelve the alarm, such as 30m or 2d.",
)
@click.option("--reason", metavar="TEXT", help="Why it is shelved, in up to 200 characters.")
@_common_options
def shelve(alarm: tuple[str, ...], length: str, reason: str | None, **common: Any) -> None:
    """Silence an alarm for a set time.

    If its condition holds when the time is up, the alarm is raised again. Name the alarm as for
    `ack`.
    """
    fields = {"command": "shelve", "duration": length, "reason": reason or None}
    _send_command(fields | _parse_alarm_name(alarm), **common)


@click.command()
@_alarm_argument
@_common_options
def unshelve(alarm: tuple[str, ...], **common: Any) -> None:
    """Put a shelved alarm back in service before its time is up.

    Name the alarm as for `ack`.
    """
    _send_command({"command": "unshelve", **_parse_alarm_name(alarm)}, **common)


@click.command()
@machine_option
@_common_options
def accept(machine: str | None, **common: Any) -> None:
    """Make a machine's present behaviour its new normal.

    Use it when an anomaly was raised by an intended change, such as a new product. It also
    clears the wear alarm, and takes a new healthy reference. Limit alarms, and the dates on which
    they are due, are not affected. The agent must be running.
    """
    _send_command({"command": "accept", "machine": machine}, **common)
    for name, each in read_status(common["config_path"]).get("machines", {}).items():
        if machine not in (None, name):
            continue
        if each["learned"] < 1:
            print_note(f"{name} is still being learned, so there was nothing to accept.")
        for limit in each["broken_limits"]:
            print_note(f"Accepting changes no limit. {format_broken_limit(limit)}")


@click.command()
@_seq_argument
@click.argument("text")
@_common_options
def note(seq: int, text: str, **common: Any) -> None:
    """Leave a note on one occurrence of an alarm, standing or past.

    SEQ is the number that `forewarn alarms --history` shows for the event that raised it. TEXT has
    up to 1,000 characters.
    """
    _send_command({"command": "note", "seq": seq, "text": text}, **common)


@click.command()
@_seq_argument
@click.argument("verdict", type=click.Choice(["real", "normal", "none"]))
@_common_options
def mark(seq: int, verdict: str, **common: Any) -> None:
    """Mark an anomaly as real or as normal, or undo its mark with `none`.

    What is marked normal is learned, and does not alarm again until the mark is changed. Give SEQ
    as for `note`.
    """
    _send_command({"command": "mark", "seq": seq, "verdict": verdict}, **common)


def _parse_alarm_name(words: tuple[str, ...]) -> dict[str, str]:
    """Returns the request fields for [MACHINE/]ALARM[/KIND]. Spaces may separate the parts too."""
    parts = "/".join(words).split("/")
    if not all(parts) or len(parts) > 3:
        raise click.UsageError(
            "name the alarm as `forewarn alarms` lists it, like extruder/melt_cold"
        )
    return dict(zip(("machine", "alarm", "kind") if parts[1:] else ("alarm",), parts, strict=False))


def _send_command(fields: dict[str, Any], config_path: Path, by: str | None, as_json: bool) -> None:
    """Sends a command to the agent, or applies it to the database, and prints its events."""
    from forewarn.config.loading import load_config
    from forewarn.core.alarms.commands import Command
    from forewarn.daemon.control.unix_socket import ask_agent

    config, is_accept = load_config(config_path), fields["command"] == "accept"
    request = json.dumps({**fields, "by": by or _login_name()}).encode()
    command = Command.parse(request)  # the agent would hang up on one that is far too long
    events = ask_agent(config.agent.data_dir, request)
    if events is None:
        from forewarn.daemon.control.offline import apply_command_offline

        if is_accept:
            raise InputError("the agent is not running; start it, and then accept")
        events = apply_command_offline(config, command)
        if events:
            print_note("The agent is not running. This is recorded, and is sent when it starts.")
    for event in events:
        print_stored_event(event, as_json)
    if not events:
        print_note("Accepted." if is_accept else "Nothing changed: no alarm awaited that.")


def _login_name() -> str:
    try:
        return os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):
        return f"uid {os.getuid()}"
