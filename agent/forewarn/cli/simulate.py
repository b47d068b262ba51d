"""The `simulate` command."""

import contextlib
import itertools
import signal
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from forewarn.cli.shared.options import EXISTING_PATH, PATH
from forewarn.cli.shared.output import print_note

if TYPE_CHECKING:
    from forewarn_bridge.simulator.extruder import Extruder

HEALTHY_START_S = 86_400
"""With --varying-load, there is no fault in the default learning period."""
RECORDING_START = 1_735_689_600
"""The Unix time of 2025-01-01. It is fixed, so that a seed always gives the same file."""


@click.command()
@click.option(
    "--host",
    metavar="ADDRESS",
    default="127.0.0.1",
    show_default=True,
    help="The address to listen on.",
)
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    metavar="N",
    default=5020,
    show_default=True,
    help="The TCP port to listen on.",
)
@click.option(
    "--seed",
    type=click.IntRange(0),
    metavar="N",
    default=0,
    show_default=True,
    help="The random seed for the extruder's noise and faults.",
)
@click.option(
    "--speed",
    type=click.FloatRange(0.001, 1000),
    metavar="N",
    default=1,
    show_default=True,
    help="How many times faster than real time the extruder runs. With --csv, the number of rows "
    "served each second.",
)
@click.option(
    "--csv",
    "source",
    type=EXISTING_PATH,
    metavar="FILE",
    help="Serve the rows of this history file instead of the extruder. Its columns are float64 "
    "values at holding addresses 0, 4, 8 and so on.",
)
@click.option(
    "--record",
    type=PATH,
    metavar="FILE",
    help="Instead of serving, write the extruder's history to this CSV file, one row a minute.",
)
@click.option(
    "--days",
    type=click.FloatRange(0.01, 366),
    metavar="N",
    default=14,
    show_default=True,
    help="The number of simulated days that --record writes.",
)
@click.option(
    "--varying-load",
    is_flag=True,
    help="Change the screw's speed about once an hour, and add it, the motor's current and the "
    "melt's pressure to the sensors. The first day is healthy. The faults then include a dragging "
    "screw, whose current is in its usual range but too high for the speed. It is labelled in "
    "screw_drag.",
)
@click.option(
    "--wear",
    is_flag=True,
    help="Add the air flow and the pressure drop of the dryer's filter to the sensors. The filter "
    "starts to clog after 4 days, passes 600 Pa on day 32, and is replaced every 35 days.",
)
def simulate(
    host: str,
    port: int,
    seed: int,
    speed: float,
    source: Path | None,
    record: Path | None,
    days: float,
    varying_load: bool,
    wear: bool,
) -> None:
    """Act as a Modbus TCP device, to try the agent without hardware.

    It serves the sensors of a simulated plastics extruder that has random faults, or the rows of
    a history file. It prints the address of each value when it starts.
    """
    from forewarn.history.reader import HistoryTable
    from forewarn_bridge.simulator.server import encode_float64, encode_tenths

    if source and (record or varying_load or wear):
        raise click.UsageError("--record, --varying-load and --wear do not go with --csv")
    if record:
        _write_recording(record, _build_extruder(seed, varying_load, wear), days)
    elif source:
        history = HistoryTable([source])
        for number, name in enumerate(history.columns):
            print_note(f"holding {4 * number:<4} float64  {name}")
        _serve(host, port, (encode_float64(values) for _, values in history.rows()), speed)
    else:
        extruder = _build_extruder(seed, varying_load, wear)
        for number, name in enumerate(extruder.columns):
            print_note(f"holding {number:<4} int16 × 0.1  {name}")
        _serve(host, port, map(encode_tenths, extruder), speed)


def _build_extruder(seed: int, varying_load: bool, wear: bool) -> "Extruder":
    from forewarn_bridge.simulator.extruder import Extruder
    from forewarn_bridge.simulator.faults import random_disturbances
    from forewarn_bridge.simulator.screw import random_loads

    if not varying_load:
        return Extruder(seed, random_disturbances(seed), wear=wear)
    disturbances = random_disturbances(seed, after=HEALTHY_START_S, with_drag=True)
    return Extruder(seed, disturbances, random_loads(seed), wear)


def _serve(host: str, port: int, rows: Iterator[list[int]], speed: float) -> None:
    """Serves the rows of registers, `speed` rows a second, until the last or until stopped."""
    from forewarn_bridge.simulator.server import RegisterServer

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt), RegisterServer(host, port, next(rows)) as server:
        print_note(f"Serving Modbus TCP on {host}:{server.port}. Ctrl-C stops.")
        started = time.monotonic()
        for count, registers in enumerate(rows, 1):
            time.sleep(max(0, started + count / speed - time.monotonic()))
            server.registers = registers
        time.sleep(1 / speed)


def _write_recording(path: Path, extruder: "Extruder", days: float) -> None:
    """Writes the extruder's means for each minute. A fault bit is 1 if it was set at all in it."""
    import numpy as np
    from tqdm import trange

    from forewarn.history.csv_writing import format_cells, format_number_rows, write_rows
    from forewarn_bridge.simulator.extruder import FAULT_BITS

    is_bit = np.isin(extruder.columns, FAULT_BITS)
    with path.open("w", encoding="utf-8", newline="") as file:
        print(format_cells(["time", *extruder.columns]), file=file)
        for minute in trange(round(days * 1440), unit="min", delay=2, leave=False, disable=None):
            means = np.mean(list(itertools.islice(extruder, 60)), axis=0)
            cells = format_number_rows(np.where(is_bit, means > 0, means)[None], 6)
            write_rows(file, np.array([RECORDING_START + 60 * minute]), cells)
