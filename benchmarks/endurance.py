"""The real agent on a fast clock: memory, database and deliveries over a year, and disk writes."""

import itertools
import json
import multiprocessing
import os
import re
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, wait
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
from pymodbus.client import ModbusTcpClient

from benchmarks.markdown import print_table
from benchmarks.plant import Plant, Site, extruder_plant, noisy_plant, open_site, resident_megabytes
from forewarn.config.loading import load_config
from forewarn.daemon.agent import Agent
from forewarn.daemon.runtime.clock import ScriptedClock
from forewarn.store import schema
from tests.rig.notifications import Webhook, url_file
from tests.rig.page_clients import request
from tests.rig.waiting import eventually, free_port

DAY_S = 86_400
START_TIME = 1_800_057_600
POLL_INTERVAL_S = 60
"""Simulated seconds between polls. Slow polling saves time, and only frames are stored anyway."""
DATABASE_LIMIT_MB = 50
OUTAGE_EVERY_DAYS = 20
VISIT_INTERVAL_S = 5
"""Real seconds between two visits to the page and the Modbus server."""
STORAGE_CASES = {
    "growing": {},
    "at its size limit": {"max_megabytes": 8},
    "at its age limit": {"keep_frames": "2d"},
}


class DailyUsage(NamedTuple):
    """What the agent uses at the end of a day. Sizes are in megabytes."""

    resident: float
    database: float
    """The database with its journal."""
    other_files: float
    written: float
    """The total so far that the process has had the kernel write to the disk."""
    descriptors: int


def measure_usage(folder: Path) -> DailyUsage:
    def megabytes(pattern: str) -> float:
        return sum(path.stat().st_size for path in folder.glob(pattern)) / 1e6

    written = re.search(r"write_bytes: (\d+)", Path("/proc/self/io").read_text())[1]
    return DailyUsage(
        resident_megabytes(os.getpid()),
        megabytes(f"{schema.DATABASE_FILE}*"),
        megabytes("learned/*.npz") + megabytes("*.json"),
        int(written) / 1e6,
        len(list(Path("/proc/self/fd").iterdir())),
    )


def simulate_days(config_path: Path, days: int) -> list[DailyUsage]:
    """Runs the agent in this process, and returns its usage at the start and after each day."""
    config, usage = load_config(config_path), []

    def clock_times() -> Iterator[float]:
        for second in range(0, days * DAY_S + 1, POLL_INTERVAL_S):
            if second % DAY_S == 0:
                usage.append(measure_usage(config.agent.data_dir))
            yield START_TIME + second
        try:
            eventually(lambda: not any(agent.status()["backlog"].values()), timeout=300)
        finally:
            agent.stop()

    agent = Agent(config, ScriptedClock(START_TIME, clock_times()))
    agent.run()
    return usage


def run_agent(
    site: Site,
    plant: Plant,
    days: int,
    visit: Callable[[float], None] | None = None,
    **tables: dict,
) -> list[DailyUsage]:
    """Runs the agent in a new process, and meanwhile calls `visit` with the simulated day."""
    config, day = site.configure(plant, f"{POLL_INTERVAL_S}s", **tables), 0.0
    (device,) = site.devices.values()

    def on_poll(_request: object) -> None:
        nonlocal day
        day += POLL_INTERVAL_S / DAY_S
        site.set_registers(next(plant.samples))
        device.asked.clear()

    device.script = on_poll
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        usage = pool.submit(simulate_days, config, days)
        while wait([usage], VISIT_INTERVAL_S).not_done:
            if visit and 0 < day < days - 1:
                visit(day)
        return usage.result()


class Consumers:
    """What is connected to the agent: SCADA, a browser, a PLC and a webhook."""

    def __init__(self, site: Site) -> None:
        self._broker, self._is_broker_up = site.broker, True
        self._page_port, self._modbus_port = free_port(), free_port()
        self.webhook = site.close_at_end(Webhook())
        self.scada = site.broker.subscribe("forewarn/test/events")
        self.frame_times: set[str] = set()
        self.outages = self.visits = 0
        telemetry = site.broker.subscribe("forewarn/test/telemetry/#")
        telemetry.client.on_message = lambda _client, _data, message: self.frame_times.add(
            json.loads(message.payload)["time"]
        )
        self.tables = {
            "web": {"listen": f"127.0.0.1:{self._page_port}"},
            "modbus_server": {"listen": f"127.0.0.1:{self._modbus_port}"},
            "notify": {"webhook": url_file(site.folder, "webhook", self.webhook.url)},
        }

    def visit(self, day: float) -> None:
        """Reads the page and the Modbus server, and stops or starts the broker if that is due."""
        period = f"from={START_TIME}&to={START_TIME + round(day * DAY_S) + 1}"
        history = f"/api/history?machine=extruder&sensor=melt_temp&{period}"
        for path in ("/api/status", "/metrics", history):
            assert (reply := request(self._page_port, path)).status == 200, reply
        with ModbusTcpClient("127.0.0.1", port=self._modbus_port) as plc:
            assert not plc.read_input_registers(0, count=2).isError()
        self.visits += 1
        if not self._is_broker_up:
            self._broker.start()
            self._is_broker_up = True
        elif day > (self.outages + 0.5) * OUTAGE_EVERY_DAYS:
            self._broker.stop()
            self._is_broker_up, self.outages = False, self.outages + 1


def last_seq(folder: Path) -> int:
    with closing(schema.connect_read_only(folder / schema.DATABASE_FILE)) as connection:
        return connection.execute("SELECT max(seq) FROM events").fetchone()[0]


def print_life_tables(days: int, with_bundle: bool) -> None:
    """Prints what the agent uses and delivers, for one week of data that is repeated."""
    plant = extruder_plant()
    if not with_bundle:
        del plant.machines["extruder"]["model"]
    week = np.array(list(itertools.islice(plant.samples, 0, 7 * DAY_S, POLL_INTERVAL_S)))
    plant = replace(plant, samples=itertools.cycle(week))
    with open_site() as site:
        consumers, storage = Consumers(site), {"max_megabytes": DATABASE_LIMIT_MB}
        usage = run_agent(site, plant, days, consumers.visit, storage=storage, **consumers.tables)
        time.sleep(10)  # the broker may still be passing messages on
        events = last_seq(site.folder / "var")
    shown = sorted({2, days, *range(30, days - 15, 30)})
    print_table(
        ["day", "resident MB", "database and journal, MB", "other files, MB", "open files"],
        ([day, *(f"{mb:.1f}" for mb in usage[day][:3]), usage[day].descriptors] for day in shown),
    )
    seqs, frames = [event["seq"] for event in consumers.scada.events()], days * DAY_S // 60
    figures = {
        "most resident MB": f"{max(each.resident for each in usage):.1f}",
        f"largest database, MB (cap {DATABASE_LIMIT_MB})": f"{max(u.database for u in usage):.1f}",
        "events received": f"{len(seqs)} of {events}",
        "in order": seqs == sorted(seqs),
        "frames received": f"{len(consumers.frame_times)} of {frames}",
        "outages": consumers.outages,
        "visits": consumers.visits,
        "notifications": len(consumers.webhook.messages),
    }
    print_table(list(figures), [figures.values()])


def daily_write_rows() -> Iterator[list[object]]:
    """Yields the disk writes on the fourth day, after learning, with a limit alarm every hour."""

    def with_hourly_spike(samples: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
        for count, sample in enumerate(samples):
            sample[0, 0] += 100 * (count * POLL_INTERVAL_S % 3600 == 0)
            yield sample

    for name, storage in STORAGE_CASES.items():
        plant = noisy_plant(1, 50)
        plant = replace(plant, samples=with_hourly_spike(plant.samples))
        with open_site() as site:
            usage = run_agent(site, plant, 4, storage=storage)
            events = last_seq(site.folder / "var")
        assert usage[-1].written, "the temporary folder is not on a disk; set TMPDIR"
        yield [name, f"{events / 4:.0f}", f"{usage[-1].written - usage[-2].written:.1f}"]


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(["life", "writes"]))
@click.option("--days", default=365, show_default=True, type=click.IntRange(2))
@click.option("--bundle", is_flag=True, help="Add the demo's trained models, which is slower.")
def main(parts: tuple[str, ...], days: int, bundle: bool) -> None:
    if "life" in parts or not parts:
        print_life_tables(days, bundle)
    if "writes" in parts or not parts:
        print_table(
            ["database of 50 sensors", "events a day", "MB written a day"], daily_write_rows()
        )


if __name__ == "__main__":
    main()
