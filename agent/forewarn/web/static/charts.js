// Draws a trend as SVG: the past with its expected values, the limits, and the forecast with its interval.

import { svgElement } from "./dom.js";
import { formatDuration, formatNumber, toDay, toMinute, toSecond } from "./words.js";

const MIN_FORECAST_FRAMES = 15;
const MAX_GAP_FRAMES = 6; // the line is broken at a longer gap
const AXIS_PADDING = 0.08; // space above and below the values, as a share of their range
const FLAT_AXIS_PADDING = 0.05; // the same for a constant series, as a share of its value
const TICK_SECONDS = [10, 30, 60, 300, 900, 1800, 3600, 3 * 3600, 6 * 3600, 86400, 7 * 86400, 28 * 86400];

// Returns SVG path data. A null point breaks the line. The "h0" makes a lone point visible.
function linePath(points) {
  const coordinates = (point) => point.map((each) => each.toFixed(1));
  return points.map((point, n) => (point ? `${points[n - 1] ? "L" : "M"}${coordinates(point)}h0` : "")).join("");
}

const label = (x, y, anchor, text) => svgElement("text", { x, y, "text-anchor": anchor }, text);

function axisRange(values) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const padding = AXIS_PADDING * (high - low) || FLAT_AXIS_PADDING * Math.abs(high) || 1;
  return [low - padding, high + padding];
}

// Returns round values for the vertical axis, at most `maxTicks` + 1 of them.
function valueTicks(low, high, maxTicks) {
  const decade = 10 ** Math.floor(Math.log10((high - low) / maxTicks));
  const spacing = [1, 2, 5, 10].map((each) => each * decade).find((each) => (high - low) / each <= maxTicks);
  const first = Math.ceil(low / spacing);
  return Array.from({ length: maxTicks + 1 }, (_, n) => (first + n) * spacing).filter((value) => value <= high);
}

// Returns round times in the viewer's time zone for the horizontal axis, each as [time, text].
function timeTicks(from, to, maxTicks) {
  const spacing = TICK_SECONDS.find((each) => (to - from) / each <= maxTicks) ?? to - from;
  const zone = 60 * new Date(1000 * to).getTimezoneOffset();
  const first = Math.ceil((from - zone) / spacing) * spacing + zone;
  const format = spacing < 60 ? toSecond : spacing < 86400 ? toMinute : toDay;
  return Array.from({ length: maxTicks + 1 }, (_, n) => first + n * spacing)
    .filter((time) => time <= to).map((time) => [time, format(1000 * time)]);
}

// Returns the chart of one series. `past` is how many frames to show. Only a `large` chart has a
// grid and labels its limits. The vertical axis always includes the values in the series'
// `axisIncludes`, and the series' `marked` frames are shaded.
export function chart({ times: starts, step }, series, { width, height, past, large }) {
  const { name, values, expected = [], forecast = [], margin = [], limits = [], marked = [], axisIncludes = [] } = series;
  const times = starts.map((time) => time + step); // a frame is drawn at its end, when it is known
  const now = times.at(-1), start = now - past * step, end = now + Math.max(forecast.length, MIN_FORECAST_FRAMES) * step;
  const ahead = forecast.includes(null) ? [] : forecast;
  const [lower, upper] = [-1, 1].map((side) => ahead.map((value, n) => value + side * (margin[n] ?? 0)));
  const visible = (each) => each.map((value, n) => (times[n] >= start ? value : null));
  const known = [...visible(values), ...visible(expected), ...lower, ...upper].filter((value) => value !== null);
  const svg = svgElement("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": `Trend of ${name}` });
  if (!known.length) {
    svg.append(label(width / 2, height / 2, "middle", "Nothing to show yet"));
    return svg;
  }

  const [low, high] = axisRange([...known, ...axisIncludes, ...limits.map(({ value }) => value)]);
  const left = large ? 56 : 40, right = width - 2, bottom = height - 16;
  const x = (time) => left + ((right - left) * (time - start)) / (end - start);
  const y = (value) => 4 + ((bottom - 4) * (high - value)) / (high - low);
  const path = (kind, d) => svgElement("path", { class: kind, d });
  const horizontalLine = (kind, value) => path(kind, `M${left},${y(value)}H${right}`);
  const verticalLine = (kind, time) => path(kind, `M${x(time)},0V${bottom}`);

  const markedTimes = times.filter((time, n) => marked[n] && time > start);
  svg.append(path("marked", markedTimes.map((t) => `M${x(t - step)},0H${x(t)}V${bottom}H${x(t - step)}Z`).join("")));
  for (const value of valueTicks(low, high, Math.max(4, Math.floor(height / 40)))) {
    svg.append(label(left - 5, y(value) + 4, "end", formatNumber(value, 7)), large ? horizontalLine("grid", value) : "");
  }
  if (large) {
    for (const [time, text] of timeTicks(start, end - 3 * step, Math.floor(width / 70))) {
      svg.append(verticalLine("grid", time), label(x(time), height - 2, "middle", text));
    }
  } else {
    svg.append(label(left, height - 2, "start", `−${formatDuration(past * step)}`), label(x(now), height - 2, "middle", "now"));
  }
  svg.append(verticalLine("now", now));
  for (const { alarm, value } of limits) {
    const labelOffset = y(value) > 20 ? -5 : 14;
    svg.append(horizontalLine("limit", value), large ? label(left + 6, y(value) + labelOffset, "start", `${alarm}: ${formatNumber(value, 6)}`) : "");
  }

  const pastPoints = (each) => visible(each).flatMap((value, n) => {
    const point = value === null ? null : [x(times[n]), y(value)];
    return times[n] - times[n - 1] > MAX_GAP_FRAMES * step ? [null, point] : [point];
  });
  const trace = pastPoints(values);
  if (expected.some((value) => value !== null)) svg.append(path("expected", linePath(pastPoints(expected))));
  if (ahead.length) {
    const future = (each) => each.map((value, n) => [x(now + (n + 1) * step), y(value)]);
    svg.append(
      path("interval", `${linePath([trace.at(-1), ...future(lower), ...future(upper).reverse()])}Z`),
      path("forecast", linePath([trace.at(-1), ...future(ahead)])),
    );
  }
  svg.append(path("trace", linePath(trace)));
  return svg;
}
