"""The `init` command. Apart from its options, its other modules are imported only when it runs."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from forewarn.cli.init.map_options import map_options
from forewarn.cli.init.options import answer_options
from forewarn.cli.shared.history_options import optional_history_file_options
from forewarn.cli.shared.machine_options import MachineOptions, column_options
from forewarn.cli.shared.options import EXISTING_PATH

if TYPE_CHECKING:
    from forewarn.history.reader import ReadOptions


@click.command()
@click.option(
    "--out",
    "--config",
    "out",
    default="config.toml",
    metavar="FILE",
    help="The file to create, or - for stdout. By default config.toml.",
)
@click.option(
    "--map",
    "register_map",
    type=EXISTING_PATH,
    metavar="FILE",
    help="Read this file as a register map, and all of FILES as history.",
)
@click.option(
    "--no-input",
    is_flag=True,
    help="Ask nothing, even in a terminal. Take the defaults, or name the option that is missing.",
)
@click.option(
    "--interactive",
    is_flag=True,
    help="Ask even without a terminal, and read an answer from each line of stdin. With a history "
    "alone, ask about the device too.",
)
@answer_options
@map_options
@optional_history_file_options
@column_options
def init(
    out: str,
    register_map: Path | None,
    no_input: bool,
    files: tuple[Path, ...],
    read_options: "ReadOptions",
    machine_options: MachineOptions,
    **flags: Any,
) -> None:
    """Write a commented config from a history, a register map or the device.

    FILES are history files, a register map, or both. They are told apart by their content. With no
    FILES, it asks how the device is connected, reads it, and lets you name its values. Each
    question has an option that answers it.

    It never overwrites a file, and never writes to a device. The exit code is 1 if the config was
    written, but the device gave no readings.
    """
    from forewarn.cli.init.drafting import Sources, draft_config
    from forewarn.cli.init.next_steps import describe_result
    from forewarn.cli.init.questions import Questions
    from forewarn.commissioning.new_config.layout import format_config
    from forewarn.commissioning.new_config.saving import check_can_create, check_loads, create_file

    if no_input and flags["interactive"]:
        raise click.UsageError("give either --interactive or --no-input")
    path = None if out == "-" else Path(out)
    if path:
        check_can_create(path)
    is_terminal = bool(sys.stdin and sys.stdin.isatty())
    may_ask = not no_input and (is_terminal or flags["interactive"])
    sources = Sources.sort(files, register_map, read_options, machine_options)
    draft = draft_config(sources, Questions(init.params, flags | {"out": out}, may_ask))
    text = format_config(draft)
    check_loads(text, path.parent if path else Path())
    if path:
        create_file(path, text)
    else:
        click.echo(text.encode(), nl=False)  # TOML is UTF-8, whatever the locale
    summary = "\n".join(describe_result(draft, sources, path))
    click.echo(summary, err=not path)
    sys.exit(any(device.failure for device in draft.devices))
