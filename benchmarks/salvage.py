"""Measures what a damaged header costs: the pause in monitoring, the time to copy, and memory."""

import os
import time

import click

from benchmarks.delivery import SENSORS, store_backlog
from benchmarks.markdown import print_table
from benchmarks.plant import await_samples, noisy_plant, open_site, resident_megabytes
from forewarn.store.reader import DatabaseReader
from tests.rig.damage import damage_page
from tests.rig.waiting import eventually


def measure_salvage(days: int) -> list[object]:
    with open_site() as site:
        config, folder = site.configure(noisy_plant(1, SENSORS)), site.folder / "var"
        store_backlog(config, days * 1440, hourly=1)
        site.broker.stop()
        path = folder / "forewarn.db"
        before = path.stat().st_size
        damage_page(path, 1)
        with path.open("rb") as file:
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        began, daemon = time.monotonic(), site.start(config)
        await_samples(daemon)
        first_sample_s = time.monotonic() - began
        eventually(lambda: not list(folder.glob("*.unfinished")), timeout=3600)
        copied_s, peak = time.monotonic() - began, resident_megabytes(daemon.process.pid, "VmHWM")
        daemon.stop()
        with DatabaseReader.open(folder) as reader:
            lost = days * 1440 - sum(row.running_time_s == 0 for _, row in reader.frames("m0"))
        sizes = f"{before / 1e6:.0f}, {path.stat().st_size / 1e6:.0f}"
    return [days, sizes, f"{first_sample_s:.0f} s", f"{copied_s:.0f} s", f"{peak:.0f}", lost]


@click.command(help=__doc__)
def main() -> None:
    header = ["days", "MB before, after", "first sample", "all copied", "peak MB", "frames lost"]
    print_table(header, map(measure_salvage, (40, 180)))


if __name__ == "__main__":
    main()
