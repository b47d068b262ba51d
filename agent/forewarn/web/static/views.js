// Turns what the agent says into elements. Buttons carry their meaning in `data-` attributes.

import { chart } from "./charts.js";
import { element } from "./dom.js";
import { lasting, moment, reading, shown } from "./words.js";

const MOST_CARDS = 48, MOST_ALARMS = 200;
const SOON_FRAMES = 5;
const LEAST_SHARE = 0.2; // of a finding, for a sensor other than its first to be coloured
const URGENCY = ["alarm", "soon", "warning", "silenced", "fault", ""];
const KINDS = {
  limit: ["alarm", "Alarm"], predicted: ["warning", "Predicted"], anomaly: ["warning", "Anomaly"],
  shift: ["warning", "Shift"], system: ["fault", "System"],
};
const STATE_TONES = {
  alarm: "alarm", warning: "warning", shelved: "silenced", suppressed: "silenced", "no data": "fault", "partial data": "fault",
};
const OUTPUTS = { broker: "Broker", sparkplug: "Sparkplug" };
const byUrgency = (a, b) => URGENCY.indexOf(a.tone) - URGENCY.indexOf(b.tone);

export function health({ devices, broker, outputs, backlog }) {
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

export function machines(status, chosen) {
  return Object.entries(status.machines).map(([name, { state, learned, broken_limits: broken }]) => {
    const silenced = STATE_TONES[state] === "silenced" && broken.length ? ", past a limit" : "";
    const progress = learned < 1 ? `${state === "learning" ? "" : ", learning"} ${Math.floor(100 * learned)}%` : "";
    return element(
      "button",
      { class: STATE_TONES[state] ?? "", "aria-pressed": name === chosen, "data-key": name, "data-machine": name },
      element("b", {}, name), element("span", {}, state + silenced + progress),
      learned < 1 && element("progress", { value: learned }),
    );
  });
}

// A prediction's message dates from when it was raised. This is how long is left now.
function due({ machine, alarm, kind }, status) {
  const predicted = kind === "predicted" && status.machines[machine]?.predicted;
  return predicted && Object.hasOwn(predicted, alarm) ? predicted[alarm] : null;
}

function alarmRow(alarm, status) {
  const { machine, kind, state, until, active } = alarm;
  const key = { machine, alarm: alarm.alarm, kind };
  const button = (text, command) => {
    // Without a kind, a command also reaches the alarm's prediction, as it does from the command line.
    const both = kind === "limit" && ["acknowledge", "unshelve"].includes(command);
    const order = JSON.stringify({ command, ...key, kind: both ? undefined : kind });
    return element("button", { "data-key": order, "data-command": order }, text);
  };
  const [tone, word] = KINDS[kind], left = active && due(alarm, status);
  const standing = until ? `shelved until ${moment(until, status.time)}` : state.replace("returned", "returned to normal");
  const broken = kind === "limit" && status.machines[machine]?.broken_limits.find((limit) => limit.alarm === alarm.alarm);
  const silenced = !active && (alarm.holds || broken);
  const raised = alarm.raised_at && element("time", {}, `raised ${moment(alarm.raised_at, status.time)}`);
  return element(
    "li", { class: `${active ? tone : silenced ? "silenced" : ""} ${state}`, "data-key": JSON.stringify(key) },
    element("h3", {}, element("span", { class: "kind" }, word), `${machine} / ${alarm.alarm}`,
      left && element("span", { class: "due" }, `in ${lasting(left)}`)),
    element("p", {}, raised, silenced && broken ? `Still past its limit: ${broken.message}` : alarm.message),
    element(
      "div", {}, element("span", { class: "faint" }, `${standing}\n${alarm.priority} priority`),
      active && kind === "anomaly" && button("Accept as normal", "accept"),
      ["unacknowledged", "returned"].includes(state) && button("Acknowledge", "acknowledge"),
      until ? button("Unshelve", "unshelve") : button("Shelve", "shelve"),
    ),
  );
}

export function alarms(status) {
  const rows = status.alarms.slice(0, MOST_ALARMS).map((alarm) => alarmRow(alarm, status));
  const more = status.alarms.length - rows.length;
  const remark = (text) => element("li", { class: "remark" }, text);
  return [...rows, !rows.length && remark("No alarms."), more > 0 && remark(`${more} more, of less urgency.`)];
}

// Each sensor, with its value and the most pressing thing that can be said of it.
export function judged(status, name, trends) {
  const silenced = status.machines[name].broken_limits.flatMap(({ alarm, state, sensors }) => sensors.map(
    (sensor) => ({ name: sensor, tone: "silenced", words: `Past a limit: ${alarm}, ${state}`, timed: false }),
  ));
  const worries = status.alarms.filter(({ machine, active }) => active && machine === name).flatMap((alarm) => {
    const words = { limit: `In alarm: ${alarm.alarm}`, system: "No reading", shift: "Shifted", anomaly: "Unusual" };
    const left = due(alarm, status) ?? alarm.horizon_s;
    const worry = alarm.kind === "predicted"
      ? { tone: left <= SOON_FRAMES * trends.step ? "soon" : "warning", words: `${alarm.alarm} in ${lasting(left)}` }
      : { tone: KINDS[alarm.kind][0], words: words[alarm.kind] };
    return alarm.sensors.filter(({ share }, n) => !n || share >= LEAST_SHARE || alarm.kind === "limit")
      .map((sensor) => ({ ...worry, name: sensor.name, timed: alarm.kind === "predicted" }));
  }).concat(silenced).sort((a, b) => byUrgency(a, b) || b.timed - a.timed);
  return trends.sensors.map((sensor) => ({
    tone: "", words: "", ...worries.find((worry) => worry.name === sensor.name), ...sensor,
    value: reading(status.machines[name].values[sensor.name], sensor),
  }));
}

export const mostPressing = (sensors) => [...sensors].sort(byUrgency)[0];

const caption = ({ name, words, value }) => element(
  "span", { class: "caption" },
  element("span", { class: "name" }, name), element("span", { class: "words" }, words), element("b", {}, value),
);

export function detail(status, name, trends, sensor, width) {
  const { score, learned, state } = status.machines[name];
  const anomaly = status.alarms.find((each) => each.active && each.machine === name && each.alarm === "anomaly");
  const scores = {
    name: "Anomaly score", values: trends.scores, marked: trends.anomalous, tone: anomaly ? "warning" : "",
    spans: [0], // or else its noise would look like spikes
    words: anomaly?.sensors.slice(0, 3).map((each) => `${each.name} ${Math.round(100 * each.share)}%`).join(", "),
    value: score !== null ? shown(score, 3) : learned < 1 ? "learning" : state === "stopped" ? state : "none",
  };
  return [[sensor, 230], [scores, 84]].map(([series, height]) => element(
    "article", { class: series.tone }, caption(series), chart(trends, series, { width, height, past: 120, large: true }),
  ));
}

export function cards(trends, sensors, chosen) {
  // Cards keep their places, unless some must be left out: then never one that is abnormal.
  const listed = sensors.length > MOST_CARDS ? [...sensors].sort(byUrgency).slice(0, MOST_CARDS) : sensors;
  const more = sensors.length - listed.length;
  return [
    ...listed.map((sensor) => element(
      "button",
      { class: sensor.tone, "aria-pressed": sensor.name === chosen, "data-key": sensor.name, "data-sensor": sensor.name },
      caption(sensor), chart(trends, sensor, { width: 236, height: 84, past: 60 }),
    )),
    more > 0 && element("p", { class: "faint" }, `${more} more; find them by name.`),
    !sensors.length && element("p", { class: "faint" }, "No sensor has such a name."),
  ];
}
