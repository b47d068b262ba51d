"""The plots of the HTML reports, as PNG images. No other module imports matplotlib."""

import io
import warnings
from collections import Counter
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from forewarn.core.payloads import Payload
from forewarn.core.records import PUBLISHED_HORIZONS
from forewarn.history.backtest_results import BacktestResult
from forewarn.history.forecast_errors import RecentForecasts
from forewarn.history.reports.downsampling import MinMaxDownsampler

GREY, BLUE = "#4b535b", "#2b6cb0"
KIND_COLOURS = {
    "anomaly": "#d9480f",
    "limit": "#c2255c",
    "predicted": "#e8a700",
    "shift": "#5f3dc4",
    "wear": "#0b7285",
}
MAX_TIMELINE_SENSORS = 12
MAX_RATIO_BARS = 60
PLOTTED_HORIZON_FRAMES = 15
"""The horizon whose forecasts are plotted."""
MIN_GAP_BUCKETS = 5
"""A time step of more than this many typical buckets is a gap, which breaks the plotted line."""

matplotlib.rcParams.update(
    {"text.parse_math": False, "font.size": 9, "axes.spines.top": False, "axes.spines.right": False}
)


def plot_timeline(result: BacktestResult, series: MinMaxDownsampler) -> bytes:
    """Plots the anomaly score and the sensors over time, with the episodes shaded.

    `series` has a column for each sensor, and a last column for the anomaly score. The sensors
    that were most often an episode's main cause come first, and then those whose value varies.
    """
    machine, size = result.machine, series.size
    times_main_cause = Counter(
        e.finding.sensors[0].name for e in result.episodes if e.finding.sensors
    )
    varies = (series.high[:size] > np.fmin.reduce(series.low[:size])).any(axis=0)
    columns = {name: column for column, name in enumerate(machine.sensors)}
    ranked = sorted(columns, key=lambda name: (-times_main_cause[name], not varies[columns[name]]))
    shown = ranked[:MAX_TIMELINE_SENSORS]
    figure = Figure((11, 0.6 + 1.15 * (len(shown) + 1)), layout="constrained")
    axes = figure.subplots(len(shown) + 1, sharex=True)
    times = series.times[:size]
    steps = np.diff(times, append=np.inf)
    at_gap = ((steps < 0) | (steps > MIN_GAP_BUCKETS * np.median(steps))) & np.isfinite(steps)
    for plot, name in zip(axes, [None, *shown], strict=True):
        column = -1 if name is None else columns[name]
        low, high = (
            np.where(at_gap, np.nan, edge[:size, column]) for edge in (series.low, series.high)
        )
        plot.fill_between(_to_datetimes(times), low, high, color=GREY, linewidth=0.7)
        unit = machine.sensors[name].unit if name else ""
        title = (
            f"{name} ({unit})" if name and unit and unit not in name else name or "anomaly score"
        )
        plot.set_title(title, loc="left", fontsize=9, pad=2)
        for episode in result.episodes:
            kind, sensors = episode.finding.key.kind, episode.finding.sensors
            belongs_here = any(s.name == name for s in sensors) if name else kind == "anomaly"
            if belongs_here and kind in KIND_COLOURS:
                span = _to_datetimes([episode.start, episode.end or result.last_time])
                plot.axvspan(*span, color=KIND_COLOURS[kind], alpha=0.3, linewidth=0.8)
    _format_date_axis(axes[-1])
    kinds = [kind for kind in KIND_COLOURS if any(key.kind == kind for key in result.raised_counts)]
    if kinds:
        marks = [axes[0].fill([], [], color=KIND_COLOURS[kind], alpha=0.4)[0] for kind in kinds]
        figure.legend(marks, kinds, loc="outside upper right", ncols=len(kinds), frameon=False)
    return _render_png(figure)


def plot_error_ratios(records: Sequence[Payload]) -> bytes:
    """Plots a bar for each sensor: its forecast RMSE divided by that of persistence."""
    ratios = [
        (r["sensor"], r["ratio"])
        for r in records
        if r["horizon"] == PLOTTED_HORIZON_FRAMES and r["sensor"] and r["ratio"]
    ][:MAX_RATIO_BARS]
    figure = Figure((8, 1 + 0.2 * len(ratios)), layout="constrained")
    plot = figure.subplots()
    plot.barh([name for name, _ in ratios], [ratio for _, ratio in ratios], color=BLUE)
    plot.axvline(1, color=GREY, linestyle="--")
    plot.invert_yaxis()
    plot.margins(y=0.01)
    plot.set_xlabel("RMSE at 15 frames, as a share of persistence's")
    return _render_png(figure)


def plot_forecasts(recent: RecentForecasts, step: float, sensors: dict[str, int]) -> bytes:
    """Plots each sensor's values against the forecasts that were made 15 frames earlier."""
    figure = Figure((11, 0.6 + 1.7 * len(sensors)), layout="constrained")
    axes = figure.subplots(len(sensors), sharex=True, squeeze=False)[:, 0]
    rows, ahead = (
        slice(-recent.earlier_frames, None),
        PUBLISHED_HORIZONS.index(PLOTTED_HORIZON_FRAMES),
    )
    times, means = recent.times[rows], recent.means[rows]
    forecast, margin = recent.forecasts[rows, ahead], recent.margins[rows, ahead]
    for plot, (name, column) in zip(axes, sensors.items(), strict=True):
        due = _to_datetimes(times + PLOTTED_HORIZON_FRAMES * step)
        low, high = (forecast - margin)[:, column], (forecast + margin)[:, column]
        plot.fill_between(due, low, high, color=BLUE, alpha=0.2, linewidth=0, label="90% interval")
        plot.plot(
            due, forecast[:, column], color=BLUE, linewidth=0.8, label="forecast, 15 frames earlier"
        )
        plot.plot(_to_datetimes(times), means[:, column], "k", linewidth=0.8, label="actual")
        plot.set_title(name, loc="left", fontsize=9, pad=2)
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=3, frameon=False
    )
    _format_date_axis(axes[-1])
    return _render_png(figure)


def plot_lead_times(events: Sequence[Payload]) -> bytes:
    """Plots a histogram for each event of how many minutes ahead its onsets were warned of."""
    figure = Figure((8, 0.6 + 1.3 * len(events)), layout="constrained")
    axes = figure.subplots(len(events), sharex=True, squeeze=False)[:, 0]
    longest = max(max(event["lead_s"]) for event in events) / 60
    for plot, event in zip(axes, events, strict=True):
        plot.hist(np.array(event["lead_s"]) / 60, bins=20, range=(0, longest), color=BLUE)
        plot.set_title(event["event"], loc="left", fontsize=9, pad=2)
        plot.set_ylabel("onsets")
        plot.locator_params("y", integer=True)
    axes[-1].set_xlabel("minutes of warning")
    axes[-1].set_xlim(left=0)
    return _render_png(figure)


def _to_datetimes(times: Any) -> Any:
    return (np.asarray(times) * 1000).astype("datetime64[ms]")


def _format_date_axis(plot: Any) -> None:
    locator = AutoDateLocator()  # type: ignore[no-untyped-call]
    plot.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    plot.set_xlabel("UTC")


def _render_png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the font may lack a name's letters
        figure.savefig(buffer, format="png", dpi=100, metadata={"Software": None})
    return buffer.getvalue()
