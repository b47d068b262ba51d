// Draws one trend as SVG.

const WIDTH = 300, HEIGHT = 104, LEFT = 42, TOP = 6, BOTTOM = 16;
const PAST = 120, AHEAD = 15;
const NOW = LEFT + 0.78 * (WIDTH - LEFT); // the forecast gets more room than its share of the time

export function shown(value, digits = 4) {
  if (value === null || value === undefined) return "no value";
  return String(Math.abs(value) >= 10 ** digits ? Math.round(value) : Number(value.toPrecision(digits)));
}

export function lasting(seconds) {
  if (seconds < 90) return `${Math.round(seconds)} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${shown(seconds / 3600, 2)} h`;
}

function shape(tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

// A null point breaks the line.
function line(points) {
  return points.map((point, n) => (point ? `${points[n - 1] ? "L" : "M"}${point}h0` : "")).join("");
}

export function chart({ times, step }, { name, values, forecast = [], margin = [], limits = [] }) {
  const last = times.at(-1);
  const ahead = forecast.includes(null) ? [] : forecast;
  const [lower, upper] = [-1, 1].map((side) => ahead.map((value, n) => value + side * (margin[n] ?? 0)));
  const visible = values.map((value, n) => (last - times[n] < PAST * step ? value : null));
  const all = [...visible, ...lower, ...upper, ...limits].filter((value) => value !== null);
  const svg = shape("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": `Trend of ${name}` });
  if (!all.length) return svg;

  const low = Math.min(...all), high = Math.max(...all);
  const y = (value) => TOP + (HEIGHT - TOP - BOTTOM) * (high > low ? (high - value) / (high - low) : 0.5);
  const x = (frames) => NOW + frames * (frames < 0 ? (NOW - LEFT) / PAST : (WIDTH - 2 - NOW) / AHEAD);
  const future = (series) => series.map((value, n) => [x(n + 1), y(value)]);
  const past = visible.flatMap((value, n) => {
    const point = value === null ? null : [x((times[n] - last) / step), y(value)];
    return times[n] - times[n - 1] > 6 * step ? [null, point] : [point];
  });
  const digits = high > low ? Math.max(3, 2 + Math.ceil(Math.log10(Math.abs(high) / (high - low)))) : 4;

  svg.append(shape("path", { class: "now", d: `M${NOW},0V${HEIGHT - BOTTOM}` }));
  for (const limit of limits) svg.append(shape("path", { class: "limit", d: `M${LEFT},${y(limit)}H${WIDTH}` }));
  if (ahead.length) {
    svg.append(
      shape("path", { class: "interval", d: `${line([...future(lower), ...future(upper).reverse()])}Z` }),
      shape("path", { class: "forecast", d: line([past.at(-1), ...future(ahead)]) }),
      shape("text", { x: WIDTH, y: HEIGHT - 3, "text-anchor": "end" }, `+${lasting(AHEAD * step)}`),
    );
  }
  svg.append(
    shape("path", { d: line(past) }),
    shape("text", { x: LEFT, y: HEIGHT - 3 }, `−${lasting(PAST * step)}`),
    ...[...new Set([high, low])].map((edge) =>
      shape("text", { x: LEFT - 4, y: y(edge) + 3, "text-anchor": "end" }, shown(edge, Math.min(digits, 6)))),
  );
  return svg;
}
