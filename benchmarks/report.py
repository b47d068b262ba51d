"""Times the opening of a report in Chromium, on a generated year of 50 sensors."""

import statistics
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import recordings
from benchmarks.markdown import print_table, run_table_command
from benchmarks.replay import COST_HEADER, YEAR, replay
from benchmarks.workspace import temporary_workspace
from tests.rig.browser import chromium, resize

SENSORS, FAULTS, GAPS, RUNS = 50, 150, 24, 5
DRAWN_AT_MS = """
    const done = arguments[0], charts = () => [...document.querySelectorAll("time-chart")];
    const check = () => charts().length && charts().every(({ plot }) => plot?.status)
        ? requestAnimationFrame(() => done(performance.now()))
        : requestAnimationFrame(check);
    check();
"""
"""Waits until every chart is drawn. `performance.now` counts from the start of the navigation."""
ZOOM_MS = """
    const done = arguments[0], began = performance.now();
    document.querySelector("#timeline .zoom button").click();
    requestAnimationFrame(() => setTimeout(() => done(performance.now() - began)));
"""


def history() -> pd.DataFrame:
    """Returns sensors that follow one load, with faults of up to two days, and gaps."""
    random = np.random.default_rng(0)
    load = np.sin(2 * np.pi * np.arange(YEAR) / 1440)[:, None]
    values = 50 + load * random.uniform(1, 5, SENSORS) + random.normal(0, 0.3, (YEAR, SENSORS))
    for start in random.integers(5000, YEAR, FAULTS):
        values[start : start + random.integers(20, 2880), random.choice(SENSORS, 3)] += 10
    for start in random.integers(5000, YEAR, GAPS):
        values[start : start + 120] = np.nan
    table = pd.DataFrame(values.round(2)).add_prefix("s")
    return recordings.with_regular_times(table, "1min").dropna()


def time_in_browser(page: Path) -> tuple[float, float]:
    """Returns the seconds to open the page, and to zoom in, in a browser that has just started."""
    with chromium() as browser:
        resize(browser, 1280, 4000)  # tall, so that no chart waits to be scrolled to
        browser.get(page.as_uri())
        opening_ms, zoom_ms = map(browser.execute_async_script, (DRAWN_AT_MS, ZOOM_MS))
    return opening_ms / 1000, zoom_ms / 1000


def year() -> None:
    with temporary_workspace() as workspace:
        file, page = workspace.write_history(history()), workspace.folder / "report.html"
        choices = ("no", []), ("yes", ["--report", page])
        rows = ([name, *replay(file, *options).cells()] for name, options in choices)
        print_table(["`--report`", *COST_HEADER], rows)
        opening, zoom = zip(*(time_in_browser(page) for _ in range(RUNS)), strict=True)
        seconds = (statistics.median(opening), max(opening), statistics.median(zoom))
        plots = page.read_text().count('class="episode"')
        print_table(
            ["MB", "episodes plotted", "seconds to open", "slowest", "seconds to zoom"],
            [[f"{page.stat().st_size / 1e6:.1f}", plots, *(f"{each:.2f}" for each in seconds)]],
        )


if __name__ == "__main__":
    run_table_command(__doc__, year)
