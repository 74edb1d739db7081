// Places lie on the sensor, while the picture may be cropped and turned.

import { clamp } from "./format.js";
import { inUse, presetStages, stageValues, state, views } from "./state.js";

// By EXIF orientation: whether the sensor's x and y run backwards. From 5 on they also swap.
const FLIPS = { 2: [1, 0], 3: [1, 1], 4: [0, 1], 6: [0, 1], 7: [1, 1], 8: [1, 0] };

function geometry() {
  const active = (name, key) => {
    if (!(name in presetStages() && stageValues(name).enabled)) return null;
    const value = stageValues(name)[key];
    return value?.gain || value?.kelvin ? inUse(name, key) : (value ?? inUse(name, key));
  };
  const { source: { columns, rows }, stage } = state.shown;
  const isCropped = views().indexOf(stage) >= views().indexOf("crop");
  const [x, y, width, height] = (isCropped && active("crop", "box")) || [0, 0, columns, rows];
  const orientation = active("orient", "orientation") ?? 1;
  return {
    start: [x / columns, y / rows],
    span: [width / columns, height / rows],
    flip: (point) => point.map((share, axis) => (FLIPS[orientation]?.[axis] ? 1 - share : share)),
    swap: ([first, second]) => (orientation > 4 ? [second, first] : [first, second]),
  };
}

/** Turn fractions of the sensor into fractions of the picture. */
export function onPicture(point) {
  const { start, span, flip, swap } = geometry();
  return swap(flip(point.map((share, axis) => (share - start[axis]) / span[axis])));
}

/** Turn fractions of the picture into fractions of the sensor. */
export function onSensor(point) {
  const { start, span, flip, swap } = geometry();
  return flip(swap(point)).map((share, axis) => clamp(start[axis] + clamp(share, 0, 1) * span[axis], 0, 1));
}

/** Return the sensor's [left, top, right, bottom] between two corners in fractions of the picture. */
export function areaBetween(first, second) {
  const [[x0, y0], [x1, y1]] = [first, second].map(onSensor);
  return [Math.min(x0, x1), Math.min(y0, y1), Math.max(x0, x1), Math.max(y0, y1)];
}
