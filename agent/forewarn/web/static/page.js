// Polls the agent's status, and draws the view that the address names.

import { byId, keepingFocus } from "./dom.js";
import { callApi, replies, session } from "./page/api.js";
import { drawHeader } from "./page/header.js";
import { drawHealth } from "./page/health.js";
import { drawHistory } from "./page/history.js";
import { drawJournal } from "./page/journal.js";
import { currentAddress } from "./page/links.js";
import { drawOccurrence } from "./page/occurrence.js";
import { drawOverview } from "./page/overview.js";
import { byUrgency } from "./page/priority.js";
import { formatDuration } from "./words.js";

const POLL_MS = 1000, STALE_MS = 6000;
// By the id of the view's element. Each takes the status and the address's parameters.
const VIEWS = { overview: drawOverview, history: drawHistory, journal: drawJournal, alarm: drawOccurrence, health: drawHealth };

let latest = null; // { status, at }
let shownAt = null; // the `at` of the last status that was drawn without an error
let shownView = null;
let requestCount = 0;

async function refresh() {
  const requestNumber = ++requestCount;
  try {
    if (!session.user) Object.assign(session, await callApi("session", { timeoutMs: STALE_MS }));
    const status = await callApi("status", { timeoutMs: STALE_MS });
    if (requestNumber !== requestCount) return; // a later refresh has started, so this reply is old
    status.alarms.sort(byUrgency);
    latest = { status: { ...status, now: Date.parse(status.time) / 1000 }, at: Date.now() };
  } catch (error) {
    console.warn(error);
  }
  draw();
}

// An error must not end the polling, since nobody reloads a wall display.
function draw() {
  try {
    if (latest) drawLatest();
  } catch (error) {
    console.error(error);
  }
  markStale();
}

function drawLatest() {
  const address = currentAddress();
  const view = Object.hasOwn(VIEWS, address.view) ? address.view : "overview";
  if (view !== shownView) showView(view);
  keepingFocus(() => {
    drawHeader(latest.status, view);
    VIEWS[view](latest.status, address.parameters);
  });
  shownAt = latest.at;
}

function showView(view) {
  for (const id of Object.keys(VIEWS)) byId(id).hidden = id !== view;
  byId("refusal").textContent = "";
  if (shownView) document.querySelector("main").focus(); // the link that had the focus may be gone
  scrollTo(0, 0);
  shownView = view;
}

function markStale() {
  const age = shownAt ? Math.abs(Date.now() - shownAt) : Infinity; // the clock may have been set back
  const stale = age > STALE_MS;
  document.body.classList.toggle("stale", stale);
  for (const part of document.querySelectorAll("#views, main")) part.inert = stale;
  byId("stale").hidden = !stale;
  if (!stale) return;
  document.title = "Stale · Forewarn";
  byId("stale").textContent = `Stale: the agent is not answering.${shownAt ? ` What is shown is ${formatDuration(age / 1000)} old.` : ""}`;
}

addEventListener("hashchange", draw);
replies.addEventListener("query", draw);
replies.addEventListener("command", refresh);

await refresh();
setInterval(markStale, POLL_MS);
for (;;) {
  await new Promise((wake) => setTimeout(wake, POLL_MS));
  await refresh();
}
