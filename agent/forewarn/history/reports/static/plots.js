// Reads the series that plot_data.py writes, and draws a group of charts that zoom together.

import { chart } from "../../../web/static/charts.js";
import { element } from "../../../web/static/dom.js";
import { TimeAxis } from "../../../web/static/time_axis.js";
import { UTC_CLOCK } from "../../../web/static/words.js";
import { Zoom, zoomControls } from "../../../web/static/zoom.js";

// By the number of an `Activity` in coverage.py. Frames that were judged are not marked.
const ACTIVITIES = [null, "learning", "stopped", "not judged", "not judged"];
export const AXIS_WIDTH = 68; // room for the name of a lane
export const styleOf = (name) => name.replace(" ", "-");

function decode(base64, ArrayType) {
  const text = atob(base64), bytes = new Uint8Array(text.length);
  for (let n = 0; n < text.length; n++) bytes[n] = text.charCodeAt(n);
  return new ArrayType(bytes.buffer);
}

export const decodeValues = (base64) => decode(base64, Float32Array);

// Returns what the charts of one plot share. A value is drawn in the middle of its frame.
export function sharedContent({ positions, times, step }) {
  const axis = new TimeAxis({ positions: decode(positions, Uint32Array), times: decode(times, Float64Array), step, clock: UTC_CLOCK });
  return { axis, zoom: new Zoom(axis.range), x: Array.from(axis.positions, (frame) => frame + 0.5), axisWidth: AXIS_WIDTH };
}

// Returns the stretches that were not judged, each with a `name`.
export function activitySpans(base64, { positions }) {
  const spans = [];
  decodeValues(base64).forEach((activity, n) => {
    const name = ACTIVITIES[activity], from = positions[n], to = positions[n + 1] ?? from + 1;
    if (spans.at(-1)?.name === name && spans.at(-1).to === from) spans.at(-1).to = to;
    else if (name) spans.push({ from, to, name, style: styleOf(name), isToScale: true });
  });
  return spans;
}

// Returns a bar with the visible period and the zoom's buttons. Its keys work within `area`.
export function zoomBar({ axis, zoom }, area) {
  const period = element("span", { class: "period" });
  const describe = () => {
    period.textContent = `${axis.describe(zoom.range[0])} to ${axis.describe(zoom.range[1] - 0.5)}`;
  };
  zoom.addEventListener("change", describe);
  describe();
  return element("div", { class: "bar" }, period, zoomControls(zoom, area));
}

// Returns the key to lines and to shaded areas, which both have a `name` and a `style`.
export function legend(lines, areas) {
  const entries = (items, shape) => [...new Map(items.map(({ name, style }) => [name, style]))].map(([name, style]) => element(
    "span", {}, element("i", { class: `${shape} ${style}` }), name,
  ));
  return element("p", { class: "legend" }, ...entries(lines, "line"), ...entries(areas, "area"));
}

// Fills `area` with the charts of an episode, or of the forecasts.
export function drawPlot(area, { axis, activities, episode, charts }) {
  const shared = sharedContent(axis);
  const spans = [
    ...(activities ? activitySpans(activities, shared.axis) : []),
    ...(episode ? [{ ...episode, name: "this episode", style: styleOf(episode.category) }] : []),
  ];
  const figures = charts.map(({ title, lines, bands, levels = [] }, n) => element(
    "figure", {}, element("figcaption", {}, title),
    chart({
      ...shared, label: title, height: charts.length > 1 ? 140 : 190, labelsGaps: !n && shared.axis.gaps.length > 0, spans, levels,
      lines: lines.map((line) => ({ ...line, values: decodeValues(line.values) })),
      bands: bands.map((band) => ({ ...band, low: decodeValues(band.low), high: decodeValues(band.high) })),
    }),
  ));
  const key = legend(charts.flatMap(({ lines }) => lines), [...charts.flatMap(({ bands }) => bands), ...spans]);
  area.append(zoomBar(shared, area), ...figures, key);
}
