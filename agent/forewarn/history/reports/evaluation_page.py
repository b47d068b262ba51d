"""The page of `evaluate --report`: its sections, with plots of the forecasts and the lead times."""

from collections.abc import Iterable, Sequence

import numpy as np

from forewarn.config.schema import Machine
from forewarn.core.payloads import Payload
from forewarn.core.records import PUBLISHED_HORIZONS
from forewarn.formatting import format_duration
from forewarn.history.evaluation import Evaluation
from forewarn.history.forecast_errors import RecentForecasts
from forewarn.history.reports.html_page import render_page
from forewarn.history.reports.markup import Content, Html, section_panel, tag
from forewarn.history.reports.plot_data import band, encode_axis, line, sensor_title
from forewarn.history.reports.sections import Section

MAX_PLOTTED_FRAMES = 1440
"""The forecast plot shows the end of the recording: one day, at the default step."""
MAX_PLOTTED_SENSORS = 4
MAX_PLOTTED_EVENTS = 12
MAX_RATIO_BARS = 60
MAX_LEAD_BARS = 8
PLOTTED_HORIZON_FRAMES = 15


def render_evaluation_page(
    title: str,
    sections: dict[str, Section],
    result: Evaluation,
    machine: Machine,
    recent: RecentForecasts,
) -> str:
    """`sections` are those of `evaluation_sections`."""
    records = [
        each
        for each in result.forecasts
        if each["horizon"] == PLOTTED_HORIZON_FRAMES and each["sensor"]
    ]
    plot = _forecast_plot(recent, machine, [e["sensor"] for e in records[:MAX_PLOTTED_SENSORS]])
    warned = [event for event in result.events if event.get("warned")][:MAX_PLOTTED_EVENTS]
    figures: dict[str, Content] = {
        "forecasts": tag("div", data_plot="forecasts") if plot else None,
        "events": tag("div", (_lead_bars(each, machine.step) for each in warned), class_="figures"),
        "by_sensor": _ratio_bars([each for each in records if each["ratio"]][:MAX_RATIO_BARS]),
    }
    body = [section_panel(section, figures.get(name)) for name, section in sections.items()]
    return render_page(title, body, {"plots": {"forecasts": plot}})


def _forecast_plot(recent: RecentForecasts, machine: Machine, names: list[str]) -> Payload | None:
    """Returns each sensor's values, against the forecasts that were made for them."""
    rows = np.flatnonzero(~np.isnan(recent.means).all(axis=1))[-MAX_PLOTTED_FRAMES:]
    if not len(rows):
        return None
    # With gaps, the frame that a forecast came from is at no fixed distance.
    origins, latest_row = [], {}
    for row, frame in enumerate(np.rint(recent.times / machine.step).tolist()):
        latest_row[frame] = row
        origins.append(latest_row.get(frame - PLOTTED_HORIZON_FRAMES, -1))
    origin, ahead = np.array(origins)[rows], PUBLISHED_HORIZONS.index(PLOTTED_HORIZON_FRAMES)
    forecasts = np.where(origin[:, None] < 0, np.nan, recent.forecasts[origin, ahead])
    low, high = forecasts - recent.margins[origin, ahead], forecasts + recent.margins[origin, ahead]
    label = f"forecast {format_duration(PLOTTED_HORIZON_FRAMES * machine.step)} earlier"
    charts = [
        {
            "title": sensor_title(machine, name),
            "lines": [
                line(label, "forecast", forecasts[:, column]),
                line("actual", "actual", recent.means[rows, column]),
            ],
            "bands": [band("90% interval", "forecast", low[:, column], high[:, column])],
        }
        for name, column in zip(names, machine.column_indices(names), strict=True)
    ]
    axis = encode_axis(np.arange(len(rows)), recent.times[rows], machine.step)
    return {"axis": axis, "charts": charts}


def _ratio_bars(records: Sequence[Payload]) -> Html | None:
    bars = [(each["sensor"], each["ratio"], f"{each['ratio']:.2f}") for each in records]
    title = f"RMSE at {PLOTTED_HORIZON_FRAMES} frames, as a share of persistence's"
    return _bars(title, [("persistence", 1, "1.00"), *bars]) if bars else None


def _lead_bars(event: Payload, step: float) -> Html:
    """Returns a histogram of how far ahead the event's onsets were warned of."""
    frames = np.rint(np.array(event["lead_s"]) / step).astype(int)
    width = int(frames.max()) // MAX_LEAD_BARS + 1
    bars = [
        (f"from {format_duration(number * width * step)}", count, str(count))
        for number, count in enumerate(np.bincount(frames // width).tolist())
    ]
    return _bars(f"{event['event']}: onsets by lead time", bars[frames.min() // width :])


def _bars(title: str, bars: Sequence[tuple[str, float, str]]) -> Html:
    """Each bar has a label, a length and a text."""
    longest = max(length for _, length, _ in bars)
    cells: Iterable[Content] = (
        [tag("span", label), tag("i", style=f"width: {length / longest:.1%}"), tag("span", text)]
        for label, length, text in bars
    )
    return tag("figure", tag("figcaption", title), tag("div", cells, class_="bars"))
