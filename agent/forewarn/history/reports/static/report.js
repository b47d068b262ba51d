// Adds the charts to a report. An episode's are made when it is first opened.

import { drawPlot } from "./plots.js";
import { drawTimeline } from "./timeline.js";

const reportData = JSON.parse(document.getElementById("data").textContent);

function drawOpenPlots() {
  for (const area of document.querySelectorAll("[data-plot]:empty")) {
    if (!area.closest("details:not([open])")) drawPlot(area, reportData.plots[area.dataset.plot]);
  }
}

function showEpisode(id) {
  const episode = document.getElementById(id);
  for (let fold = episode; fold; fold = fold.parentElement.closest("details")) fold.open = true;
  drawOpenPlots();
  episode.scrollIntoView();
  episode.firstChild.focus({ preventScroll: true });
}

if (reportData.timeline) drawTimeline(document.getElementById("timeline"), reportData.timeline, showEpisode);
drawOpenPlots();
document.addEventListener("toggle", drawOpenPlots, { capture: true });
for (const link of document.querySelectorAll("#verdict a")) {
  link.onclick = () => showEpisode(link.hash.slice(1));
}
