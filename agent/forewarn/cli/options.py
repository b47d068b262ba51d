"""Options and output that several commands share."""

import json
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, TextIO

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
machine_option = click.option("--machine", metavar="NAME", help="Needed if the config has several.")


def _since(_context: click.Context, _option: click.Parameter, text: str | None) -> float:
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
    "--since", metavar="WHEN", callback=_since, help="A time, or how long ago, such as 7d."
)


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """Writes beside `path` and then renames, so that a failure leaves the old file whole."""
    special = path.is_symlink() or (path.exists() and not path.is_file())  # such as /dev/stdout
    scratch = path if special else path.with_name(f".{path.name}.part")
    try:
        with scratch.open("w", encoding="utf-8", newline="") as file:
            yield file
        if not special:
            scratch.replace(path)
    finally:
        if not special:
            scratch.unlink(missing_ok=True)


def note(text: str) -> None:
    click.echo(text, err=True)


def print_json(record: object) -> None:
    click.echo(json.dumps(record, ensure_ascii=False))


def print_event(event: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(event)
    else:
        name = f"{event['machine']}/{event['alarm']}"
        told = event["message"] + (f" (by {event['by']})" if "by" in event else "")
        if event.get("raised_at") not in (None, event["time"]) and event["change"] != "cleared":
            told = f"(raised at {event['raised_at']}) {told}"
        click.echo(f"{event['time']}  {event['kind']:<9} {event['change']:<7} {name}: {told}")
