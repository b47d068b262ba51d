"""The general options and parameter types: --config, --json, --machine, --since, and durations."""

import time
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import click

from forewarn.formatting import parse_duration

Command = Callable[..., None]
Decorator = Callable[[Command], Command]


def combine_options(*options: Decorator) -> Decorator:
    """Returns one decorator that adds these options to a command, in this order."""

    def add_options(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return add_options


class Duration(click.ParamType[float]):
    """A parameter type for a duration, such as `90s` or `1h30m`, in seconds."""

    name = "duration"

    def __init__(self, shortest: str = "1s") -> None:
        self._shortest = shortest

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        """Returns the duration in seconds. A number with no unit is taken as seconds."""
        text = str(value)
        try:
            seconds = parse_duration(f"{text}s" if text[-1:].isdigit() else text)
        except ValueError as error:
            self.fail(str(error), param, ctx)
        if seconds < parse_duration(self._shortest):
            self.fail(f"must be {self._shortest} or more", param, ctx)
        return seconds


PATH = click.Path(path_type=Path)
EXISTING_PATH = click.Path(path_type=Path, exists=True)

config_option = click.option(
    "--config",
    "config_path",
    type=PATH,
    metavar="FILE",
    default="config.toml",
    envvar="FOREWARN_CONFIG",
    help="The agent's config file. By default $FOREWARN_CONFIG, or else config.toml.",
)
json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print the results as JSON, one object per line."
)
machine_option = click.option(
    "--machine",
    metavar="NAME",
    help="The machine's name in the config. It can be left out if the config has only one.",
)


def _parse_since(_context: click.Context, _option: click.Parameter, text: str | None) -> float:
    """Returns the Unix time that --since means, or -inf if the option was not given."""
    if text is None:
        return float("-inf")
    try:
        if text[-1:].isalpha() and not text.endswith("Z"):
            return time.time() - parse_duration(text)
        moment = datetime.fromisoformat(text)
    except ValueError as error:
        raise click.BadParameter("write it like 24h, 7d or 2027-03-01T06:00Z") from error
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


since_option = click.option(
    "--since",
    metavar="WHEN",
    callback=_parse_since,
    help="Leave out older records. Give an age such as 7d, or a time such as 2027-03-01T06:00, "
    "which is in UTC unless it states an offset.",
)
