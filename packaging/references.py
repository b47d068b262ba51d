"""The generator of docs/config.md and docs/commands.md, which keeps them in step with the code."""

import ast
import inspect
import itertools
import json
import types
import typing
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import click
import msgspec

from forewarn.cli import forewarn
from forewarn.config.register_maps.headings import HEADINGS_BY_MEANING
from forewarn.config.schema import Config, RegisterMapSettings
from forewarn.formatting import SECONDS_PER_UNIT
from forewarn_bridge.settings import Seconds

DOCS = Path(__file__).parents[1] / "docs"
GENERATED_NOTICE = "<!-- Written by `./build.sh docs`. Change the code, not this file. -->"
TYPE_NAMES = {
    str: "text",
    int: "whole number",
    float: "number",
    bool: "`true`, `false`",
    Path: "path",
    Seconds: "duration",
    datetime: "date and time",
}
CONFIG_OPENING = """\
This page lists every key of Forewarn's config, which is one TOML file.
[`forewarn init`](init.md) writes one, and [config.toml](../config.toml) is a working sample. The
[glossary](glossary.md) defines frame, bundle and the other terms.

`forewarn check` validates a config. It refuses an unknown key, a value of the wrong type, and a
reference to a device or a sensor that is not defined.

- A **duration** is text with a unit: `"500ms"`, `"30s"`, `"10m"`, `"1h30m"`, `"7d"`, `"2w"`.
- A **path** is relative to the folder of the config file, unless it starts with `/`.
- A **NAME** is a name that you choose. It has 1 to 100 printable characters, and no `/`, `+` or
  `#`.
- The config may be up to 8 MB, in UTF-8, Windows-1252, or UTF-16 with a byte order mark.
"""
REGISTER_MAP_OPENING = """\
## Columns of a register map

A [register map](register-maps.md) needs a column of names or descriptions, and one of addresses.
Case, accents, spaces, punctuation and text in brackets are ignored in a heading. A longer heading,
such as `Modbus start address`, is understood if its cells suit it. Give any other heading one of
these meanings under `columns`.
"""
COLUMN_CONTENTS = {
    "name": "The sensor's name",
    "description": "The name of a row that has none",
    "address": "The [address](register-maps.md#addresses), usually counted from 0",
    "wire_address": "The address counted from 0, even if it looks like 40001",
    "register": "The address, usually as a manual's number such as 40001",
    "table": "The Modbus table, or the function codes",
    "type": "The [data type](register-maps.md#types)",
    "size": "The value's length in registers, bytes or bits",
    "signed": "Whether an integer is signed",
    "order": "The byte order",
    "bit": "The one bit to read",
    "scale": "A [factor](register-maps.md#factors) that multiplies, unless the map shows otherwise",
    "gain": "A factor that divides if nearly all are whole numbers, unless the map shows otherwise",
    "multiplier": "A factor that multiplies",
    "divisor": "A factor that divides",
    "resolution": "The value of a raw 1, such as `0.1 V`",
    "decimals": "The number of decimal places in the raw number",
    "exponent": "The power of ten by which the raw number is multiplied",
    "offset": "The amount that is added after scaling",
    "unit": "The unit, perhaps with a factor, as in `0.1 V`",
    "range": "The range of values. It only shows what a factor does.",
    "min": "The lower end of that range",
    "max": "The upper end of that range",
    "raw_low": "The raw number that stands for `scaled_low`",
    "raw_high": "The raw number that stands for `scaled_high`",
    "scaled_low": "The value that `raw_low` stands for",
    "scaled_high": "The value that `raw_high` stands for",
    "access": "Whether the register can be read",
    "remarks": "Text that is searched for a factor or a byte order to warn of",
    "device": "The sensor's `device`",
    "role": "The sensor's `role`",
    "invalid": "The sensor's `invalid` numbers",
    "valid_min": "The lower end of `valid`",
    "valid_max": "The upper end of `valid`",
    "number": "The address, if no other column holds it",
    "ignore": "Nothing that is used",
}
MIN_COMMANDS_SHARING = 4
"""An option is listed as shared if this many commands take it with the same meaning."""
COMMANDS_OPENING = """\
This page lists every `forewarn` command and its options. `forewarn COMMAND --help` prints the same
text, and the [glossary](glossary.md) defines the terms.

Results go to stdout, and logs and progress go to stderr. If the input or the config is wrong, the
command prints one message that says where the mistake is and how to fix it, and exits with code 2.
"""


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    cells = ([" ".join(cell.split()).replace("|", r"\|") for cell in line] for line in lines)
    return "".join(f"| {' | '.join(line)} |\n" for line in cells)


def code_list(names: Iterable[object]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def field_docstrings(struct: type) -> dict[str, str]:
    """Returns the docstring under each field. Python discards these, so the source is parsed."""
    found = {}
    for owner in struct.__mro__[: struct.__mro__.index(msgspec.Struct)]:
        (definition,) = ast.parse(inspect.getsource(owner)).body
        for first, second in itertools.pairwise(definition.body):
            if isinstance(first, ast.AnnAssign) and isinstance(second, ast.Expr):
                found[first.target.id] = second.value.value
    return found


def nested_structs(annotation: Any) -> Iterator[type]:
    """Yields the structs in a key's type annotation."""
    if isinstance(annotation, type) and issubclass(annotation, msgspec.Struct):
        yield annotation
    for member in typing.get_args(annotation):
        yield from nested_structs(member)


def describe_type(annotation: Any) -> str:
    """Returns the values that a key of this type takes, in words."""
    origin, members = typing.get_origin(annotation), typing.get_args(annotation)
    if origin in (typing.Union, types.UnionType):
        return " or ".join(describe_type(each) for each in members if each is not types.NoneType)
    if origin is typing.Literal:
        return code_list(map(json.dumps, members))
    if origin is tuple:
        return f"{'list' if ... in members else 'pair'}: {describe_type(members[0])}"
    if origin is typing.Annotated:
        low, above, high = members[1].ge, members[1].gt, members[1].le
        bounds = f" from {low}" * (low is not None) + f" above {above}" * (above is not None)
        return describe_type(members[0]) + bounds + f" to {high}" * (high is not None)
    return TYPE_NAMES.get(annotation, "table")


def describe_default(field: msgspec.structs.FieldInfo) -> str:
    value = field.default
    if field.required:
        return "required"
    if value in (None, (), "", msgspec.NODEFAULT):  # the last is for an empty table
        return ""
    if field.type is Seconds:
        units = (
            unit for unit in ("d", "h", "m", "s") if value % SECONDS_PER_UNIT[unit] == 0 < value
        )
        unit = next(units, "ms" if value else "s")
        value = f"{value / SECONDS_PER_UNIT[unit]:g}{unit}"
    return f"`{json.dumps(value, default=str)}`"


def heading_and_introduction(struct: type) -> tuple[str, str]:
    """Returns the heading and the opening text of a struct's section, from its docstring.

    The docstring's first paragraph has the form "What the struct is: heading."
    """
    summary, *remarks = (" ".join(part.split()) for part in inspect.getdoc(struct).split("\n\n"))
    description, heading = summary.removesuffix(".").rsplit(": ", 1)
    return heading[0].upper() + heading[1:], " ".join([f"{description}.", *remarks])


def config_sections(struct: type, seen: set[type]) -> Iterator[str]:
    """Yields the section for a struct, and then those for the structs in it that are not `seen`."""
    fields, docstrings = msgspec.structs.fields(struct), field_docstrings(struct)
    if rows := [
        (
            f"`{field.name}`",
            describe_type(field.type),
            describe_default(field),
            docstrings[field.name],
        )
        for field in fields
        if field.name in docstrings or not any(nested_structs(field.type))
    ]:
        heading, introduction = heading_and_introduction(struct)
        yield f"## {heading}\n\n{introduction}\n"
        yield markdown_table(("key", "takes", "default", "meaning"), rows)
    for inner in (inner for field in fields for inner in nested_structs(field.type)):
        if inner not in seen:
            seen.add(inner)
            yield from config_sections(inner, seen)


def config_page() -> Iterator[str]:
    yield from (
        "# Config reference\n",
        CONFIG_OPENING,
        *config_sections(Config, set()),
        *config_sections(RegisterMapSettings, set()),
        REGISTER_MAP_OPENING,
    )
    yield markdown_table(
        ("meaning", "holds", "other headings"),
        [
            (f"`{each}`", COLUMN_CONTENTS[each], ", ".join(headings.split()))
            for each, headings in HEADINGS_BY_MEANING.items()
        ],
    )


def option_rows(command: click.Command, context: click.Context) -> Iterator[tuple[str, str]]:
    """Yields each option with its help. An argument without help appears only in the usage line."""
    for parameter in command.params:
        if record := parameter.get_help_record(context):
            name, help_text = record
            if help_text or not isinstance(parameter, click.Argument):
                yield f"`{name}`", help_text


def commands_page() -> Iterator[str]:
    """Yields the parts of commands.md. An option that many commands take is described once."""
    commands = forewarn.commands
    contexts = {name: click.Context(command, info_name=name) for name, command in commands.items()}
    options = {name: list(option_rows(commands[name], contexts[name])) for name in commands}
    uses = Counter(row for rows in options.values() for row in rows)
    shared = [row for row, count in uses.items() if count >= MIN_COMMANDS_SHARING]
    yield from ("# Command reference\n", COMMANDS_OPENING)
    index = [(f"[`{n}`](#{n})", each.get_short_help_str(200)) for n, each in commands.items()]
    yield markdown_table(("command", "job"), index)
    yield from ("## Shared options\n", markdown_table(("option", "meaning"), shared))
    for name, command in commands.items():
        usage = " ".join(["forewarn", name, *command.collect_usage_pieces(contexts[name])])
        help_text = inspect.cleandoc(command.help).replace("\b\n", "")
        yield f"## {name}\n\n```\n{usage}\n```\n\n{help_text}\n"
        if own := [row for row in options[name] if row not in shared]:
            yield markdown_table(("option", "meaning"), own)
        if flags := [row[0].strip("`").split()[0] for row in options[name] if row in shared]:
            yield f"[Shared options](#shared-options): {code_list(flags)}\n"


def pages() -> dict[Path, str]:
    """Returns the text of both pages, by path."""
    parts = {"config.md": config_page(), "commands.md": commands_page()}
    return {
        DOCS / name: "\n".join([f"{GENERATED_NOTICE}\n", *each]) for name, each in parts.items()
    }


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
