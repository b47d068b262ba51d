"""The `export` command."""

import sys
from pathlib import Path
from typing import Literal

import click

from forewarn.cli.shared.options import (
    PATH,
    config_option,
    json_option,
    machine_option,
    since_option,
)
from forewarn.cli.shared.output import check_output_paths, open_atomically, print_json, print_note


@click.command()
@click.argument("what", type=click.Choice(["frames", "events"]), default="frames")
@config_option
@machine_option
@since_option
@click.option(
    "--statistics",
    is_flag=True,
    help="For frames, add each sensor's minimum, maximum and number of samples.",
)
@click.option(
    "--summary",
    type=click.Choice(["hour", "day"]),
    help="Instead of frames, give one row for each UTC hour or day, with each sensor's statistics "
    "and the machine's health. Summaries are kept for longer than frames.",
)
@click.option(
    "--out", type=PATH, metavar="FILE", help="Write to this file instead of standard output."
)
@json_option
def export(
    what: str,
    config_path: Path,
    machine: str | None,
    since: float,
    statistics: bool,
    summary: Literal["hour", "day"] | None,
    out: Path | None,
    as_json: bool,
) -> None:
    """Print the agent's stored sensor data or alarm events as CSV.

    `frames`, the default, gives each sensor's mean in each frame, which is usually one minute.
    `events` gives every change of an alarm's state, note and mark, of all machines unless you give
    --machine. Text that a spreadsheet would run as a formula is escaped.
    """
    from contextlib import ExitStack, redirect_stdout

    from forewarn.config.loading import load_config
    from forewarn.history.exporting import EVENT_COLUMNS, frame_records, summary_records, write_csv
    from forewarn.store.reader import DatabaseReader
    from forewarn.store.schema import DATABASE_FILE

    if summary and what == "events":
        raise click.UsageError("--summary is for frames; events have no summaries")
    config = load_config(config_path)
    with ExitStack() as stack:
        database = stack.enter_context(DatabaseReader.open(config.agent.data_dir))
        check_output_paths([config_path, config.agent.data_dir / DATABASE_FILE], out)
        if what == "frames":
            # The database may hold a machine that is no longer in the config.
            stored = {layout.machine for layout in database.layouts.values()}
            name = machine if machine and machine in stored else config.select_machine(machine)
            if summary:
                header, records = summary_records(database, name, since, summary)
            else:
                header, records = frame_records(database, name, since, statistics)
        else:
            header = EVENT_COLUMNS
            records = (e for e in database.events(since) if machine in (None, e["machine"]))
        if out:
            stack.enter_context(redirect_stdout(stack.enter_context(open_atomically(out))))
        if as_json:
            for record in records:
                print_json(record)
        else:
            write_csv(sys.stdout, header, records)
    if out:
        print_note(f"Wrote {out}")
