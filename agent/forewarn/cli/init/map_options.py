"""The options of `init` that say how to read a register map, and which rows to take."""

import typing

import click

from forewarn.cli.init.answer_types import Parsed
from forewarn.cli.shared.options import combine_options
from forewarn.errors import suggest_name

FACTORS = ("multiply", "divide", "exponent")
NUMBERINGS = ("from-0", "from-1", "manual")
MAP_OPTIONS = ("rows", "sheet", "factor", "numbering", "data_type", "map_columns")
"""The names by which `Questions` knows these options."""


def _parse_data_type(text: str) -> str:
    from forewarn_bridge.settings import DataType

    if text not in typing.get_args(DataType):
        raise ValueError(suggest_name(text, typing.get_args(DataType)))
    return text


def _parse_column(text: str) -> tuple[str, str]:
    heading, equals, meaning = text.rpartition("=")
    if not heading or not equals:
        raise ValueError("write it like 'Mult.=scale', or 'Step=ignore'")
    return heading.strip(), meaning.strip()


map_options = combine_options(
    click.option(
        "--rows",
        multiple=True,
        metavar="ROWS",
        help="The rows to take from the register map: names, in which * stands for any text, "
        "addresses as the map prints them, or ranges, as in 'Voltage*,3000-3020'. Repeatable.",
    ),
    click.option(
        "--sheet",
        metavar="NAME",
        help="The sheet of an xlsx register map. By default every sheet that has registers.",
    ),
    click.option(
        "--factor",
        type=click.Choice(FACTORS),
        help="What the register map's factors do to a raw number. By default what the map shows.",
    ),
    click.option(
        "--numbering",
        type=click.Choice(NUMBERINGS),
        help="How the register map numbers its registers. With manual, 40001 is the first holding "
        "register. By default what the map shows.",
    ),
    click.option(
        "--data-type",
        type=Parsed(_parse_data_type),
        metavar="TYPE",
        help="The type of the register map's rows that give none, such as float32. "
        "By default int16.",
    ),
    click.option(
        "--column",
        "map_columns",
        type=Parsed(_parse_column),
        multiple=True,
        metavar="HEADING=MEANING",
        help="The meaning of a column of the register map, such as 'Mult.=scale' or 'Step=ignore'. "
        "Repeatable.",
    ),
)
