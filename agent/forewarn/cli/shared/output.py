"""Basic output: notes and errors, JSON lines, alarm events, and files that are replaced whole."""

import json
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

import click

from forewarn.errors import InputError

ERROR_PREFIX = "Error: "


@contextmanager
def exit_on_bad_input() -> Iterator[None]:
    """Turns bad input or an OS error into one message and exit code 2."""
    try:
        yield
    except InputError as error:
        print_note(f"{ERROR_PREFIX}{error}")
        sys.exit(2)
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        print_note(f"{ERROR_PREFIX}{where}{error.strerror or error}")
        sys.exit(2)


def check_output_paths(
    inputs: Sequence[Path | None], out: Path | None, report: Path | None = None
) -> None:
    """Raises `InputError` if --out or --report cannot be written, or would overwrite an input.

    Call it before the work, so that the user does not wait a long time for the error.
    """
    for path in filter(None, (out, report)):
        if path.exists() and any(path.samefile(each) for each in inputs if each):
            raise InputError(f"{path} is also an input; write to another file")
        if path.is_dir() or not path.absolute().parent.is_dir():
            raise InputError(f"cannot write {path}; name a file in a folder that exists")
    if out and report and out.resolve() == report.resolve() and not is_special_file(out):
        raise InputError(f"--out and --report are both {out}; give each a name of its own")


def is_special_file(path: Path) -> bool:
    return path.is_symlink() or (path.exists() and not path.is_file())


@contextmanager
def open_atomically(path: Path) -> Iterator[TextIO]:
    """Opens a temporary file that replaces `path` on success, so a failure keeps the old file.

    A symbolic link or a special file, such as /dev/stdout, is written directly instead.
    """
    is_special = is_special_file(path)
    destination = path if is_special else path.with_name(f".{path.name}.part")
    try:
        with destination.open("w", encoding="utf-8", newline="") as file:
            yield file
        if not is_special:
            destination.replace(path)
    finally:
        if not is_special:
            destination.unlink(missing_ok=True)


def print_note(text: str) -> None:
    """Prints to stderr, so that stdout holds only the command's results."""
    click.echo(text, err=True)


def print_json(record: object) -> None:
    click.echo(json.dumps(record, ensure_ascii=False))


def print_event(event: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(event)
    else:
        name = f"{event['machine']}/{event['alarm']}"
        message = event["message"] + (f" (by {event['by']})" if "by" in event else "")
        if event.get("raised_at") not in (None, event["time"]) and event["change"] != "cleared":
            message = f"(raised at {event['raised_at']}) {message}"
        click.echo(f"{event['time']}  {event['kind']:<9} {event['change']:<7} {name}: {message}")
