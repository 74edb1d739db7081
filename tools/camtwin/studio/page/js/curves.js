// The tone and gamma curves, as the stages themselves give them. Dragging one bends it.

import { make } from "./dom.js";
import { clamp, rounded } from "./format.js";
import { plot } from "./plot.js";
import { setStageValue, stageEntry, stageValues, state } from "./state.js";
import { withValueHere } from "./tables.js";

const MIDDLE_GRAY = 0.18;
// How far along the curve a drag reaches, in the root of its input.
const REACH = 0.2;

function valueAt(points, x) {
  const after = clamp(points.findIndex(([place]) => place >= x), 1, points.length - 1);
  const [[x0, y0], [x1, y1]] = [points[after - 1], points[after]];
  return y0 + ((y1 - y0) * (x - x0)) / (x1 - x0);
}

const DRAGS = {
  tone(curve, _, lift) {
    const { minimum, maximum } = stageEntry("tone").controls.find(({ key }) => key === "gray");
    return ["gray", rounded(clamp(valueAt(curve, MIDDLE_GRAY) + lift, minimum, maximum))];
  },
  gamma(curve, start, lift) {
    const root = Math.sqrt(clamp(start, 0.01, 0.9));
    let lowest = 0;
    const bent = curve.filter((_, index) => index % 2 === 0).map(([x, y]) => {
      const place = Math.sqrt(x);
      // Black and white stay where they are, and the curve never falls.
      const pinned = Math.min(place / root, (1 - place) / (1 - root));
      lowest = clamp(y + lift * Math.sin((pinned * Math.PI) / 2) * Math.exp(-(((place - root) / REACH) ** 2) / 2), lowest, 1);
      return [x, Number(lowest.toFixed(5))];
    });
    return ["points", bent];
  },
};

export function curveTool(name) {
  const canvas = make("canvas.plot.curve", { role: "img", "aria-label": `The ${name} curve`, title: "Output against linear input. Drag up or down to bend it." });
  let curve = null;
  let placeOf = null;
  let held = null;
  canvas.onpointerdown = (event) => {
    if (!curve || event.button) return;
    held = { curve, start: placeOf(event) };
    canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointermove = (event) => {
    if (!held) return;
    const [key, value] = DRAGS[name](held.curve, held.start[0], placeOf(event)[1] - held.start[1]);
    setStageValue(name, key, withValueHere(stageValues(name)[key], value));
  };
  canvas.onpointerup = canvas.onpointercancel = () => (held = null);
  function refresh() {
    if (state.shown.curve?.stage === name) curve = state.shown.curve.points;
    if (!curve || !canvas.isConnected) return;
    placeOf = plot(canvas, {
      x: [0, curve.at(-1)[0]],
      y: [0, 1],
      lines: [{ points: [[0, 0], [1, 1]], color: "track", dash: [3, 3] }, { points: curve, color: stageValues(name).enabled ? "text" : "faint" }],
      dots: [{ point: [MIDDLE_GRAY, valueAt(curve, MIDDLE_GRAY)], color: "accent" }],
    });
  }
  return { element: canvas, refresh };
}
