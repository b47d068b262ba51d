"""Options and output that several commands share."""

import json
from pathlib import Path
from typing import Any

import click

from forewarn.formats import parse_duration


class Duration(click.ParamType[float]):
    name = "duration"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        """A bare number is seconds."""
        text = str(value)
        try:
            seconds = parse_duration(f"{text}s" if text[-1:].isdigit() else text)
        except ValueError as error:
            self.fail(str(error), param, ctx)
        if seconds < 1:
            self.fail("must be 1s or more", param, ctx)
        return seconds


PATH = click.Path(path_type=Path)
EXISTING = click.Path(path_type=Path, exists=True)

config_option = click.option(
    "--config",
    "config_path",
    type=PATH,
    metavar="FILE",
    default="config.toml",
    envvar="FOREWARN_CONFIG",
    help="The agent's config. By default $FOREWARN_CONFIG, or else config.toml.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object a line.")


def note(text: str) -> None:
    click.echo(text, err=True)


def print_json(record: object) -> None:
    click.echo(json.dumps(record, ensure_ascii=False))


def print_event(event: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(event)
    else:
        name = f"{event['machine']}/{event['alarm']}"
        click.echo(
            f"{event['time']}  {event['kind']:<9} {event['change']:<7} {name}: {event['message']}"
        )
