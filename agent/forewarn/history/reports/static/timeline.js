// The timeline of a replay: a lane for each kind of episode, the health figure, and the sensors.

import { chart } from "../../../web/static/charts.js";
import { element } from "../../../web/static/dom.js";
import { activitySpans, decodeValues, sharedContent, styleOf, zoomBar } from "./plots.js";

const LANE_ORDER = [
  "learning", "stopped", "not judged", "wear", "anomaly", "limit", "shift", "predicted", "new state", "frozen", "system",
];
const LANE_PIXELS = 19;
const LANE_MARGIN_PIXELS = 36; // for the labels of gaps above the lanes, and of times below
const REACH_SHARE = 0.006; // the cursor finds an episode within this share of the visible range
const WEAR_ALARM_HEALTH = 50;

// Fills `area` with the timeline. `openEpisode` takes the id of an episode that was clicked.
export function drawTimeline(area, timeline, openEpisode) {
  const shared = sharedContent(timeline.axis);
  const activities = activitySpans(timeline.activities, shared.axis);
  const episodes = timeline.episodes.map((each) => ({ ...each, name: each.category, style: styleOf(each.category) }));
  // Short pauses would stripe every chart, and the lanes show them.
  const shading = activities.filter(({ name }) => name !== "not judged");

  const figure = (title, values, more) => element(
    "figure", {}, element("figcaption", {}, title),
    chart({ ...shared, label: title, height: 104, lines: [{ name: "value", style: "actual", values: decodeValues(values) }], ...more }),
  );
  const choices = [
    { title: "Anomaly score", values: timeline.score, concerns: ({ category }) => category === "anomaly" },
    ...timeline.sensors.map((sensor) => ({ ...sensor, concerns: ({ sensors }) => sensors.includes(sensor.name) })),
  ];
  const added = element("div", { class: "sensors" });
  const options = choices.map(({ title }) => element("option", {}, title));
  const add = (index) => {
    const { title, values, concerns } = choices[index];
    // Wear is left to its lane and the health chart, since its shading would cover the rest.
    const spans = [...shading, ...episodes.filter((each) => concerns(each) && each.category !== "wear")];
    const node = figure(title, values, { spans });
    const remove = element("button", { class: "remove", "aria-label": `Remove ${title}` }, "×");
    remove.onclick = () => {
      node.remove();
      options[index].disabled = false;
    };
    node.firstChild.append(remove);
    options[index].disabled = true;
    added.append(node);
  };
  const picker = element("select", { "aria-label": "Add a sensor" }, element("option", {}, "Add a sensor…"), ...options);
  picker.onchange = () => {
    add(picker.selectedIndex - 1);
    picker.selectedIndex = 0;
  };
  timeline.shown.forEach((shown) => add(choices.findIndex(({ name }) => name === shown)));

  const health = timeline.health && figure(`Health (staying below ${WEAR_ALARM_HEALTH} is wear)`, timeline.health, {
    include: [0, 100], levels: [{ value: WEAR_ALARM_HEALTH }],
    spans: episodes.filter(({ category }) => category === "wear"),
  });
  const hint = `Drag across a chart to zoom.${episodes.length ? " Click an episode for its plot." : ""}`
    + (shared.axis.gaps.length ? " Gaps are closed up at the dashed lines." : "");
  area.append(
    zoomBar(shared, area), lanesChart(shared, [...activities, ...episodes], openEpisode), health ?? "", added,
    element("div", { class: "bar" }, picker, element("span", { class: "faint" }, hint)),
  );
}

function lanesChart({ axis, zoom, axisWidth }, marks, openEpisode) {
  const lanes = LANE_ORDER.filter((lane) => marks.some(({ name }) => name === lane));
  const spans = marks.map((mark) => ({ ...mark, lane: lanes.indexOf(mark.name) }));
  const nearest = (position, lane) => {
    const distance = ({ from, to }) => Math.max(from - position, position - to, 0);
    const reach = REACH_SHARE * (zoom.range[1] - zoom.range[0]);
    return spans.filter((span) => span.lane === lane && distance(span) <= reach).sort((a, b) => distance(a) - distance(b))[0];
  };
  return chart({
    axis, zoom, axisWidth, spans, label: "Episodes, and the time that was not judged", labelsGaps: true,
    lanes: lanes.map((lane) => lane[0].toUpperCase() + lane.slice(1)), height: LANE_MARGIN_PIXELS + LANE_PIXELS * lanes.length,
    describeAt: (position, lane) => nearest(position, lane)?.text ?? axis.describe(position),
    onClick: (position, lane) => {
      const link = nearest(position, lane)?.link;
      if (link) openEpisode(link);
    },
  });
}
