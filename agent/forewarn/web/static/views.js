// Builds the page's elements from the agent's status. A button's action is in its `data-`
// attributes. A "tone" is the CSS class that colours an element by its urgency.

import { element } from "./dom.js";
import { trendChart } from "./trends.js";
import { formatDuration, formatMoment, formatNumber, formatReading } from "./words.js";

const MAX_CARDS = 48, MAX_ALARMS = 200;
const SOON_FRAMES = 5; // a predicted alarm that is due within this many frames is more urgent
// A finding's first sensor is always coloured. Any other needs at least this share of the finding.
const MIN_SHARE = 0.2;
const URGENCY = ["alarm", "soon", "warning", "silenced", "fault", ""];
const KINDS = {
  limit: ["alarm", "Alarm"], predicted: ["warning", "Predicted"], anomaly: ["warning", "Anomaly"],
  shift: ["warning", "Shift"], wear: ["warning", "Wear"], system: ["fault", "System"],
};
const STATE_TONES = {
  alarm: "alarm", warning: "warning", shelved: "silenced", suppressed: "silenced", "no data": "fault", "partial data": "fault",
};
const OUTPUTS = { broker: "Broker", sparkplug: "Sparkplug" };
const byUrgency = (a, b) => URGENCY.indexOf(a.tone) - URGENCY.indexOf(b.tone);

export function healthItems({ devices, broker, outputs, backlog }) {
  const item = (text, bad) => element("li", { class: bad ? "fault" : "" }, text);
  const lost = Object.entries(devices).filter(([, device]) => device.problem);
  const total = Object.keys(devices).length;
  return [
    item(`Devices: ${total - lost.length} of ${total} answering`, lost.length),
    ...lost.slice(0, 3).map(([name, device]) => item(`${name}: ${device.problem}`, true)),
    !broker && item("Broker: none"),
    ...Object.entries(OUTPUTS).filter(([name]) => outputs[name])
      .map(([name, title]) => item(`${title}: ${outputs[name].problem ?? "connected"}`, outputs[name].problem)),
    broker && item(`Unsent: ${backlog.events} events, ${backlog.frames} frames`, broker.problem && backlog.events),
  ];
}

export function machineButtons(status, chosen) {
  return Object.entries(status.machines).map(([name, { state, learned, health, broken_limits: broken }]) => {
    const silenced = STATE_TONES[state] === "silenced" && broken.length ? ", past a limit" : "";
    const progress = learned < 1 ? `${state === "learning" ? "" : ", learning"} ${Math.floor(100 * learned)}%` : "";
    return element(
      "button",
      { class: STATE_TONES[state] ?? "", "aria-pressed": name === chosen, "data-key": name, "data-machine": name },
      element("b", {}, name), element("span", {}, state + silenced + progress),
      health !== null && element("span", {}, `health ${Math.round(health)}`),
      learned < 1 && element("progress", { value: learned }),
    );
  });
}

// Returns the seconds that are now left until a predicted alarm, or null. The alarm's own message
// has only the estimate from when it was raised.
function secondsLeft({ machine, alarm, kind }, status) {
  const predicted = kind === "predicted" && status.machines[machine]?.predicted;
  return predicted && Object.hasOwn(predicted, alarm) ? predicted[alarm] : null;
}

function alarmRow(alarm, status) {
  const { machine, kind, state, until, active } = alarm;
  const key = { machine, alarm: alarm.alarm, kind };
  const button = (text, command) => {
    // Without a kind, a command also reaches the alarm's prediction, as it does from the command line.
    const both = kind === "limit" && ["acknowledge", "unshelve"].includes(command);
    const request = JSON.stringify({ command, ...key, kind: both ? undefined : kind });
    return element("button", { "data-key": request, "data-command": request }, text);
  };
  const [tone, word] = KINDS[kind], left = active && secondsLeft(alarm, status);
  const stateText = until ? `shelved until ${formatMoment(until, status.time)}` : state.replace("returned", "returned to normal");
  const broken = kind === "limit" && status.machines[machine]?.broken_limits.find((limit) => limit.alarm === alarm.alarm);
  const silenced = !active && (alarm.holds || broken);
  const raised = alarm.raised_at && element("time", {}, `raised ${formatMoment(alarm.raised_at, status.time)}`);
  return element(
    "li", { class: `${active ? tone : silenced ? "silenced" : ""} ${state}`, "data-key": JSON.stringify(key) },
    element("h3", {}, element("span", { class: "kind" }, word), `${machine} / ${alarm.alarm}`,
      left && element("span", { class: "due" }, `in ${formatDuration(left)}`)),
    element("p", {}, raised, silenced && broken ? `Still past its limit: ${broken.message}` : alarm.message),
    element(
      "div", {}, element("span", { class: "faint" }, `${stateText}\n${alarm.priority} priority`),
      active && ["anomaly", "wear"].includes(kind) && button("Accept as normal", "accept"),
      ["unacknowledged", "returned"].includes(state) && button("Acknowledge", "acknowledge"),
      until ? button("Unshelve", "unshelve") : button("Shelve", "shelve"),
    ),
  );
}

export function alarmRows(status) {
  const rows = status.alarms.slice(0, MAX_ALARMS).map((alarm) => alarmRow(alarm, status));
  const more = status.alarms.length - rows.length;
  const remark = (text) => element("li", { class: "remark" }, text);
  return [...rows, !rows.length && remark("No alarms."), more > 0 && remark(`${more} more, of less urgency.`)];
}

// Returns each sensor with its value, and the tone and text of its most urgent alarm.
export function sensorStates(status, name, trends) {
  const silenced = status.machines[name].broken_limits.flatMap(({ alarm, state, sensors }) => sensors.map(
    (sensor) => ({ name: sensor, tone: "silenced", words: `Past a limit: ${alarm}, ${state}`, isPredicted: false }),
  ));
  const concerns = status.alarms.filter(({ machine, active }) => active && machine === name).flatMap((alarm) => {
    const words = { limit: `In alarm: ${alarm.alarm}`, system: "No reading", shift: "Shifted", anomaly: "Unusual", wear: "Wearing" };
    const left = secondsLeft(alarm, status) ?? alarm.horizon_s;
    const concern = alarm.kind === "predicted"
      ? { tone: left <= SOON_FRAMES * trends.step ? "soon" : "warning", words: `${alarm.alarm} in ${formatDuration(left)}` }
      : { tone: KINDS[alarm.kind][0], words: words[alarm.kind] };
    return alarm.sensors.filter(({ share }, n) => !n || share >= MIN_SHARE || alarm.kind === "limit")
      .map((sensor) => ({ ...concern, name: sensor.name, isPredicted: alarm.kind === "predicted" }));
  }).concat(silenced).sort((a, b) => byUrgency(a, b) || b.isPredicted - a.isPredicted);
  return trends.sensors.map((sensor) => ({
    tone: "", words: "", ...concerns.find((concern) => concern.name === sensor.name), ...sensor,
    value: formatReading(status.machines[name].values[sensor.name], sensor),
  }));
}

export const mostUrgent = (sensors) => [...sensors].sort(byUrgency)[0];

const caption = ({ name, words, value }) => element(
  "span", { class: "caption" },
  element("span", { class: "name" }, name), element("span", { class: "words" }, words), element("b", {}, value),
);

export function detailCharts(status, name, trends, sensor) {
  const { score, learned, state } = status.machines[name];
  const anomaly = status.alarms.find((each) => each.active && each.machine === name && each.alarm === "anomaly");
  const scores = {
    name: "Anomaly score", values: trends.scores, marked: trends.anomalous, tone: anomaly ? "warning" : "",
    axisIncludes: [0], // without 0 on the axis, the score's noise would look like spikes
    words: anomaly?.sensors.slice(0, 3).map((each) => `${each.name} ${Math.round(100 * each.share)}%`).join(", "),
    value: score !== null ? formatNumber(score, 3) : learned < 1 ? "learning" : state === "stopped" ? state : "none",
  };
  return [[sensor, 230], [scores, 84]].map(([series, height]) => element(
    "article", { class: series.tone }, caption(series), trendChart(trends, series, { height, past: 120, large: true }),
  ));
}

export function sensorCards(trends, sensors, chosen) {
  // Cards keep their order. Only if some must be left out are they sorted, so the most urgent stay.
  const listed = sensors.length > MAX_CARDS ? [...sensors].sort(byUrgency).slice(0, MAX_CARDS) : sensors;
  const more = sensors.length - listed.length;
  return [
    ...listed.map((sensor) => element(
      "button",
      { class: sensor.tone, "aria-pressed": sensor.name === chosen, "data-key": sensor.name, "data-sensor": sensor.name },
      caption(sensor), trendChart(trends, sensor, { height: 80, past: 60 }),
    )),
    more > 0 && element("p", { class: "faint" }, `${more} more; find them by name.`),
    !sensors.length && element("p", { class: "faint" }, "No sensor has such a name."),
  ];
}
