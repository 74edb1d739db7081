// Zoom and pan: where each side of the picture lies on the canvas, and which part to ask for.

import { byId } from "./dom.js";
import { clamp } from "./format.js";
import { emit, state } from "./state.js";

/** CSS pixels to a pixel from which its values fit inside it. */
export const VALUES_SCALE = 40;
const LARGEST_SCALE = 96;
const MARGIN = 8;
// Asking for a little more than is visible hides the wait while panning.
const SPARE = 0.08;
const LONGEST_SIDE = 8192;

const canvas = byId("picture");

export const viewport = {
  /** CSS pixels to a pixel; null fits the picture. */
  scale: null,
  center: [0.5, 0.5],
  /** The wipe's place, as a share of the visible picture's width. */
  wipe: 0.5,
  /** The pointer's place on the canvas, or null. */
  pointer: null,
  /** The two corners of a box that is being dragged, in fractions of the picture. */
  box: null,
};

function pictureSize() {
  const { sides: { after }, draft } = state.shown;
  return after ? [after.columns * (draft || 1), after.rows * (draft || 1)] : [3, 2];
}

function fitScale() {
  const [columns, rows] = pictureSize();
  const room = (length) => Math.max(length - 2 * MARGIN, 1);
  return Math.min(room(canvas.clientWidth) / columns, room(canvas.clientHeight + MARGIN) / rows);
}

export const presentScale = () => viewport.scale ?? fitScale();

/** Return a side's {x, y, width, height} on the canvas. "before" is fitted into "after". */
export function rectangle(side = "after") {
  const [width, height] = pictureSize().map((length) => length * presentScale());
  const snapped = (value) => Math.round(value * devicePixelRatio) / devicePixelRatio;
  const start = (room, length, center) =>
    snapped(length <= room ? (room - length) / 2 : clamp(room / 2 - center * length, room - length, 0));
  const x = start(canvas.clientWidth, width, viewport.center[0]);
  const y = start(canvas.clientHeight, height, viewport.center[1]);
  const { before } = state.shown.sides;
  if (side === "after" || !before) return { x, y, width, height };
  const scale = Math.min(width / before.columns, height / before.rows);
  const inner = { width: before.columns * scale, height: before.rows * scale };
  return { x: x + (width - inner.width) / 2, y: y + (height - inner.height) / 2, ...inner };
}

/** Return the part of the canvas that the picture covers, and the wipe's x in it. */
export function visiblePart() {
  const { x, y, width, height } = rectangle();
  const [left, right] = [Math.max(x, 0), Math.min(x + width, canvas.clientWidth)];
  const [top, bottom] = [Math.max(y, 0), Math.min(y + height, canvas.clientHeight)];
  return { left, right, top, bottom, wipe: Math.round(left + viewport.wipe * (right - left)) };
}

/** Turn a place on the canvas into fractions of a side. */
export function fractions([x, y], side) {
  const place = rectangle(side);
  return [(x - place.x) / place.width, (y - place.y) / place.height];
}

export const isInside = (point) => point.every((share) => share >= 0 && share <= 1);
export const middle = () => [canvas.clientWidth / 2, canvas.clientHeight / 2];

/** Set the scale, or null to fit, keeping still what lies at a place on the canvas. */
export function zoomTo(scale, anchor = middle()) {
  const held = fractions(anchor);
  const fits = scale === null || (scale <= fitScale() && scale < 1 / devicePixelRatio);
  viewport.scale = fits ? null : Math.min(scale, LARGEST_SCALE);
  const lengths = pictureSize().map((length) => length * presentScale());
  viewport.center = held.map((share, axis) => share + (middle()[axis] - anchor[axis]) / lengths[axis]);
  emit("view");
}

export function panBy(right, down) {
  const [x, y] = middle();
  viewport.center = fractions([x - right, y - down]);
  emit("view");
}

export function setWipe(share) {
  viewport.wipe = clamp(share, 0, 1);
  emit("view");
}

function region(side) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const within = (point) => fractions(point, side).map((share) => clamp(share, 0, 1));
  const [left, top] = within([-SPARE * width, -SPARE * height]);
  const [right, bottom] = within([(1 + SPARE) * width, (1 + SPARE) * height]);
  const columns = Math.round((right - left) * rectangle(side).width * devicePixelRatio);
  const pointer = viewport.pointer && fractions(viewport.pointer, side);
  return {
    left,
    top,
    right,
    bottom,
    screen_columns: clamp(columns, 1, LONGEST_SIDE),
    pointer: pointer && isInside(pointer) ? pointer : null,
  };
}

export const requestedView = () => ({
  stage: state.stage,
  before: region("before"),
  after: region("after"),
  clipping: state.clipping,
  values: presentScale() >= VALUES_SCALE,
  picture: state.showsPicture,
  against: state.against,
  measure: state.measure?.area || state.measure?.kind === "chart" ? state.measure : null,
});
