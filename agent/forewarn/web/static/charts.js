// Draws a trend as SVG: the past, the limits, and the forecast with its interval.

import { shape } from "./dom.js";
import { lasting, shown, toDay, toMinute, toSecond } from "./words.js";

const AHEAD = 15; // frames
const LONGEST_GAP = 6; // frames that a line is drawn across
const TICK_SECONDS = [10, 30, 60, 300, 900, 1800, 3600, 3 * 3600, 6 * 3600, 86400, 7 * 86400, 28 * 86400];

// A null point breaks the line. The "h0" lets a lone point show.
function line(points) {
  const place = (point) => point.map((each) => each.toFixed(1));
  return points.map((point, n) => (point ? `${points[n - 1] ? "L" : "M"}${place(point)}h0` : "")).join("");
}

const label = (x, y, anchor, text) => shape("text", { x, y, "text-anchor": anchor }, text);

function range(values) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const room = 0.08 * (high - low) || 0.05 * Math.abs(high) || 1;
  return [low - room, high + room];
}

// Round values, at most `most` of them.
function valueTicks(low, high, most) {
  const decade = 10 ** Math.floor(Math.log10((high - low) / most));
  const pitch = [1, 2, 5, 10].map((each) => each * decade).find((each) => (high - low) / each <= most);
  const first = Math.ceil(low / pitch);
  return Array.from({ length: most + 1 }, (_, n) => (first + n) * pitch).filter((value) => value <= high);
}

// Round times in the viewer's zone, as [time, text].
function timeTicks(from, to, most) {
  const pitch = TICK_SECONDS.find((each) => (to - from) / each <= most) ?? to - from;
  const zone = 60 * new Date(1000 * to).getTimezoneOffset();
  const first = Math.ceil((from - zone) / pitch) * pitch + zone;
  const format = pitch < 60 ? toSecond : pitch < 86400 ? toMinute : toDay;
  return Array.from({ length: most + 1 }, (_, n) => first + n * pitch)
    .filter((time) => time <= to).map((time) => [time, format(1000 * time)]);
}

// `past` is how many frames to show. Only a `large` chart has a grid and names its limits.
// The axis takes in the series' `spans`; its `marked` frames are shaded.
export function chart({ times: starts, step }, series, { width, height, past, large }) {
  const { name, values, forecast = [], margin = [], limits = [], marked = [], spans = [] } = series;
  const times = starts.map((time) => time + step); // a frame is drawn at its end, when it is known
  const now = times.at(-1), start = now - past * step, end = now + AHEAD * step;
  const ahead = forecast.includes(null) ? [] : forecast;
  const [lower, upper] = [-1, 1].map((side) => ahead.map((value, n) => value + side * (margin[n] ?? 0)));
  const visible = values.map((value, n) => (times[n] >= start ? value : null));
  const known = [...visible, ...lower, ...upper].filter((value) => value !== null);
  const svg = shape("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": `Trend of ${name}` });
  if (!known.length) {
    svg.append(label(width / 2, height / 2, "middle", "Nothing to show yet"));
    return svg;
  }

  const [low, high] = range([...known, ...spans, ...limits.map(({ value }) => value)]);
  const left = large ? 56 : 40, right = width - 2, bottom = height - 16;
  const x = (time) => left + ((right - left) * (time - start)) / (end - start);
  const y = (value) => 4 + ((bottom - 4) * (high - value)) / (high - low);
  const path = (kind, d) => shape("path", { class: kind, d });
  const level = (kind, value) => path(kind, `M${left},${y(value)}H${right}`);
  const upright = (kind, time) => path(kind, `M${x(time)},0V${bottom}`);

  const spells = times.filter((time, n) => marked[n] && time > start);
  svg.append(path("spell", spells.map((t) => `M${x(t - step)},0H${x(t)}V${bottom}H${x(t - step)}Z`).join("")));
  for (const value of valueTicks(low, high, Math.max(4, Math.floor(height / 40)))) {
    svg.append(label(left - 5, y(value) + 4, "end", shown(value, 7)), large ? level("grid", value) : "");
  }
  if (large) {
    for (const [time, text] of timeTicks(start, end - 3 * step, Math.floor(width / 70))) {
      svg.append(upright("grid", time), label(x(time), height - 2, "middle", text));
    }
  } else {
    svg.append(label(left, height - 2, "start", `−${lasting(past * step)}`), label(x(now), height - 2, "middle", "now"));
  }
  svg.append(upright("now", now));
  for (const { alarm, value } of limits) {
    const above = y(value) > 20 ? -5 : 14;
    svg.append(level("limit", value), large ? label(left + 6, y(value) + above, "start", `${alarm}: ${shown(value, 6)}`) : "");
  }

  const trace = visible.flatMap((value, n) => {
    const point = value === null ? null : [x(times[n]), y(value)];
    return times[n] - times[n - 1] > LONGEST_GAP * step ? [null, point] : [point];
  });
  if (ahead.length) {
    const future = (each) => each.map((value, n) => [x(now + (n + 1) * step), y(value)]);
    svg.append(
      path("interval", `${line([trace.at(-1), ...future(lower), ...future(upper).reverse()])}Z`),
      path("forecast", line([trace.at(-1), ...future(ahead)])),
    );
  }
  svg.append(path("trace", line(trace)));
  return svg;
}
