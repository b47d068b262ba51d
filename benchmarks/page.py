"""Times the operator page on a generated year, and an alarm's delay while the page is queried."""

import itertools
import statistics
import threading
import time
import urllib.request
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime
from pathlib import Path

import numpy as np

from benchmarks.markdown import print_table, run_table_command
from benchmarks.plant import Site, await_samples, noisy_plant, open_site, resident_megabytes
from forewarn.config.loading import load_config
from forewarn.core.alarms.board import AlarmBoard
from forewarn.core.alarms.commands import Command
from forewarn.core.records import AlarmKey, Assessment, CommandSender, Finding, Frame
from forewarn.store.frame_format import FrameLayout
from forewarn.store.store import Store
from tests.rig.agents import Daemon
from tests.rig.browser import chromium, resize
from tests.rig.mqtt import Subscriber
from tests.rig.waiting import eventually, free_port

HOUR, DAY = 3600, 86_400
LIVE_DAYS = {1: 20, 11: 20, 1000: 1}
"""By number of sensors: the days that have every frame, which is all that one query may read.
Each earlier hour has one frame, which gives summaries of the full size."""
ALARMS_AN_HOUR, RUNS, TOGGLES = 6, 5, 30
PERIODS = ("1y", "30d", "7d", "24h")
SHOWN_AT_MS = """
    const [selector, done] = arguments, isDrawn = (node) => node && (node.nodeName !== "TIME-CHART" || node.plot?.status);
    const check = () => requestAnimationFrame(isDrawn(document.querySelector(selector)) ? () => done(performance.now()) : check);
    check();
"""  # noqa: E501
"""Waits for an element, or until a chart is drawn. The time counts from the navigation's start."""


def store_year(config_path: Path) -> None:
    config = load_config(config_path)
    layout = FrameLayout.of("m0", config.machines["m0"])
    count, now, rng = len(layout.sensors), time.time() // HOUR * HOUR, np.random.default_rng(0)
    live_from = now - LIVE_DAYS[count] * DAY

    def frame(start: float) -> Frame:
        mean = rng.normal(100 + 5 * np.sin(start / (20 * DAY)), 1, count)
        peak = 40 * (rng.random(count) < 0.001)
        return Frame("m0", start, mean, mean - 2, mean + 2 + peak, np.full(count, 60))

    with closing(Store(config.agent.data_dir, publishing=False)) as store:
        for start in np.arange(now - 365 * DAY, live_from, HOUR).tolist():
            store.import_frame(frame(start), layout)
        for start in np.arange(live_from, now, 60).tolist():
            made, forecast = frame(start), rng.normal(100, 1, (15, count))
            assessment = Assessment(
                made, 1.0, 0.5, False, None, forecast, forecast / 100, expected=forecast[0]
            )
            store.add_frame(assessment, layout)
        store_alarms(store, AlarmBoard(config.alarms), now)
        store.set_counter("telemetry", store.last_frame_id)
        store.set_counter("odometer", 30 * DAY)


def store_alarms(store: Store, board: AlarmBoard, now: float) -> None:
    """Stores a year of alarms that are raised, acknowledged and cleared."""
    key, updates = AlarmKey("m0", "hot", "limit"), []
    command, sender = Command(command="acknowledge", by="a", alarm="hot"), CommandSender("a", "cli")
    for start in np.arange(now - 365 * DAY, now, HOUR / ALARMS_AN_HOUR).tolist():
        updates += board.report(start, Finding(key, True, "s0 is 160, above its limit of 150"))
        updates += board.apply_command(start + 30, command, sender)
        updates += board.report(start + 60, Finding(key, False, "s0 back to normal"))
    for first in range(0, len(updates), 10_000):
        store.record(updates[first : first + 10_000])


@contextmanager
def agent_with_a_year(sensors: int) -> Iterator[tuple[Site, Daemon, str]]:
    with open_site() as site:
        plant, port = noisy_plant(1, sensors), free_port()
        config = site.configure(plant, web={"listen": f"127.0.0.1:{port}"})
        store_year(config)
        await_samples(daemon := site.start(config))
        eventually(lambda: daemon.status()["machines"]["m0"]["state"] != "learning", 900)
        yield site, daemon, f"http://127.0.0.1:{port}/"


def opening_times(url: str) -> list[str]:
    """Returns the median seconds to open each view in a running browser, which caches nothing."""
    views = [(f"history?last={last}", "#history time-chart") for last in PERIODS]
    views += [("overview?layout=table", "#sensors td"), ("journal", "#journal td")]
    views += [
        ("journal?last=1y&text=absent", "#journal [aria-busy=false]"),
        ("health", "#rates td"),
    ]
    with chromium() as browser:
        resize(browser, 1366, 768)

        def seconds(view: str, selector: str) -> float:
            browser.get("about:blank")
            browser.get(f"{url}#/{view}")
            return browser.execute_async_script(SHOWN_AT_MS, selector) / 1000

        return [f"{statistics.median(seconds(*view) for _ in range(RUNS)):.2f}" for view in views]


def alarm_delays_ms(site: Site, url: str, queries: list[str]) -> str:
    """Returns the median and the longest time from a poll to its event, while two clients query."""
    stop, delays = threading.Event(), []

    def query() -> None:
        for path in itertools.takewhile(lambda _: not stop.is_set(), itertools.cycle(queries)):
            urllib.request.urlopen(f"{url}api/{path}").read()

    clients = [threading.Thread(target=query) for _ in range(2)]
    for client in clients:
        client.start()
    registers = site.devices["m0"].registers
    with closing(Subscriber(site.broker.port, "forewarn/+/events")) as scada:
        for number in range(TOGGLES):
            seen, registers[0] = len(scada.messages), 1000 if number % 2 else 1600
            while not (new := [m for m in scada.messages[seen:] if b'"limit"' in m.payload]):
                time.sleep(0.02)
            polled = datetime.fromisoformat(scada.events(kind="limit")[-1]["time"]).timestamp()
            delays.append(1000 * (new[0].timestamp - time.monotonic() + time.time() - polled))
    stop.set()
    for client in clients:
        client.join()
    return f"{statistics.median(delays):.0f}, {max(delays):.0f}"


def year() -> None:
    opening, delays = [], []
    for sensors, days in LIVE_DAYS.items():
        with agent_with_a_year(sensors) as (site, daemon, url):
            before, now = resident_megabytes(daemon.process.pid), round(time.time())
            opening.append([sensors, *opening_times(url)])
            largest = [f"history?machine=m0&sensor=s0&from={now - days * DAY}&to={now}"]
            largest += ["journal?from=0&text=absent", f"journal.csv?from={now - 340 * DAY}"]
            cells = [alarm_delays_ms(site, url, queries) for queries in ([], largest)]
            missed = sum(daemon.status()["missed_polls"].values())
            after = resident_megabytes(daemon.process.pid)
            delays.append([sensors, *cells, missed, f"{before:.0f}, {after:.0f}"])
    views = [*(f"history, {last}" for last in PERIODS), "table", "journal", "search", "health"]
    print_table(["sensors", *views], opening)
    print_table(["sensors", "idle", "queried", "missed polls", "MB before, after"], delays)


if __name__ == "__main__":
    run_table_command(__doc__, year)
