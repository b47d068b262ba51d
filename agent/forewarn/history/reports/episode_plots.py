"""The plot of one episode: its sensors against what was expected of them, and their limits."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from forewarn.config.schema import Machine
from forewarn.core.payloads import Payload
from forewarn.core.records import MAX_SENSORS_IN_MESSAGE
from forewarn.formatting import format_quantity
from forewarn.history.backtest_results import BacktestResult
from forewarn.history.episodes import Episode
from forewarn.history.reports.downsampling import Downsampler, bucket_edges
from forewarn.history.reports.frame_store import FrameStore
from forewarn.history.reports.plot_data import band, encode_axis, encode_values, line, sensor_title
from forewarn.history.reports.timeline_plot import episode_span
from forewarn_models.arrays import Floats, Indices

MAX_EPISODE_POINTS = 4000
"""Enough for every frame of an anomaly that lasts until it is accepted, at the default step."""
MIN_MARGIN_FRAMES, MAX_MARGIN_FRAMES = 90, 500
"""The frames that are shown before and after, to compare with: half the episode, within these."""
ONSET_FRAMES = 200
"""In a plot that must be reduced, this many frames on each side of the start are kept whole."""


def episode_plot(episode: Episode, result: BacktestResult, store: FrameStore) -> Payload:
    machine = result.machine
    # An alarm of the whole machine names no sensor, so the first few stand for it.
    plotted = (episode.sensors or list(machine.sensors))[:MAX_SENSORS_IN_MESSAGE]
    setpoints = [alarm.limit.setpoint for alarm in machine.alarms.values() if alarm.limit.setpoint]
    names = list(dict.fromkeys(plotted + setpoints))
    edges = _edges(episode, result, len(store))
    marks, series = Downsampler(edges, 2), Downsampler(edges, 4 * len(names))
    for block in store.read(edges[0], edges[-1], machine.column_indices(names)):
        marks.add(block.first, np.column_stack([block.times, block.activities]))
        series.add(block.first, np.hstack([block.mean, block.expected, block.low, block.high]))
    times, activities = marks.samples.T
    means, expected, lows, highs = (
        dict(zip(names, each, strict=True)) for each in np.split(series.extremes.T, 4)
    )

    def sensor_chart(name: str) -> Payload:
        lines, levels = _limits(episode, machine, name, means)
        is_wear = episode.category == "wear"
        lines.append(line("actual", "faint" if is_wear else "actual", means[name]))
        if is_wear:
            lines += _wear_lines(episode, name, (marks.frames + 1) * machine.step)
        elif np.isfinite(expected[name]).any():
            lines.append(line("expected", "expected", expected[name]))
        # Limits are checked on every sample, so a frame's mean can hide what broke one.
        shows_range = episode.category == "limit" and (lows[name] < highs[name]).any()
        bands = [band("range of samples", "actual", lows[name], highs[name])] if shows_range else []
        return {
            "title": sensor_title(machine, name),
            "lines": lines,
            "bands": bands,
            "levels": levels,
        }

    return {
        "axis": encode_axis(marks.frames, times, machine.step),
        "activities": encode_values(activities),
        "episode": episode_span(episode, machine.step),
        "charts": [sensor_chart(name) for name in plotted],
    }


def _edges(episode: Episode, result: BacktestResult, frames: int) -> Indices:
    step = result.machine.step
    first, last = int(episode.data_start / step), math.ceil(episode.data_end / step)
    before = after = min(max((last - first) // 2, MIN_MARGIN_FRAMES), MAX_MARGIN_FRAMES)
    if (began := episode.finding.began) is not None:
        # A drift is best seen beside as much time again from before it began.
        before = max(before, round(2 * (episode.start - began) / step))
    cuts = [each.frame for each in result.coverage.breaks]
    cuts += range(first - ONSET_FRAMES, first + ONSET_FRAMES)
    return bucket_edges(max(first - before, 0), min(last + after, frames), MAX_EPISODE_POINTS, cuts)


def _wear_lines(episode: Episode, name: str, data_times: Floats) -> list[Payload]:
    """Returns the two figures that the wear alarm compares, for as long as it names the sensor.

    The reference depends on the load. Before the alarm it is drawn as it was when that was raised.
    """
    figures = [
        next(((e.value, e.expected) for e in sensors if e.name == name), (None, None))
        for _, sensors in episode.wear_updates
    ]
    updates = np.searchsorted([time for time, _ in episode.wear_updates], data_times, "right") - 1
    typical, reference = np.array(figures, float)[updates.clip(0)].T
    typical[(updates < 0) | (data_times > episode.data_end)] = np.nan
    reference[data_times > episode.data_end] = np.nan
    return [
        line("recent median", "typical", typical),
        line("healthy reference", "reference", reference),
    ]


def _limits(
    episode: Episode, machine: Machine, name: str, means: dict[str, Floats]
) -> tuple[list[Payload], list[Payload]]:
    """Returns the sensor's limits: as lines if they follow a set-point, and otherwise as levels.

    The scale is stretched only to the bound that the episode is about.
    """
    lines, levels = [], []
    wear = episode.latest.wear
    subject = wear.due.alarm if wear and wear.due else episode.finding.key.alarm
    for alarm, setpoint, bounds in _bounds(machine, name):
        origin = means[setpoint] if setpoint else 0
        distances = [np.fmin.reduce(abs(means[name] - origin - bound)) for bound in bounds]
        for bound, distance in zip(bounds, distances, strict=True):
            fit = bool(alarm == subject and distance == min(distances))
            if setpoint:
                lines.append(line(alarm, "limit", means[setpoint] + bound, fit=fit))
            else:
                label = f"{alarm}: {format_quantity(bound)}"
                levels.append({"value": bound, "label": label, "fit": fit})
    return lines, levels


def _bounds(machine: Machine, name: str) -> Iterator[tuple[str, str | None, Sequence[float]]]:
    """Yields each limit on the sensor: its alarm, any set-point, and its bounds from that."""
    for alarm, settings in machine.alarms.items():
        if name in (limit := settings.limit).sensors:
            bounds = [each for each in (limit.low, limit.high) if each is not None]
            yield alarm, limit.setpoint, [each for each in bounds if math.isfinite(each)]
