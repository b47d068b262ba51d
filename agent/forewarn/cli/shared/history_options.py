"""The FILES argument, and the options that say how history files are to be read."""

import functools
from typing import Any

import click

from forewarn.cli.shared.options import EXISTING_PATH, Command, Duration, combine_options

_DECIMAL_MARKS = {"point": ".", "dot": ".", ".": ".", "comma": ",", ",": ","}
_SEPARATORS = {"tab": "\t", r"\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def _parse_separator(
    _context: click.Context, _option: click.Parameter, text: str | None
) -> str | None:
    if text is None:
        return None
    if len(text := _SEPARATORS.get(text, text)) != 1 or text in '"\r\n':
        raise click.BadParameter("give one character, or tab or space")
    return text


_reading_options = combine_options(
    click.option(
        "--step",
        type=Duration(),
        help="The length of a frame, the period over which rows are averaged, such as 1m. By "
        "default the step of the config or bundle, or else the time between rows. For a file "
        "with no time column, it also says how far apart the rows are.",
    ),
    click.option(
        "--timezone",
        metavar="ZONE",
        help="The time zone of times that do not state one, such as Europe/Berlin or +01:00. "
        "By default UTC.",
    ),
    click.option(
        "--date-order",
        type=click.Choice(["dmy", "mdy", "ymd"], case_sensitive=False),
        help="The order of day, month and year in dates, if the file leaves it ambiguous.",
    ),
    click.option(
        "--decimal",
        type=click.Choice(list(_DECIMAL_MARKS)),
        metavar="[point|comma]",
        help="The decimal mark in numbers, if the file leaves it ambiguous.",
    ),
    click.option(
        "--encoding",
        metavar="NAME",
        help="The text encoding, such as cp1250. By default it is detected.",
    ),
    click.option(
        "--separator",
        metavar="CHAR",
        callback=_parse_separator,
        help="The character between columns, or `tab` or `space`. By default it is detected.",
    ),
    click.option(
        "--time-column",
        metavar="COL",
        help="The name of the time column, or `none` if there is none. By default it is detected.",
    ),
    click.option(
        "--tag-column",
        metavar="COL",
        help="The column that names each row's sensor or machine, or `none` if there is none. By "
        "default it is detected.",
    ),
)


def history_file_options(command: Command) -> Command:
    """Adds FILES and these options to a command, as its `files` and `read_options`."""
    files = click.argument("files", nargs=-1, required=True, type=EXISTING_PATH)
    return files(_with_read_options(command))


def optional_history_file_options(command: Command) -> Command:
    """Does the same for a command that can do without FILES."""
    return click.argument("files", nargs=-1, type=EXISTING_PATH)(_with_read_options(command))


def _with_read_options(command: Command) -> Command:
    @functools.wraps(command)
    def with_read_options(**options: Any) -> None:
        from dataclasses import fields

        from forewarn.history.reader import ReadOptions

        options["decimal"] = _DECIMAL_MARKS.get(options["decimal"])
        read_options = ReadOptions(
            **{field.name: options.pop(field.name) for field in fields(ReadOptions)}
        )
        command(read_options=read_options, **options)

    return _reading_options(with_read_options)
