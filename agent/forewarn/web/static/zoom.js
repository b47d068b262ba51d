// The visible range that several charts share, and the drags, buttons and keys that change it.

import { element } from "./dom.js";

const MIN_VISIBLE_FRAMES = 10;
const ZOOM_FACTOR = 2;
const PAN_SHARE = 0.4; // of the visible range, so that most of what was seen stays in view
const MIN_DRAG_PIXELS = 6; // a shorter drag is a click
let zoomCount = 0;

// It sends the event "change" whenever its range has changed.
export class Zoom extends EventTarget {
  key = `zoom-${++zoomCount}`; // tells the charts that share a cursor

  constructor(whole) {
    super();
    this.whole = this.range = whole;
  }

  // Shows this range, or the nearest that is allowed.
  show(from, to) {
    const [first, last] = this.whole;
    const width = Math.min(Math.max(to - from, MIN_VISIBLE_FRAMES), last - first);
    const left = Math.min(Math.max((from + to - width) / 2, first), last - width);
    this.range = [left, left + width];
    this.dispatchEvent(new Event("change"));
  }

  scale(factor) {
    const [from, to] = this.range, change = ((to - from) * (1 / factor - 1)) / 2;
    this.show(from - change, to + change);
  }

  pan(share) {
    const [from, to] = this.range;
    this.show(...this.range.map((edge) => edge + share * (to - from)));
  }

  reset() {
    this.show(...this.whole);
  }
}

// Lets a mouse or a finger select the range to show. `onClick` takes a point { left, top }.
export function dragToZoom(plot, zoom, onClick) {
  const { over } = plot;
  let start = null;
  const select = (from, to) => plot.setSelect({ left: Math.min(from, to), width: Math.abs(to - from), top: 0, height: over.clientHeight }, false);
  const within = ({ offsetX }) => Math.min(Math.max(offsetX, 0), over.clientWidth);
  over.style.touchAction = "pan-y pinch-zoom";
  over.onpointerdown = (event) => {
    if (event.button) return;
    start = within(event);
    over.setPointerCapture(event.pointerId);
  };
  over.onpointermove = (event) => start !== null && select(start, within(event));
  over.onpointerup = (event) => {
    if (start === null) return;
    const ends = [start, within(event)].sort((a, b) => a - b);
    if (ends[1] - ends[0] < MIN_DRAG_PIXELS) onClick({ left: start, top: event.offsetY });
    else zoom.show(...ends.map((pixel) => plot.posToVal(pixel, "x")));
  };
  over.onlostpointercapture = () => {
    start = null;
    select(0, 0);
  };
  over.ondblclick = () => zoom.reset();
}

// Returns the buttons of a zoom. Their keys work while the focus is within `area`.
export function zoomControls(zoom, area) {
  const actions = [
    { name: "Zoom in", text: "+", keys: ["+", "="], run: () => zoom.scale(ZOOM_FACTOR) },
    { name: "Zoom out", text: "−", keys: ["-"], run: () => zoom.scale(1 / ZOOM_FACTOR) },
    { name: "Earlier", text: "←", keys: ["ArrowLeft"], run: () => zoom.pan(-PAN_SHARE) },
    { name: "Later", text: "→", keys: ["ArrowRight"], run: () => zoom.pan(PAN_SHARE) },
    { name: "Reset", text: "Reset", keys: ["0", "Escape"], run: () => zoom.reset() },
  ];
  area.tabIndex = 0;
  area.addEventListener("keydown", (event) => {
    const action = actions.find(({ keys }) => keys.includes(event.key));
    if (!action || event.ctrlKey || event.metaKey || event.altKey || event.target.matches("select, input")) return;
    event.preventDefault();
    action.run();
  });
  const buttons = actions.map(({ name, text, keys, run }) => Object.assign(
    element("button", { "aria-label": name, title: `${name} (${keys[0]})` }, text), { onclick: run },
  ));
  return element("span", { class: "zoom", role: "group", "aria-label": "Zoom" }, ...buttons);
}
