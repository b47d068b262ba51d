"""The reports' pictures. The only code that imports matplotlib."""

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
from forewarn.core.records import Assessment
from forewarn.history.tally import Envelope, Tally

INK, BLUE = "#4b535b", "#2b6cb0"
COLOURS = {"anomaly": "#d9480f", "limit": "#c2255c", "predicted": "#e8a700", "shift": "#5f3dc4"}
MOST_SENSORS = 12

matplotlib.rcParams.update(
    {"text.parse_math": False, "font.size": 9, "axes.spines.top": False, "axes.spines.right": False}
)


def timeline(tally: Tally, envelope: Envelope) -> bytes:
    """The envelope holds each sensor, and last the anomaly score. Named sensors come first."""
    machine, size = tally.machine, envelope.size
    named = Counter(e.finding.sensors[0].name for e in tally.episodes if e.finding.sensors)
    moving = (envelope.high[:size] > np.fmin.reduce(envelope.low[:size])).any(axis=0)
    columns = {name: column for column, name in enumerate(machine.sensors)}
    shown = sorted(columns, key=lambda name: (-named[name], not moving[columns[name]]))[
        :MOST_SENSORS
    ]
    figure = Figure((11, 0.6 + 1.15 * (len(shown) + 1)), layout="constrained")
    axes = figure.subplots(len(shown) + 1, sharex=True)
    times = envelope.times[:size]
    steps = np.diff(times, append=np.inf)
    broken = ((steps < 0) | (steps > 5 * np.median(steps))) & np.isfinite(steps)
    for plot, name in zip(axes, [None, *shown], strict=True):
        column = -1 if name is None else columns[name]
        low, high = (
            np.where(broken, np.nan, edge[:size, column]) for edge in (envelope.low, envelope.high)
        )
        plot.fill_between(_dates(times), low, high, color=INK, linewidth=0.7)
        unit = machine.sensors[name].unit if name else ""
        title = (
            f"{name} ({unit})" if name and unit and unit not in name else name or "anomaly score"
        )
        plot.set_title(title, loc="left", fontsize=9, pad=2)
        for episode in tally.episodes:
            kind, sensors = episode.finding.key.kind, episode.finding.sensors
            own = any(s.name == name for s in sensors) if name else kind == "anomaly"
            if own and kind in COLOURS:
                span = _dates([episode.start, episode.end or tally.last])
                plot.axvspan(*span, color=COLOURS[kind], alpha=0.3, linewidth=0.8)
    _date_axis(axes[-1])
    kinds = [kind for kind in COLOURS if any(key.kind == kind for key in tally.raised)]
    if kinds:
        marks = [axes[0].fill([], [], color=COLOURS[kind], alpha=0.4)[0] for kind in kinds]
        figure.legend(marks, kinds, loc="outside upper right", ncols=4, frameon=False)
    return _png(figure)


def skill(records: Sequence[Payload]) -> bytes:
    ratios = [
        (r["sensor"], r["ratio"])
        for r in records
        if r["horizon"] == 15 and r["sensor"] and r["ratio"]
    ]
    figure = Figure((8, 1 + 0.2 * len(ratios[:60])), layout="constrained")
    plot = figure.subplots()
    plot.barh([name for name, _ in ratios[:60]], [ratio for _, ratio in ratios[:60]], color=BLUE)
    plot.axvline(1, color=INK, linestyle="--")
    plot.invert_yaxis()
    plot.margins(y=0.01)
    plot.set_xlabel("RMSE at 15 frames, as a share of persistence's")
    return _png(figure)


def forecast(rows: Sequence[Assessment], step: float, sensors: dict[str, int]) -> bytes:
    """The last frames, each against what was forecast for it 15 frames before."""
    figure = Figure((11, 0.6 + 1.7 * len(sensors)), layout="constrained")
    axes = figure.subplots(len(sensors), sharex=True, squeeze=False)[:, 0]
    times = np.array([row.frame.time for row in rows])
    blank = np.full((1, len(rows[0].frame.mean)), np.nan)
    ahead = np.array([(blank if row.forecast is None else row.forecast)[-1] for row in rows])
    margin = np.array([(blank if row.margin is None else row.margin)[-1] for row in rows])
    for plot, (name, n) in zip(axes, sensors.items(), strict=True):
        due, low, high = _dates(times + 15 * step), (ahead - margin)[:, n], (ahead + margin)[:, n]
        plot.fill_between(due, low, high, color=BLUE, alpha=0.2, linewidth=0, label="90% interval")
        plot.plot(due, ahead[:, n], color=BLUE, linewidth=0.8, label="forecast, 15 frames earlier")
        plot.plot(
            _dates(times), [row.frame.mean[n] for row in rows], "k", linewidth=0.8, label="actual"
        )
        plot.set_title(name, loc="left", fontsize=9, pad=2)
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=3, frameon=False
    )
    _date_axis(axes[-1])
    return _png(figure)


def leads(events: Sequence[Payload]) -> bytes:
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
    return _png(figure)


def _dates(times: Any) -> Any:
    return (np.asarray(times) * 1000).astype("datetime64[ms]")


def _date_axis(plot: Any) -> None:
    locator = AutoDateLocator()  # type: ignore[no-untyped-call]
    plot.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    plot.set_xlabel("UTC")


def _png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        figure.savefig(buffer, format="png", dpi=100, metadata={"Software": None})
    return buffer.getvalue()
