// The viewer's toolbar and wipe, and what the pointer does on the picture.

import { pickGray } from "./balance.js";
import { byId, setPressed, setText } from "./dom.js";
import { focusAt } from "./focus-point.js";
import { capitalized, size, words } from "./format.js";
import { areaBetween } from "./geometry.js";
import { keepPatches, paint } from "./painter.js";
import { emit, on, set, state } from "./state.js";
import {
  VALUES_SCALE, fractions, isInside, middle, panBy, presentScale, setWipe, viewport, visiblePart, zoomTo,
} from "./viewport.js";

const DRAG_PIXELS = 4;
const PICKED_PIXELS = 5;
const canvas = byId("picture");
const wipe = byId("wipe");

export const zoomToFit = () => zoomTo(null);
export const zoomToFull = () => zoomTo(1 / devicePixelRatio, viewport.pointer ?? middle());
export const zoomToPixels = () => zoomTo(1.2 * VALUES_SCALE, viewport.pointer ?? middle());
export const zoomBy = (factor) => zoomTo(presentScale() * factor, viewport.pointer ?? middle());
export const toggleClipping = () => set({ clipping: !state.clipping });

export function startViewer() {
  byId("zoom-fit").onclick = zoomToFit;
  byId("zoom-full").onclick = zoomToFull;
  byId("zoom-pixels").onclick = zoomToPixels;
  byId("clipping").onclick = toggleClipping;
  byId("show-stage").onclick = () => set({ showsPicture: false });
  byId("show-picture").onclick = () => set({ showsPicture: true });
  followPointer();
  followWipe();
  new ResizeObserver(() => emit("view")).observe(canvas);
  on("change", () => {
    setPressed(byId("clipping"), state.clipping);
    byId("show").hidden = !state.stage || Boolean(state.against);
    setPressed(byId("show-stage"), !state.showsPicture);
    setPressed(byId("show-picture"), state.showsPicture);
    canvas.classList.toggle("picking", state.tool === "gray");
    redraw();
  });
  on("view", redraw);
  on("answer", (answer) => {
    keepPatches(answer);
    redraw();
  });
}

let isQueued = false;

function redraw() {
  if (isQueued) return;
  isQueued = true;
  requestAnimationFrame(() => {
    isQueued = false;
    paint();
    if (state.shown.sides.after) describe();
  });
}

function describe() {
  const { stage, draft, source, comparing, sides: { before, after } } = state.shown;
  const zoom = presentScale() * devicePixelRatio;
  const facts = draft ? ["quick preview"] : [`${size(after)} px`, after.unit];
  setText(byId("view-title"), comparing ? "A against B" : stage ? capitalized(words(stage)) : source.file ? "Picture" : "Viewfinder");
  setText(byId("view-facts"), (byId("view-facts").title = facts.join(" · ")));
  setText(byId("zoom"), `${Math.round(100 * zoom)} %`);
  setPressed(byId("zoom-fit"), viewport.scale === null);
  setPressed(byId("zoom-full"), viewport.scale !== null && Math.abs(zoom - 1) < 1e-6);
  setPressed(byId("zoom-pixels"), viewport.scale >= VALUES_SCALE);
  const { top, bottom, wipe: left } = visiblePart();
  wipe.hidden = !before;
  setText(wipe.querySelector(".before"), comparing ? "A" : "Before");
  setText(wipe.querySelector(".after"), comparing ? "B" : "After");
  wipe.setAttribute("aria-valuenow", Math.round(100 * viewport.wipe));
  Object.assign(wipe.style, { left: `${left}px`, top: `${top}px`, height: `${bottom - top}px` });
}

function placeOf({ clientX, clientY }) {
  const { left, top } = canvas.getBoundingClientRect();
  return [clientX - left, clientY - top];
}

function followPointer() {
  let held = null;
  let isMarking = false;
  canvas.onpointerdown = (event) => {
    if (event.button !== 0) return;
    held = placeOf(event);
    isMarking = Boolean(state.tool) && !event.shiftKey;
    canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointermove = (event) => {
    const [x, y] = (viewport.pointer = placeOf(event));
    const isDrag = held && Math.hypot(x - held[0], y - held[1]) > DRAG_PIXELS;
    if (isDrag && isMarking) viewport.box = [fractions(held), fractions([x, y])];
    else if (isDrag) canvas.classList.add("panning");
    if (!canvas.classList.contains("panning")) return emit("view");
    panBy(x - held[0], y - held[1]);
    held = [x, y];
  };
  canvas.onpointerup = canvas.onpointercancel = (event) => {
    const point = fractions(placeOf(event));
    const isClick = held && event.type === "pointerup" && !canvas.classList.contains("panning");
    if (isClick && isMarking) mark(viewport.box, held);
    else if (isClick && isInside(point)) focusAt(point);
    held = viewport.box = null;
    redraw();
    canvas.classList.remove("panning");
  };
  canvas.onpointerleave = () => {
    viewport.pointer = null;
    emit("view");
  };
  const turnWheel = (event) => {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
    zoomTo(presentScale() * 2 ** (-pixels / 240), placeOf(event));
  };
  byId("viewer").addEventListener("wheel", turnWheel, { passive: false });
}

/** Hand a dragged box to the tool. For the grey picker, a click is a small one. */
function mark(box, [x, y]) {
  if (state.tool !== "gray") return box && set({ measure: { ...state.measure, area: areaBetween(...box) } });
  const around = [-PICKED_PIXELS, PICKED_PIXELS].map((offset) => fractions([x + offset, y + offset]));
  if (box || isInside(fractions([x, y]))) pickGray(areaBetween(...(box ?? around)));
}

function followWipe() {
  wipe.onpointerdown = (event) => wipe.setPointerCapture(event.pointerId);
  wipe.onpointermove = (event) => {
    const { left, right } = visiblePart();
    if (wipe.hasPointerCapture(event.pointerId)) setWipe((placeOf(event)[0] - left) / (right - left));
  };
  wipe.onkeydown = (event) => {
    const move = { ArrowLeft: -0.02, ArrowRight: 0.02, Home: -1, End: 1 }[event.key];
    if (!move) return;
    event.preventDefault();
    setWipe(viewport.wipe + move);
  };
}
