// Polls the agent, keeps the page up to date, and sends the operator's commands.

import { fill } from "./dom.js";
import * as views from "./views.js";
import { lasting, toDay, toSecond } from "./words.js";

const POLL_MS = 1000, STALE_MS = 6000;
const TRENDS_MS = 15000; // trends change with each frame, and also with a set-point or a reload

const $ = (id) => document.getElementById(id);
let chosenSensor = null; // until one is tapped, the most pressing is shown
let shown = null; // { status, machine, trends, trendsAt, at }
let asked = 0;

async function call(path, body) {
  const post = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const address = new URL(path, location.origin + location.pathname); // without any user:password@
  const response = await fetch(address, { signal: AbortSignal.timeout(STALE_MS), ...(body ? post : {}) });
  const reply = await response.json();
  if (!response.ok) throw new Error(reply.error);
  return reply;
}

async function refresh() {
  const turn = ++asked, at = Date.now();
  try {
    const status = await call("api/status");
    const names = Object.keys(status.machines);
    const machine = names.find((name) => location.hash === `#${encodeURIComponent(name)}`) ?? names[0];
    const current = shown?.machine === machine && at - shown.trendsAt < TRENDS_MS
      && shown.status.machines[machine].frame === status.machines[machine].frame;
    const trends = current ? shown.trends : await call(`api/trends?machine=${encodeURIComponent(machine)}`);
    if (turn !== asked) return; // a later question has overtaken this one
    shown = { status, machine, trends, trendsAt: current ? shown.trendsAt : at, at: Date.now() };
    draw();
  } catch (error) {
    console.warn(error);
  }
  markStale();
}

function draw() {
  if (!shown) return;
  const { status, machine, trends } = shown;
  const sensors = views.judged(status, machine, trends);
  const sensor = sensors.find(({ name }) => name === chosenSensor) ?? views.mostPressing(sensors);
  const wanted = $("filter").value.trim().toLowerCase();
  const active = status.alarms.filter((alarm) => alarm.active).length;
  const now = new Date(status.time);
  document.title = `${active ? `(${active}) ` : ""}${status.agent} · Forewarn`;
  $("agent").textContent = status.agent;
  $("count").textContent = status.alarms.length ? `${active} of ${status.alarms.length} active` : "";
  $("clock").textContent = `${toDay(now)}, ${toSecond(now)}`;
  fill($("health"), views.health(status));
  fill($("machines"), views.machines(status, machine));
  fill($("alarms"), views.alarms(status));
  fill($("detail"), views.detail(status, machine, trends, sensor, $("detail").clientWidth - 24));
  fill($("sensors"), views.cards(trends, sensors.filter(({ name }) => name.toLowerCase().includes(wanted)), chosenSensor));
}

function markStale() {
  const age = shown ? Date.now() - shown.at : Infinity, stale = age > STALE_MS;
  document.body.classList.toggle("stale", stale);
  for (const part of document.querySelectorAll("nav, main")) part.inert = stale;
  $("stale").hidden = !stale;
  if (!stale) return;
  document.title = "Stale · Forewarn";
  $("stale").textContent = `Stale: the agent is not answering.${shown ? ` What is shown is ${lasting(age / 1000)} old.` : ""}`;
}

async function obey(order) {
  const question = `Take the present behaviour of ${order.machine} as normal from now on?`;
  if (order.command === "accept" && !confirm(question)) return;
  try {
    await call("api/commands", { ...order, duration: $("shelf").value });
    $("refusal").textContent = "";
  } catch (error) {
    $("refusal").textContent = `Not done: ${error.message}`;
  }
  await refresh();
}

document.onclick = ({ target }) => {
  const { command, machine, sensor } = target.closest("button")?.dataset ?? {};
  if (command) obey(JSON.parse(command));
  if (machine) location.hash = encodeURIComponent(machine);
  if (sensor) {
    chosenSensor = sensor === chosenSensor ? null : sensor;
    draw();
    $("detail").scrollIntoView({ block: "nearest" });
  }
};
window.onhashchange = refresh;
window.onresize = $("filter").oninput = draw;

await refresh();
setInterval(markStale, POLL_MS);
for (;;) {
  await new Promise((wake) => setTimeout(wake, POLL_MS));
  await refresh();
}
