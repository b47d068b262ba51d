"""`convert`, and the options of every command that reads history files."""

import functools
import json
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from forewarn.cli.options import EXISTING, Duration, json_option, note
from forewarn.errors import InputError
from forewarn.formats import iso, number

if TYPE_CHECKING:
    from forewarn.history.reader import Hints, History

_Rows = Iterator[tuple[float, list[float]]]
_MARKS = {"point": ".", "dot": ".", ".": ".", "comma": ",", ",": ","}
_SEPARATORS = {"tab": "\t", r"\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def _separator(_context: click.Context, _option: click.Parameter, text: str | None) -> str | None:
    if text is None:
        return None
    if len(text := _SEPARATORS.get(text, text)) != 1 or text in '"\r\n':
        raise click.BadParameter("give one character, or tab or space")
    return text


_READING = (
    click.argument("files", nargs=-1, required=True, type=EXISTING),
    click.option(
        "--step",
        type=Duration(),
        help="Frame length, by default the file's own period; row spacing of a file without times.",
    ),
    click.option(
        "--timezone",
        metavar="ZONE",
        help="Zone of times that state none, like Europe/Berlin or +01:00. By default UTC.",
    ),
    click.option(
        "--date-order",
        type=click.Choice(["dmy", "mdy", "ymd"], case_sensitive=False),
        help="Order of day, month and year, where the file does not show it.",
    ),
    click.option(
        "--decimal",
        type=click.Choice(list(_MARKS)),
        metavar="[point|comma]",
        help="The decimal mark, where the file does not show it.",
    ),
    click.option("--encoding", metavar="NAME", help="The text encoding, like cp1250."),
    click.option(
        "--separator", metavar="CHAR", callback=_separator, help="A character, tab or space."
    ),
    click.option("--time-column", metavar="COL", help="The column of times, or none."),
)


def reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """Adds FILES and the flags about them. The command gets `files` and `hints`."""

    @functools.wraps(command)
    def with_hints(**options: Any) -> None:
        from dataclasses import fields

        from forewarn.history.reader import Hints

        options["decimal"] = _MARKS.get(options["decimal"])
        hints = Hints(**{field.name: options.pop(field.name) for field in fields(Hints)})
        command(hints=hints, **options)

    for option in reversed(_READING):
        with_hints = option(with_hints)
    return with_hints


@click.command()
@reading_options
@click.option(
    "--event",
    "events",
    multiple=True,
    metavar="COL",
    help="A 0/1 alarm or fault column: a frame takes its maximum.",
)
@click.option("--ignore", "ignored", multiple=True, metavar="COL", help="A column to leave out.")
@json_option
def convert(
    files: tuple[Path, ...],
    hints: "Hints",
    events: tuple[str, ...],
    ignored: tuple[str, ...],
    as_json: bool,
) -> None:
    """Print history files as one clean CSV.

    FILES are CSV or xlsx files, archives or folders. With --step, rows are averaged into frames.
    """
    from forewarn.history.reader import History
    from forewarn.history.recording import check_columns

    history = History(files, hints, note)
    ignored = tuple(name for name in ignored if name not in history.text_columns)
    check_columns(history, events, "--event")
    check_columns(history, ignored, "--ignore")
    names = [name for name in history.columns if name not in ignored]
    if not names:
        raise InputError("no column is left; use --ignore on fewer")
    rows = _frames(history, hints.step, names, events) if hints.step else _rows(history, names)
    sys.stdout.reconfigure(encoding="utf-8")  # type: ignore[union-attr]
    try:
        (_print_json if as_json else _print_csv)(names, rows)
        sys.stdout.flush()
    except BrokenPipeError:
        # Python flushes once more as it exits, and would complain then.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _rows(history: "History", names: Sequence[str]) -> _Rows:
    import numpy as np

    columns = np.flatnonzero(np.isin(history.columns, names))
    for time, values in history.rows():
        yield time, values[columns].tolist()


def _frames(history: "History", step: float, names: Sequence[str], events: Sequence[str]) -> _Rows:
    import numpy as np

    from forewarn.history.recording import Recording, describe

    machine = describe(history, step, ignored=list(set(history.columns) - set(names)))
    is_event = np.array([name in events for name in names])
    for frame in Recording(history, "machine", machine).frames():
        yield frame.time, np.where(is_event, frame.high, frame.mean).tolist()


def _print_csv(names: Sequence[str], rows: _Rows) -> None:
    from forewarn.history.tables import Table, numbers

    table = Table(sys.stdout, ["time", *names])
    for time, values in rows:
        table.write([iso(time), *numbers(values)])


def _print_json(names: Sequence[str], rows: _Rows) -> None:
    for time, values in rows:
        readings = {name: number(value, 15) for name, value in zip(names, values, strict=True)}
        print(json.dumps({"time": iso(time), **readings}, ensure_ascii=False))
