"""Writes docs/config.md and docs/commands.md from the code, so that they cannot drift."""

import ast
import inspect
import itertools
import json
import types
import typing
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import click
import msgspec

from forewarn.cli import forewarn
from forewarn.config import register_maps
from forewarn.config.schema import Config
from forewarn.formats import UNITS
from forewarn_bridge.settings import Seconds

DOCS = Path(__file__).parents[1] / "docs"
NOTICE = "<!-- Written by `./build.sh docs`. Change the code, not this file. -->"
WORDS = {
    str: "text",
    int: "whole number",
    float: "number",
    bool: "`true`, `false`",
    Path: "path",
    Seconds: "duration",
    datetime: "date and time",
}
CONFIG_OPENING = """\
The config is one TOML file; [config.toml](../config.toml) is a working sample. `forewarn check`
validates it. Unknown keys, wrong types and names that lead nowhere are refused.

- A **duration** is text with a unit: `"500ms"`, `"30s"`, `"10m"`, `"1h30m"`, `"7d"`, `"2w"`.
- A **path** is relative to the config file.
- A **NAME** has 1 to 100 printable characters, and no `/`, `+` or `#`.
- The config and register maps may be UTF-8, UTF-16 with its mark, or Windows-1252, of up to 8 MB.
"""
MAP_OPENING = """\
## Columns of a register map

A map needs a name, and an address or a register. Case, spaces and punctuation in a heading do not
count, and other columns are passed over. `divisor` divides `scale`. An `address` that looks like a
manual's number is refused; `wire_address` takes it as it is.
"""
COMMANDS_OPENING = """\
Results go to stdout; logs and progress go to stderr. Bad input or config gives one message, with
its place and its cure, and exit code 2. `--help` prints what is written here.
"""


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    cells = ([" ".join(cell.split()).replace("|", r"\|") for cell in line] for line in lines)
    return "".join(f"| {' | '.join(line)} |\n" for line in cells)


def ticked(names: Iterable[object]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def meanings(struct: type) -> dict[str, str]:
    """The docstring under each field, which only the source keeps."""
    found = {}
    for owner in struct.__mro__[: struct.__mro__.index(msgspec.Struct)]:
        (definition,) = ast.parse(inspect.getsource(owner)).body
        for first, second in itertools.pairwise(definition.body):
            if isinstance(first, ast.AnnAssign) and isinstance(second, ast.Expr):
                found[first.target.id] = second.value.value
    return found


def nested(kind: Any) -> Iterator[type]:
    """The tables within a key's type."""
    if isinstance(kind, type) and issubclass(kind, msgspec.Struct):
        yield kind
    for member in typing.get_args(kind):
        yield from nested(member)


def describe(kind: Any) -> str:
    origin, members = typing.get_origin(kind), typing.get_args(kind)
    if origin in (typing.Union, types.UnionType):
        return " or ".join(describe(each) for each in members if each is not types.NoneType)
    if origin is typing.Literal:
        return ticked(map(json.dumps, members))
    if origin is tuple:
        return f"{'list' if ... in members else 'pair'}: {describe(members[0])}"
    if origin is typing.Annotated:
        low, above, high = members[1].ge, members[1].gt, members[1].le
        bounds = f" from {low}" * (low is not None) + f" above {above}" * (above is not None)
        return describe(members[0]) + bounds + f" to {high}" * (high is not None)
    return WORDS.get(kind, "table")


def default(field: msgspec.structs.FieldInfo) -> str:
    value = field.default
    if field.required:
        return "required"
    if value in (None, (), ""):
        return ""
    if field.type is Seconds:
        units = (unit for unit in ("d", "h", "m", "s") if value % UNITS[unit] == 0 < value)
        unit = next(units, "ms" if value else "s")
        value = f"{value / UNITS[unit]:g}{unit}"
    return f"`{json.dumps(value, default=str)}`"


def sections(struct: type, seen: set[type]) -> Iterator[str]:
    fields, said = msgspec.structs.fields(struct), meanings(struct)
    if rows := [
        (f"`{field.name}`", describe(field.type), default(field), said[field.name])
        for field in fields
        if field.name in said or not any(nested(field.type))
    ]:
        title, _, remark = inspect.getdoc(struct).rstrip(".").replace("`:", "`.").partition(". ")
        yield f"## {title}\n"
        if remark:
            yield f"{remark[0].upper()}{remark[1:]}.\n"
        yield table(("key", "takes", "default", "meaning"), rows)
    for inner in (inner for field in fields for inner in nested(field.type)):
        if inner not in seen:
            seen.add(inner)
            yield from sections(inner, seen)


def config_page() -> Iterator[str]:
    yield from ("# Config reference\n", CONFIG_OPENING, *sections(Config, set()), MAP_OPENING)
    headings = register_maps.HEADERS
    columns = [key for key in dict.fromkeys(headings.values()) if key != "gain"]  # it is refused
    rows = [
        (
            f"`{key}`",
            ticked(w for w in headings if headings[w] == key and w != key.replace("_", "")),
        )
        for key in columns
    ]
    yield table(("column", "also headed"), rows)


def commands_page() -> Iterator[str]:
    commands = forewarn.commands
    yield from ("# Command reference\n", COMMANDS_OPENING)
    index = [(f"[`{n}`](#{n})", each.get_short_help_str(200)) for n, each in commands.items()]
    yield table(("command", "job"), index)
    for name, command in commands.items():
        context = click.Context(command, info_name=name)
        usage = " ".join(["forewarn", name, *command.collect_usage_pieces(context)])
        help_text = inspect.cleandoc(command.help).replace("\b\n", "")
        yield f"## {name}\n\n```\n{usage}\n```\n\n{help_text}\n"
        records = filter(None, (option.get_help_record(context) for option in command.params))
        yield table(("option", "meaning"), ((f"`{flag}`", text) for flag, text in records))


def pages() -> dict[Path, str]:
    parts = {"config.md": config_page(), "commands.md": commands_page()}
    return {DOCS / name: "\n".join([f"{NOTICE}\n", *each]) for name, each in parts.items()}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
