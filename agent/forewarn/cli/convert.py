"""The `convert` command."""

import json
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from forewarn.cli.shared.column_options import ignore_option
from forewarn.cli.shared.history_options import history_file_options
from forewarn.cli.shared.options import json_option
from forewarn.cli.shared.output import print_note
from forewarn.errors import InputError
from forewarn.formatting import format_time, json_number

if TYPE_CHECKING:
    from forewarn.history.reader import HistoryTable, ReadOptions
    from forewarn_models.arrays import Floats

_Blocks = Iterator[tuple["Floats", "Floats"]]
"""Blocks of output, each with its Unix times and a row of values for each time."""
_DIGITS = 15


@click.command()
@history_file_options
@click.option(
    "--event",
    "events",
    multiple=True,
    metavar="COL",
    help="A column that is 1 during an alarm or fault, and otherwise 0. With --step, a frame takes "
    "its maximum instead of its mean. Repeatable.",
)
@ignore_option
@json_option
def convert(
    files: tuple[Path, ...],
    read_options: "ReadOptions",
    events: tuple[str, ...],
    ignored: tuple[str, ...],
    as_json: bool,
) -> None:
    """Print history files as one plain CSV table, with times in UTC.

    FILES are CSV, xlsx, JSON lines or Parquet files, archives or folders. Use it to see how
    Forewarn reads them. Rows are averaged into frames only if you give --step.
    """
    from forewarn.history.declared_machine import check_columns
    from forewarn.history.inference.assumptions import describe_sentinels
    from forewarn.history.inference.sentinels import find_sentinels
    from forewarn.history.reader import HistoryTable

    history = HistoryTable(files, read_options, print_note)
    ignored = tuple(name for name in ignored if name not in history.text_columns)
    check_columns(history, events, "--event")
    check_columns(history, ignored, "--ignore")
    names = [name for name in history.columns if name not in ignored]
    if not names:
        raise InputError("no column is left; use --ignore on fewer")
    if sentinels := find_sentinels(history, [name for name in names if name not in events]):
        print_note(
            f"Sentinels, kept here but taken as missing by other commands: "
            f"{describe_sentinels(sentinels)}."
        )
    blocks = (
        _read_frames(history, read_options.step, names, events)
        if read_options.step
        else _read_rows(history, names)
    )
    sys.stdout.reconfigure(encoding="utf-8")  # type: ignore[union-attr]
    try:
        (_print_json if as_json else _print_csv)(names, blocks)
        sys.stdout.flush()
    except BrokenPipeError:
        # Python flushes stdout again on exit, and would report the broken pipe then.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _read_rows(history: "HistoryTable", names: Sequence[str]) -> _Blocks:
    import numpy as np

    columns = np.flatnonzero(np.isin(history.columns, names))
    for times, values in history.blocks():
        yield times, values[:, columns]


def _read_frames(
    history: "HistoryTable", step: float, names: Sequence[str], events: Sequence[str]
) -> _Blocks:
    import numpy as np

    from forewarn.history.declared_machine import Overrides, declare_machine
    from forewarn.history.recording import Recording

    machine = declare_machine(
        history, step, Overrides(ignored=list(set(history.columns) - set(names)))
    )
    is_event = np.array([name in events for name in names])
    for block in Recording(history, "machine", machine).frame_blocks():
        yield block.times, np.where(is_event, block.high, block.mean)


def _print_csv(names: Sequence[str], blocks: _Blocks) -> None:
    from forewarn.history.csv_writing import format_cells, format_number_rows, write_rows

    print(format_cells(["time", *names]))
    for times, values in blocks:
        write_rows(sys.stdout, times, format_number_rows(values, _DIGITS))


def _print_json(names: Sequence[str], blocks: _Blocks) -> None:
    for times, values in blocks:
        for time, row in zip(times.tolist(), values.tolist(), strict=True):
            readings = {n: json_number(value, _DIGITS) for n, value in zip(names, row, strict=True)}
            print(json.dumps({"time": format_time(time), **readings}, ensure_ascii=False))
