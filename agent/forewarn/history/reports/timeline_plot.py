"""The data of a report's timeline: every sensor, the health figure and the episodes."""

import numpy as np

from forewarn.core.payloads import Payload
from forewarn.history.backtest_results import BacktestResult
from forewarn.history.episodes import Episode
from forewarn.history.reports.downsampling import Downsampler, bucket_edges
from forewarn.history.reports.frame_store import FrameStore
from forewarn.history.reports.incidents import find_incidents
from forewarn.history.reports.plot_data import encode_axis, encode_values, sensor_title
from forewarn.history.reports.wording import format_lasted, format_minute, format_names

MAX_TIMELINE_VALUES = 600_000
"""Of all sensors together. They take 3 MB of the page, which can still be sent by mail."""
MIN_POINTS, MAX_POINTS = 1000, 30_000
"""Of one sensor: from one for each pixel, to as many as are redrawn with no delay in zooming."""
SHOWN_SENSORS = 4
"""These fit on one screen with the episodes. The user can add any other."""


def timeline_plot(result: BacktestResult, store: FrameStore, links: dict[Episode, str]) -> Payload:
    """`links` has the element id of each episode that has a plot of its own."""
    machine, names = result.machine, list(result.machine.sensors)
    points = min(max(MAX_TIMELINE_VALUES // len(names), MIN_POINTS), MAX_POINTS)
    edges = bucket_edges(0, len(store), points, (each.frame for each in result.coverage.breaks))
    marks, series = Downsampler(edges, 2), Downsampler(edges, 2 + len(names))
    for block in store.read(0, len(store), range(len(names))):
        marks.add(block.first, np.column_stack([block.times, block.activities]))
        series.add(block.first, np.column_stack([block.score, block.health, block.mean]))
    (times, activities), (score, health, *means) = marks.samples.T, series.extremes.T
    varying = [name for name, each in zip(names, means, strict=True) if _varies(each)]
    return {
        "axis": encode_axis(marks.frames, times, machine.step),
        "activities": encode_values(activities),
        "score": encode_values(score),
        "health": encode_values(health) if np.isfinite(health).any() else None,
        "sensors": [
            {"name": name, "title": sensor_title(machine, name), "values": encode_values(values)}
            for name, values in zip(names, means, strict=True)
        ],
        "shown": _sensors_that_matter(result, varying),
        "episodes": [
            {
                **episode_span(episode, machine.step),
                "sensors": episode.sensors,
                "text": _describe(episode),
                "link": links.get(episode),
            }
            for episode in result.log.episodes
        ],
    }


def episode_span(episode: Episode, step: float) -> Payload:
    return {
        "from": episode.data_start / step,
        "to": episode.data_end / step,
        "category": episode.category,
    }


def _varies(values: np.ndarray) -> bool:
    return bool(np.fmin.reduce(values) < np.fmax.reduce(values))


def _sensors_that_matter(result: BacktestResult, varying: list[str]) -> list[str]:
    """Returns the causes of the worst incidents, and if there is room measurements that vary."""
    sensors, incidents = result.machine.sensors, find_incidents(result)
    causes = [name for each in incidents[:SHOWN_SENSORS] for name in each.sensors[:1]]
    causes += [name for each in incidents for name in each.sensors]
    others = sorted(varying, key=lambda name: sensors[name].role != "measurement")
    return list(dict.fromkeys([*causes, *others] or sensors))[:SHOWN_SENSORS]


def _describe(episode: Episode) -> str:
    sensors = f": {format_names(episode.sensors)}" if episode.sensors else ""
    return f"{format_minute(episode.start)}, for {format_lasted(episode)}{sensors}"
