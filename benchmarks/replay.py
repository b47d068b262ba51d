"""Times `forewarn replay` on simulated history: beside release 1.0, and as the history grows."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks import recordings
from benchmarks.markdown import print_table, run_table_command
from benchmarks.workspace import temporary_workspace

ROOT = Path(__file__).parents[1]
RELEASE_1_0 = "e889f9a"
YEAR, SENSORS = 365 * 1440, 11
WITH_PEAK_MEMORY = """
import atexit, runpy, sys
atexit.register(lambda: print(open("/proc/self/status").read(), file=sys.stderr))
runpy.run_module("forewarn", run_name="__main__")
"""
"""The peak that the kernel gives a parent includes what the parent itself held at the fork."""


class Cost(NamedTuple):
    """What one replay took."""

    seconds: float
    cpu_seconds: float
    megabytes: float

    def cells(self) -> list[str]:
        return [f"{self.seconds:.1f}", f"{self.cpu_seconds:.1f}", f"{self.megabytes:.0f}"]


COST_HEADER = ["seconds", "CPU seconds", "peak MB"]


def history(rows: int, sensors: int = SENSORS) -> pd.DataFrame:
    """Repeats ten days of the extruder's temperatures. More sensors are more such extruders."""
    days = recordings.simulated(11, 10).iloc[:, :SENSORS].to_numpy()
    extruders = [np.roll(days, 997 * n, axis=0) for n in range(sensors // SENSORS)]
    values = np.resize(np.hstack(extruders), (rows, sensors))
    return recordings.with_regular_times(pd.DataFrame(values).add_prefix("s"), "1min")


def build_release(commit: str, folder: Path) -> Path:
    folder.mkdir()
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True)
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)
    build = [sys.executable, "setup.py", "--quiet", "build_ext", "--inplace"]
    subprocess.run(build, cwd=folder, check=True)
    return folder


def replay(*arguments: object, source: Path = ROOT, cores: int | None = None) -> Cost:
    packages = (str(source / each) for each in ("agent", "models", "firmware_bridge"))
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    before, began = os.times(), time.monotonic()
    result = subprocess.run(
        [sys.executable, "-c", WITH_PEAK_MEMORY, "replay", *map(str, arguments)],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(packages)},
        preexec_fn=lambda: os.sched_setaffinity(0, allowed),
        capture_output=True,
        text=True,
        check=True,
    )
    seconds, after = time.monotonic() - began, os.times()
    cpu_seconds = sum(after[2:4]) - sum(before[2:4])
    kibibytes = int(result.stderr.split("VmHWM:")[1].split()[0])
    return Cost(seconds, cpu_seconds, kibibytes * 1024 / 1e6)


def year() -> None:
    """Replays a year of 11 sensors. Without --out, release 1.0 makes no forecasts."""
    with temporary_workspace() as workspace:
        file = workspace.write_history(history(YEAR))
        release = build_release(RELEASE_1_0, workspace.folder / "release")

        def table_rows() -> Iterator[list[str]]:
            for name, options in ("no", []), ("yes", ["--out", workspace.folder / "out.csv"]):
                rival = replay(file, *options, source=release)
                yield [name, "release 1.0", *rival.cells(), ""]
                for version, cores in ("this one", None), ("this one, on one core", 1):
                    cost = replay(file, *options, cores=cores)
                    yield [name, version, *cost.cells(), f"{rival.seconds / cost.seconds:.1f}×"]

        print_table(["`--out`", "version", *COST_HEADER, "as fast as 1.0"], table_rows())


def growth() -> None:
    """Replays with --out ten times the rows, and ten times the sensors."""
    with temporary_workspace() as workspace:

        def table_row(rows: int, sensors: int) -> list[object]:
            file = workspace.write_history(history(rows, sensors))
            return [
                f"{rows:,}",
                sensors,
                *replay(file, "--out", workspace.folder / "out.csv").cells(),
            ]

        sizes = (YEAR // 10, SENSORS), (YEAR, SENSORS), (YEAR // 10, 10 * SENSORS)
        print_table(["rows", "sensors", *COST_HEADER], (table_row(*size) for size in sizes))


def cores() -> None:
    """Replays four files of a month each as independent recordings."""
    with temporary_workspace() as workspace:
        files = [workspace.folder / f"{n}.csv" for n in range(4)]
        for file in files:
            history(YEAR // 12).to_csv(file)
        counts = sorted({1, len(os.sched_getaffinity(0))})
        rows = ([n, f"{replay('--each', *files, cores=n).seconds:.1f}"] for n in counts)
        print_table(["cores", "seconds"], rows)


if __name__ == "__main__":
    run_table_command(__doc__, year, growth, cores)
