// Draws the picture: both sides of the wipe, pixel values, the focus window and what is measured.

import { byId, strokeLine, surface, theme } from "./dom.js";
import { canFocus } from "./focus-point.js";
import { pixelValue } from "./format.js";
import { onPicture } from "./geometry.js";
import { measured } from "./measure-panel.js";
import { state } from "./state.js";
import { VALUES_SCALE, rectangle, viewport, visiblePart } from "./viewport.js";

const INKS = { R: "#ffb4ab", G: "#b5f2c4", B: "#b4d0ff" };
const FOCUS_COLORS = { focused: "good", failed: "bad", scanning: "accent", waiting: "accent" };

// Each side's newest patch, and its last whole picture, which fills the gaps while panning.
const kept = { before: {}, after: {} };
let subject = null;

/** Take over an answer's pictures, and free those that they replace. */
export function keepPatches({ sides, stage, source, comparing }) {
  const isNew = subject !== (subject = `${stage} ${comparing} ${source.file} ${state.shown.settings.rig.scene}`);
  for (const [name, side] of Object.entries(sides)) {
    if (!side.picture) continue;
    const { patch, whole } = kept[name];
    const isWhole = side.place[2] === 1 && side.place[3] === 1;
    kept[name] = { patch: side, whole: isWhole ? side : isNew ? null : whole };
    for (const old of [patch, whole]) if (old !== kept[name].whole) old?.picture.close();
  }
}

export function paint() {
  const { pen, width, height } = surface(byId("picture"));
  const { before, after } = state.shown.sides;
  if (!after) return;
  const split = before ? visiblePart().wipe : 0;
  if (before) paintSide(pen, "before", [0, 0, split, height]);
  paintSide(pen, "after", [split, 0, width - split, height]);
  if (state.tool) paintMeasured(pen);
  else if (canFocus() && state.shown.rig) paintFocusWindow(pen, state.shown.rig);
}

function paintMeasured(pen) {
  const { x, y, width, height } = rectangle();
  const outline = (corners, color) => {
    const points = [...corners, corners[0]].map(([right, below]) => [x + right * width, y + below * height]);
    strokeLine(pen, points, "#0008", { width: 3 });
    strokeLine(pen, points, theme(color), { width: 1.25 });
  };
  const area = state.measure?.area;
  const box = viewport.box ?? (area && [area.slice(0, 2), area.slice(2)].map(onPicture));
  if (box) outline([box[0], [box[1][0], box[0][1]], box[1], [box[0][0], box[1][1]]], "accent");
  for (const corners of measured()?.after.outlines ?? []) outline(corners.map(onPicture), "text");
}

function paintSide(pen, name, clip) {
  const { x, y, width, height } = rectangle(name);
  const { patch, whole } = kept[name];
  pen.save();
  pen.beginPath();
  pen.rect(...clip);
  pen.clip();
  for (const { picture, place } of new Set([whole ?? patch, patch])) {
    const target = [x + place[0] * width, y + place[1] * height, place[2] * width, place[3] * height];
    const magnification = (target[2] * devicePixelRatio) / picture.width;
    pen.imageSmoothingEnabled = magnification < 2.5;
    pen.imageSmoothingQuality = magnification < 0.6 ? "high" : "low";
    pen.drawImage(picture, ...target);
  }
  const cell = width / patch.columns;
  if (patch.pixels && cell >= VALUES_SCALE - 0.5) paintValues(pen, patch.pixels, x, y, cell, clip);
  pen.restore();
}

function paintValues(pen, { top, left, values, colors, filters }, x, y, cell, clip) {
  const size = Math.min(cell / 4.6, 13);
  Object.assign(pen, { font: `${size}px ${theme("mono")}`, textAlign: "center", textBaseline: "middle" });
  Object.assign(pen, { strokeStyle: "#0003", lineWidth: 1 });
  values.forEach((row, down) => row.forEach((channels, across) => {
    const [cellX, cellY] = [x + (left + across) * cell, y + (top + down) * cell];
    if (cellX + cell < clip[0] || cellX > clip[0] + clip[2]) return;
    const [middleX, first] = [cellX + cell / 2, cellY + (cell - channels.length * (size + 1)) / 2];
    pen.strokeRect(cellX, cellY, cell, cell);
    pen.fillStyle = "#0009";
    pen.fillRect(middleX - 1.85 * size, first - 1, 3.7 * size, channels.length * (size + 1) + 2);
    channels.forEach((value, channel) => {
      pen.fillStyle = INKS[colors[filters ? filters[down][across] : channel]] ?? "#fff";
      pen.fillText(pixelValue(value), middleX, first + (channel + 0.55) * (size + 1));
    });
  }));
}

function paintFocusWindow(pen, { window: [left, top, across, down], focus_state: focus }) {
  const { x, y, width, height } = rectangle();
  const [[x0, y0], [x1, y1]] = [[left, top], [left + across, top + down]]
    .map(onPicture)
    .map(([right, below]) => [x + right * width, y + below * height]);
  const arm = Math.min(14, Math.abs(x1 - x0) / 3);
  for (const [cornerX, otherX] of [[x0, x1], [x1, x0]]) {
    for (const [cornerY, otherY] of [[y0, y1], [y1, y0]]) {
      const corner = [
        [cornerX + arm * Math.sign(otherX - cornerX), cornerY],
        [cornerX, cornerY],
        [cornerX, cornerY + arm * Math.sign(otherY - cornerY)],
      ];
      strokeLine(pen, corner, "#0009", { width: 4 });
      strokeLine(pen, corner, theme(FOCUS_COLORS[focus] ?? "text"), { width: 2 });
    }
  }
}
