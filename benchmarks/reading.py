"""Measures the time and memory of reading history files with SIZES rows."""

import csv
import json
import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import click
import numpy as np

from benchmarks.markdown import print_table
from forewarn.history.reader import HistoryTable

FORMATS = ("csv", "jsonl", "parquet")
SENSORS = 10
CHUNK_ROWS = 10_000
START = np.datetime64("2024-01-01T00:00:00")


def write_history(path: Path, rows: int, long: bool) -> None:
    """Writes a CSV file with ISO times a second apart.

    With `long` it has one value a row, and lists all of one sensor's rows before the next's.
    """
    width = 1 if long else SENSORS
    noise = np.random.default_rng(0).normal(100, 10, (CHUNK_ROWS, width))
    cells = [",".join(f"{value:.4f}" for value in row) for row in noise]
    names = [f"sensor{number}" for number in range(SENSORS)]
    with path.open("w") as file:
        file.write("tag,time,value\n" if long else f"time,{','.join(names)}\n")
        count = rows // SENSORS if long else rows
        for tag in [f"{name}," for name in names] if long else [""]:
            for first in range(0, count, CHUNK_ROWS):
                times = START + np.arange(first, min(first + CHUNK_ROWS, count))
                lines = zip(times.astype(str), cells, strict=False)
                file.writelines(f"{tag}{moment},{values}\n" for moment, values in lines)


def convert_history(path: Path, file_format: str) -> Path:
    """Saves the CSV file's table as JSON lines or Parquet, and returns the new path."""
    converted = path.with_suffix(f".{file_format}")
    if file_format == "parquet":
        import pyarrow.csv
        import pyarrow.parquet

        pyarrow.parquet.write_table(pyarrow.csv.read_csv(path), converted)
    elif file_format == "jsonl":
        with path.open() as source, converted.open("w") as file:
            for row in csv.DictReader(source):
                numbers = {key: float(row[key]) for key in row if key not in ("tag", "time")}
                print(json.dumps(row | numbers), file=file)
    return converted


def measure_reading(path: Path) -> tuple[float, float]:
    """Reads every row, and returns the seconds taken and this process's peak memory in MB."""
    started = time.perf_counter()
    for _ in HistoryTable([path]).rows():
        pass
    kibibytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return time.perf_counter() - started, kibibytes * 1024 / 1e6


@click.command(help=__doc__)
@click.argument("sizes", nargs=-1, type=click.IntRange(SENSORS))
@click.option("--long", is_flag=True, help="One value a row, which needs sorting.")
@click.option("--format", "file_format", type=click.Choice(FORMATS), default="csv")
def main(sizes: tuple[int, ...], long: bool, file_format: str) -> None:
    def table_row(rows: int) -> list[str]:
        # Each step gets a new process, because a process's peak memory never falls.
        spawn = multiprocessing.get_context("spawn")
        with (
            tempfile.TemporaryDirectory() as folder,
            ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool,
        ):
            path = Path(folder, "history.csv")
            write_history(path, rows, long)
            path = pool.submit(convert_history, path, file_format).result()
            seconds, peak = pool.submit(measure_reading, path).result()
        return [f"{rows:,}", f"{seconds:.1f}", f"{seconds / rows * 1e6:.1f}", f"{peak:.0f}"]

    header = ["rows", "seconds", "µs a row", "peak RSS, MB"]
    print_table(header, map(table_row, sizes or (100_000, 1_000_000, 10_000_000)))


if __name__ == "__main__":
    main()
