// The pipeline as a strip of thumbnails, and its time against the frame budget.

import { byId, make, setPressed, setText } from "./dom.js";
import { milliseconds, words } from "./format.js";
import { change, isLive, on, pipelineOf, presetStages, set, setStageValue, stageEntry, stageValues, state, views } from "./state.js";

// Times waver from frame to frame, so a live loop shows their running mean, a few times a second.
const SMOOTHING = 0.15;
const TIMES_MS = 250;
const COVERED_PIXELS = 60;

const strip = byId("strip");
let cards = new Map();
let builtFor = null;
let times = {};
let timed = { settings: null, at: 0 };

export function startStrip() {
  const preset = byId("preset");
  const list = () => preset.replaceChildren(...pipelineNames().map(([value, name]) => make("option", { value }, name)));
  list();
  on("opened", list);
  preset.onchange = () =>
    change((settings) => {
      const added = settings.pipeline.operations.filter(({ kept }) => kept === undefined);
      settings.pipeline = pipelineOf(preset.value, state.opened.tunings[preset.value]?.operations);
      settings.pipeline.operations.push(...added);
    });
  for (const [id, direction] of [["earlier", -1], ["later", 1]]) {
    byId(id).onclick = () => strip.scrollBy({ left: 0.7 * direction * strip.clientWidth, behavior: "smooth" });
  }
  strip.onscroll = showHidden;
  new ResizeObserver(showHidden).observe(strip);
  strip.addEventListener("wheel", (event) => (strip.scrollLeft += event.deltaY), { passive: true });
  on("change", refresh);
  on("answer", ({ thumbnails, timings }) => {
    if (thumbnails) showThumbnails(thumbnails);
    if (timings) takeTimes(timings);
  });
  refresh();
}

/** [value, name] of each preset and open tuning. */
export const pipelineNames = () => [
  ...Object.keys(state.catalog.presets).map((name) => [name, name]),
  ...Object.values(state.opened.tunings).map(({ token, name }) => [token, name]),
];

/** Count the cards that are out of view, at either end. */
function showHidden() {
  const { left, right } = strip.getBoundingClientRect();
  const middles = [...strip.children].map((item) => item.getBoundingClientRect()).map(({ x, width }) => x + width / 2);
  // A button that shows covers one card more.
  const count = (isOut, isCovered) => (middles.some(isOut) ? middles.filter(isCovered).length : 0);
  const counts = {
    earlier: count((x) => x < left, (x) => x < left + COVERED_PIXELS),
    later: count((x) => x > right, (x) => x > right - COVERED_PIXELS),
  };
  for (const [id, count] of Object.entries(counts)) {
    byId(id).hidden = !count;
    setText(byId(id).firstElementChild, `${count} more`);
  }
}

export function selectNeighbour(step) {
  const all = views();
  set({ stage: all.at((all.indexOf(state.stage) + step) % all.length), showsPicture: false });
}

export function toggleStage(name = state.stage) {
  if (name in presetStages()) setStageValue(name, "enabled", !stageValues(name).enabled);
}

function card(view) {
  const parts = { canvas: make("canvas"), name: make("span.name"), time: make("span.time") };
  const plus = view === "operations" && make("span.plus", { "aria-hidden": "true" }, "+");
  const title = stageEntry(view)?.summary;
  const button = make("button.card", { title, onclick: () => set({ stage: view, showsPicture: false }) }, plus, Object.values(parts));
  const toggle =
    view in presetStages() &&
    make("input", { type: "checkbox", role: "switch", tabindex: -1, "aria-label": `Run ${words(view)}`, onchange: () => toggleStage(view) });
  const item = make("li", { "data-stage": view ?? "picture" }, button, toggle);
  return { ...parts, plus, button, toggle, item };
}

function refresh() {
  const { preset, stages, operations } = state.settings.pipeline;
  byId("preset").value = preset;
  if (builtFor !== views().join()) {
    builtFor = views().join();
    cards = new Map(views().map((view) => [view, cards.get(view) ?? card(view)]));
    strip.replaceChildren(...[...cards.values()].map(({ item }) => item));
    showHidden();
  }
  for (const [view, { item, button, toggle, name, plus, canvas }] of cards) {
    const isSelected = view === state.stage;
    if (isSelected && button.getAttribute("aria-pressed") === "false") item.scrollIntoView({ block: "nearest", inline: "nearest" });
    setPressed(button, isSelected);
    const chain = operations.map((operation) => operation.name).join(" → ") || "operation";
    setText(name, words(plus ? chain : (view ?? "picture")));
    if (plus) [plus.hidden, canvas.hidden] = [operations.length > 0, !operations.length];
    if (toggle) toggle.checked = stageValues(view).enabled;
    item.classList.toggle("off", Boolean(toggle) && !toggle.checked);
    item.classList.toggle("changed", view in stages);
  }
  showTimes();
}

function showThumbnails(thumbnails) {
  let picture;
  for (const [view, { canvas }] of cards) {
    // A stage that is off passes on the picture before it.
    picture = thumbnails[view ?? "picture"] ?? picture;
    if (!picture) continue;
    Object.assign(canvas, { width: picture.width, height: picture.height });
    canvas.getContext("2d").drawImage(picture, 0, 0);
  }
  for (const picture of Object.values(thumbnails)) picture.close();
}

function takeTimes(timings) {
  const { pipeline, file, rig } = state.shown.settings;
  const settings = JSON.stringify([pipeline, file, rig.camera, rig.columns]);
  const isSame = settings === timed.settings;
  if (isSame && !isLive()) return;
  const mean = ([name, seconds]) => {
    const before = isSame ? (times[name] ?? seconds) : seconds;
    // A stall, such as the first use of a kernel, should not linger in the mean.
    return [name, seconds < before / 4 ? seconds : before + SMOOTHING * (seconds - before)];
  };
  times = Object.fromEntries(Object.entries(timings).map(mean));
  if (isSame && performance.now() - timed.at < TIMES_MS) return;
  timed = { settings, at: performance.now() };
  showTimes();
}

function showTimes() {
  const total = Object.values(times).reduce((sum, seconds) => sum + seconds, 0);
  if (!total) return;
  // A still has no frame time to keep to.
  const isStill = !state.shown.rig;
  const budget = isStill ? total : state.shown.setup.capabilities.frame_seconds;
  const share = (seconds) => `${(100 * seconds) / Math.max(total, budget)}%`;
  const parts = [...cards].map(([view, { time, item }]) => {
    const seconds = times[view ?? "output"];
    const isOff = item.classList.contains("off");
    setText(time, isOff ? "off" : seconds === undefined ? "" : milliseconds(seconds));
    const part = make(view === state.stage && view ? "i.selected" : "i");
    part.hidden = !seconds;
    part.style.width = share(seconds ?? 0);
    return part;
  });
  byId("budget-parts").replaceChildren(...parts);
  byId("budget-line").style.left = share(budget);
  byId("budget").classList.toggle("over", total > budget);
  byId("budget").classList.toggle("still", isStill);
  const rest = isStill ? " to develop" : ` of the ${milliseconds(budget)} frame budget (${Math.round(1 / budget)} fps)`;
  byId("budget-text").replaceChildren(make("b", {}, milliseconds(total)), rest);
}
