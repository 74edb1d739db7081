// Keyboard shortcuts, and the dialog that lists them.

import { togglePicker } from "./balance.js";
import { toggleComparing } from "./compare.js";
import { byId, make } from "./dom.js";
import { openDownloads } from "./downloads.js";
import { focusAt, moveFocus } from "./focus-point.js";
import { redo, undo } from "./history.js";
import { stepFrame } from "./link.js";
import { toggleMeasuring } from "./measure-panel.js";
import { showProblem } from "./notices.js";
import { chooseFile, toggleHold } from "./sources.js";
import { set, state } from "./state.js";
import { selectNeighbour, toggleStage } from "./strip.js";
import { toggleClipping, zoomBy, zoomToFit, zoomToFull, zoomToPixels } from "./viewer.js";
import { panBy, setWipe, viewport } from "./viewport.js";

const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const NAMES = { " ": "Space", Escape: "Esc", ArrowLeft: "←", ArrowRight: "→", ArrowUp: "↑", ArrowDown: "↓" };
const PAN_PIXELS = 60;
const FOCUS_STEP = 0.06;

function arrow({ key, shiftKey }) {
  const [right, down] = ARROWS[key];
  if (shiftKey) moveFocus(right * FOCUS_STEP, down * FOCUS_STEP);
  else panBy(-right * PAN_PIXELS, -down * PAN_PIXELS);
}

const showKeys = () => byId("keys").showModal();

function goBack() {
  if (!byId("problem").hidden) showProblem(null);
  else if (state.tool === "gray") togglePicker();
  else if (state.measure) toggleMeasuring();
  else set({ stage: null });
}

const SHORTCUTS = [
  ["Hold the frame, or run again", { " ": toggleHold }],
  ["Take one more frame", { ".": stepFrame }],
  ["Focus again", { f: () => focusAt() }],
  ["Pan; with Shift, move the focus point", Object.fromEntries(Object.keys(ARROWS).map((key) => [key, arrow]))],
  ["Fit, 1:1, single pixels", { 0: zoomToFit, 1: zoomToFull, 2: zoomToPixels }],
  ["Zoom in and out", { "+": () => zoomBy(2), "-": () => zoomBy(0.5) }],
  ["Previous and next stage", { "[": () => selectNeighbour(-1), "]": () => selectNeighbour(1) }],
  ["Switch the stage on or off", { e: () => toggleStage() }],
  ["Flip between before and after", { w: () => setWipe(viewport.wipe > 0 ? 0 : 1) }],
  ["Dismiss a message, put down a tool, or go back to the picture", { Escape: goBack }],
  ["Pick a grey", { g: togglePicker }],
  ["Measure", { m: toggleMeasuring }],
  ["Compare tuning A with B", { b: toggleComparing }],
  ["Undo and redo, with or without Ctrl", { z: (event) => (event.shiftKey ? redo() : undo()), y: redo }],
  ["Mark clipping", { c: toggleClipping }],
  ["Hide or show the side panels", { p: () => document.body.classList.toggle("bare") }],
  ["Open files", { o: chooseFile }],
  ["Download", { d: openDownloads }],
  ["This list", { "?": showKeys }],
];
const ACTIONS = Object.assign({}, ...SHORTCUTS.map(([, actions]) => actions));

/** Tell whether the focused control has its own use for a key. */
function isTaken({ target, key }) {
  if (target.matches("input[type=text], select")) return key !== "Escape";
  if (target.matches("input[type=range]")) return key in ARROWS;
  return key === " " && target.matches("button, input, summary");
}

export function startKeys() {
  byId("help").onclick = showKeys;
  for (const [text, actions] of SHORTCUTS) {
    const keys = Object.keys(actions).map((key) => make("kbd", {}, NAMES[key] ?? key.toUpperCase()));
    byId("key-list").append(make("dt", {}, keys), make("dd", {}, text));
  }
  for (const dialog of document.querySelectorAll("dialog")) {
    dialog.querySelector("[data-close]").onclick = () => dialog.close();
  }
  const typedIn = new WeakSet();
  addEventListener("input", ({ target }) => target.type === "text" && typedIn.add(target));
  for (const type of ["change", "focusout"]) addEventListener(type, ({ target }) => typedIn.delete(target));
  // A clicked button would otherwise keep the Space key for itself.
  addEventListener("click", (event) => event.detail && event.target.closest("button")?.blur());
  addEventListener("keydown", (event) => {
    const key = event.key?.length === 1 ? event.key.toLowerCase() : event.key;
    const action = ACTIONS[key === "=" ? "+" : key];
    // Many keyboards need AltGr, which may be reported as Ctrl and Alt, for the brackets.
    const isBrowsers = event.metaKey || (event.ctrlKey !== event.altKey && !"[]".includes(key));
    // A field in which something has been typed has its own undo.
    const isUndo = (event.metaKey || event.ctrlKey) && !event.altKey && /^[zy]$/.test(key) && !typedIn.has(event.target);
    if (!action || event.defaultPrevented || (!isUndo && (isBrowsers || isTaken(event)))) return;
    if (document.querySelector("dialog[open]")) return;
    event.preventDefault();
    action(event);
  });
}
