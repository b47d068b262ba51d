// Polls the agent, keeps the page up to date, and sends the operator's commands.

import { updateChildren } from "./dom.js";
import * as views from "./views.js";
import { formatDuration, toDay, toSecond } from "./words.js";

const POLL_MS = 1000, STALE_MS = 6000;
// Trends are fetched at each new frame, and at least this often, since a set-point or a reload
// also changes them.
const TRENDS_MS = 15000;

const $ = (id) => document.getElementById(id);
let chosenSensor = null; // until a sensor is tapped, the most urgent is shown
let latest = null; // { status, machine, trends, at }
let requestCount = 0;

async function callApi(path, body) {
  const post = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const address = new URL(path, location.origin + location.pathname); // without any user:password@
  const response = await fetch(address, { signal: AbortSignal.timeout(STALE_MS), ...(body ? post : {}) });
  const reply = await response.json();
  if (!response.ok) throw new Error(reply.error);
  return reply;
}

async function refresh() {
  const requestNumber = ++requestCount, at = Date.now();
  try {
    const status = await callApi("api/status");
    const names = Object.keys(status.machines);
    const machine = names.find((name) => location.hash === `#${encodeURIComponent(name)}`) ?? names[0];
    const trendsAreCurrent = latest?.machine === machine && at - latest.trends.fetchedAt < TRENDS_MS
      && latest.status.machines[machine].frame === status.machines[machine].frame;
    const trends = trendsAreCurrent ? latest.trends
      : { ...await callApi(`api/trends?machine=${encodeURIComponent(machine)}`), fetchedAt: at };
    if (requestNumber !== requestCount) return; // a later refresh has started, so this reply is old
    latest = { status, machine, trends, at: Date.now() };
    draw();
  } catch (error) {
    console.warn(error);
  }
  markStale();
}

function draw() {
  if (!latest) return;
  const { status, machine, trends } = latest;
  const sensors = views.sensorStates(status, machine, trends);
  const sensor = sensors.find(({ name }) => name === chosenSensor) ?? views.mostUrgent(sensors);
  const filterText = $("filter").value.trim().toLowerCase();
  const active = status.alarms.filter((alarm) => alarm.active).length;
  const now = new Date(status.time);
  document.title = `${active ? `(${active}) ` : ""}${status.agent} · Forewarn`;
  $("agent").textContent = status.agent;
  $("count").textContent = status.alarms.length ? `${active} of ${status.alarms.length} active` : "";
  $("clock").textContent = `${toDay(now)}, ${toSecond(now)}`;
  updateChildren($("health"), views.healthItems(status));
  updateChildren($("machines"), views.machineButtons(status, machine));
  updateChildren($("alarms"), views.alarmRows(status));
  updateChildren($("detail"), views.detailCharts(status, machine, trends, sensor));
  updateChildren($("sensors"), views.sensorCards(trends, sensors.filter(({ name }) => name.toLowerCase().includes(filterText)), chosenSensor));
}

function markStale() {
  const age = latest ? Date.now() - latest.at : Infinity, stale = age > STALE_MS;
  document.body.classList.toggle("stale", stale);
  for (const part of document.querySelectorAll("nav, main")) part.inert = stale;
  $("stale").hidden = !stale;
  if (!stale) return;
  document.title = "Stale · Forewarn";
  $("stale").textContent = `Stale: the agent is not answering.${latest ? ` What is shown is ${formatDuration(age / 1000)} old.` : ""}`;
}

async function sendCommand(request) {
  const question = `Take the present behaviour of ${request.machine} as normal from now on?`;
  if (request.command === "accept" && !confirm(question)) return;
  try {
    await callApi("api/commands", { ...request, duration: $("shelf").value });
    $("refusal").textContent = "";
  } catch (error) {
    $("refusal").textContent = `Not done: ${error.message}`;
  }
  await refresh();
}

document.onclick = ({ target }) => {
  const { command, machine, sensor } = target.closest("button")?.dataset ?? {};
  if (command) sendCommand(JSON.parse(command));
  if (machine) location.hash = encodeURIComponent(machine);
  if (sensor) {
    chosenSensor = sensor === chosenSensor ? null : sensor;
    draw();
    $("detail").scrollIntoView({ block: "nearest" });
  }
};
window.onhashchange = refresh;
$("filter").oninput = draw;

await refresh();
setInterval(markStale, POLL_MS);
for (;;) {
  await new Promise((wake) => setTimeout(wake, POLL_MS));
  await refresh();
}
