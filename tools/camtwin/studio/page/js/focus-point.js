// The focus point, which lies on the sensor, while the picture may be cropped and turned.

import { clamp } from "./format.js";
import { changeRig, presetStages, stageValues, state, views } from "./state.js";

// By EXIF orientation: whether the sensor's x and y run backwards. From 5 on they also swap.
const FLIPS = { 2: [1, 0], 3: [1, 1], 4: [0, 1], 6: [0, 1], 7: [1, 1], 8: [1, 0] };

function geometry() {
  const active = (name) => (name in presetStages() && stageValues(name).enabled ? stageValues(name) : {});
  const { source: { columns, rows }, stage } = state.shown;
  const isCropped = views().indexOf(stage) >= views().indexOf("crop");
  const [x, y, width, height] = (isCropped && active("crop").box) || [0, 0, columns, rows];
  const orientation = active("orient").orientation ?? 1;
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

export const canFocus = () => !state.settings.file && Boolean(state.shown.setup?.capabilities.focus);

/** Search for focus at these fractions of the picture, or else where it last did. */
export function focusAt(point) {
  if (!canFocus()) return;
  const { start, span, flip, swap } = geometry();
  changeRig((rig) => {
    const [x, y] = point
      ? flip(swap(point)).map((share, axis) => clamp(start[axis] + share * span[axis], 0, 1))
      : [rig.focus?.x ?? 0.5, rig.focus?.y ?? 0.5];
    rig.focus = { x, y, count: (rig.focus?.count ?? 0) + 1 };
    delete rig.firmware["focus.position"];
  });
}

export function moveFocus(right, down) {
  if (!canFocus()) return;
  const { x = 0.5, y = 0.5 } = state.settings.rig.focus ?? {};
  const [across, below] = onPicture([x, y]);
  focusAt([across + right, below + down]);
}
