// Polls the agent and draws what it says. All text goes in as text nodes, never as markup.

import { chart, lasting, shown } from "./charts.js";

const POLL_MS = 2000, STALE_MS = 7000, MOST_CHARTS = 48;
const SOON_FRAMES = 5;
const TONES = { limit: "alarm", predicted: "warning", anomaly: "warning", shift: "warning", system: "fault" };
const STATE_TONES = { alarm: "alarm", warning: "warning", "no data": "fault" };
const URGENCY = ["alarm", "soon", "warning", "fault", ""];

const $ = (id) => document.getElementById(id);
let heard = null, selected = decodeURIComponent(location.hash.slice(1));

function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.filter(Boolean));
  return node;
}

// Leaves the page alone when nothing differs, so that a button is not swapped under a finger.
function fill(id, children) {
  const fresh = element("div", {}, ...children);
  if (fresh.innerHTML !== $(id).innerHTML) $(id).replaceChildren(...fresh.children);
}

async function call(path, body) {
  const post = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const address = new URL(path, location.origin + location.pathname); // without any user:password@
  const response = await fetch(address, { signal: AbortSignal.timeout(STALE_MS), ...(body ? post : {}) });
  const reply = await response.json();
  if (!response.ok) throw new Error(reply.error);
  return reply;
}

function action(label, command, { machine, alarm, kind }) {
  const onclick = async () => {
    try {
      await call("api/commands", { command, machine, alarm, kind, duration: $("shelf").value });
      $("refusal").textContent = "";
    } catch (error) {
      $("refusal").textContent = `Not done: ${error.message}`;
    }
    refresh();
  };
  return element("button", { onclick }, label);
}

function drawHealth({ devices, broker, backlog }) {
  const item = (text, bad) => element("li", { className: bad ? "fault" : "" }, text);
  const lost = Object.entries(devices).filter(([, device]) => device.problem);
  const total = Object.keys(devices).length;
  fill("health", [
    item(`Devices: ${total - lost.length} of ${total} answering`, lost.length),
    ...lost.slice(0, 3).map(([name, device]) => item(`${name}: ${device.problem}`, true)),
    item(`Broker: ${broker ? broker.problem ?? "connected" : "none"}`, broker?.problem),
    broker && item(`Unsent: ${backlog.events} events, ${backlog.frames} frames`, broker.problem && backlog.events),
  ]);
}

function drawMachines(machines) {
  fill("machines", Object.entries(machines).map(([name, { state, learned }]) => {
    const onclick = () => {
      selected = name;
      location.hash = encodeURIComponent(name);
      refresh();
    };
    const progress = learned < 1 ? `${state === "learning" ? "" : ", learning"} ${Math.floor(100 * learned)}%` : "";
    return element(
      "button", { onclick, className: STATE_TONES[state] ?? "", ariaPressed: String(name === selected) },
      element("b", {}, name), element("span", {}, state + progress),
      learned < 1 && element("progress", { value: learned }),
    );
  }));
}

function drawAlarms(alarms) {
  const local = (time) => new Date(time).toLocaleString();
  const rows = alarms.map((alarm) => {
    const state = alarm.until ? `shelved until ${local(alarm.until)}` : alarm.state.replace("returned", "returned to normal");
    return element(
      "li", { className: alarm.active ? TONES[alarm.kind] : "" },
      element(
        "div", { className: "what" },
        element("b", {}, `${alarm.machine} / ${alarm.alarm}: `), alarm.message,
        element("small", {}, [alarm.kind, `${alarm.priority} priority`, state, local(alarm.time)].join(" · ")),
      ),
      alarm.active && alarm.kind === "anomaly" && action("Accept as normal", "accept", alarm),
      ["unacknowledged", "returned"].includes(alarm.state) && action("Acknowledge", "acknowledge", alarm),
      alarm.until ? action("Unshelve", "unshelve", alarm) : action("Shelve", "shelve", alarm),
    );
  });
  fill("alarms", rows.length ? rows : [element("li", {}, "No alarms.")]);
}

// The most pressing thing that can be said of a sensor, as [tone, words].
function concern(name, alarms, trends) {
  const concerns = alarms.filter(({ sensors }) => sensors.some((sensor) => sensor.name === name)).map((alarm) => {
    if (alarm.kind !== "predicted") {
      const words = { limit: `In alarm: ${alarm.alarm}`, system: "No reading", shift: "Shifted" };
      return [TONES[alarm.kind], words[alarm.kind] ?? "Unusual"];
    }
    const due = trends.predicted[alarm.alarm] ?? alarm.horizon_s;
    return [due <= SOON_FRAMES * trends.step ? "soon" : "warning", `${alarm.alarm} expected in ${lasting(due)}`];
  });
  return concerns.sort(([a], [b]) => URGENCY.indexOf(a) - URGENCY.indexOf(b))[0] ?? ["", ""];
}

function card(trends, series, value, [tone, words]) {
  return element(
    "article", { className: tone },
    element("h3", {}, element("span", {}, series.name), element("span", {}, value)),
    element("small", {}, words), chart(trends, series),
  );
}

function drawTrends(trends, machine, alarms) {
  const anomaly = alarms.find(({ alarm }) => alarm === "anomaly");
  const culprits = anomaly?.sensors.map(({ name, share }) => `${name} ${Math.round(100 * share)}%`).join(", ");
  const score = card(
    trends, { name: "Anomaly score", values: trends.scores },
    machine.score === null ? (machine.learned < 1 ? "learning" : "none") : shown(machine.score, 3),
    anomaly ? ["warning", culprits] : ["", ""],
  );
  const wanted = $("filter").value.toLowerCase();
  const sensors = trends.sensors.filter(({ name }) => name.toLowerCase().includes(wanted))
    .map((sensor) => [sensor, concern(sensor.name, alarms, trends)]);
  // Cards keep their places, unless some must be left out: then never one that is abnormal.
  if (sensors.length > MOST_CHARTS) sensors.sort(([, [a]], [, [b]]) => URGENCY.indexOf(a) - URGENCY.indexOf(b));
  const cards = sensors.slice(0, MOST_CHARTS).map(([sensor, worry]) => {
    const value = machine.values[sensor.name];
    return card(trends, sensor, value === null ? "no value" : `${shown(value, 5)} ${sensor.unit}`, worry);
  });
  const hidden = sensors.length - cards.length;
  fill("trends", [score, ...cards, hidden > 0 && element("p", { className: "key" }, `${hidden} more; find them by name.`)]);
}

async function refresh() {
  try {
    const status = await call("api/status");
    if (!Object.hasOwn(status.machines, selected)) [selected] = Object.keys(status.machines);
    const drawn = selected;
    const trends = await call(`api/trends/${encodeURIComponent(drawn)}`);
    const active = status.alarms.filter((alarm) => alarm.active);
    document.title = `${active.length ? `(${active.length}) ` : ""}${status.agent} · Forewarn`;
    $("agent").textContent = status.agent;
    $("clock").textContent = new Date(status.time).toLocaleString();
    drawHealth(status);
    drawMachines(status.machines);
    drawAlarms(status.alarms);
    drawTrends(trends, status.machines[drawn], active.filter(({ machine }) => machine === drawn));
    heard = Date.now();
  } catch (error) {
    console.warn(error);
  }
  markStale();
}

function markStale() {
  const stale = heard === null || Date.now() - heard > STALE_MS;
  document.body.classList.toggle("stale", stale);
  $("stale").hidden = !stale;
  const age = heard === null ? "" : ` What is shown is ${lasting((Date.now() - heard) / 1000)} old.`;
  $("stale").textContent = stale ? `Stale: the agent is not answering.${age}` : "";
}

$("filter").oninput = refresh;
await refresh();
setInterval(markStale, 1000);
for (;;) {
  await new Promise((wake) => setTimeout(wake, POLL_MS));
  await refresh();
}
