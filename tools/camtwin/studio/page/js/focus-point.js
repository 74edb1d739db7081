// The focus point.

import { onPicture, onSensor } from "./geometry.js";
import { changeRig, state } from "./state.js";

export const canFocus = () => !state.settings.file && Boolean(state.shown.setup?.capabilities.focus);

/** Search for focus at these fractions of the picture, or else where it last did. */
export function focusAt(point) {
  if (!canFocus()) return;
  changeRig((rig) => {
    const [x, y] = point ? onSensor(point) : [rig.focus?.x ?? 0.5, rig.focus?.y ?? 0.5];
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
