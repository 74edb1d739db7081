// The focus search's path over the sharpness curve, beside the true focus.

import { byId, setFacts, setText, strokeLine, surface, theme } from "./dom.js";
import { dioptres, rounded } from "./format.js";
import { on, state } from "./state.js";

const STATES = {
  idle: ["manual", ""],
  waiting: ["metering", "busy"],
  scanning: ["searching", "busy"],
  focused: ["focused", "good"],
  failed: ["no focus found", "bad"],
};
const [SIDE, ABOVE, BELOW] = [10, 20, 18];

export function startFocusChart() {
  on("answer", show);
  new ResizeObserver(show).observe(byId("focus-chart"));
}

function show() {
  const { rig, setup } = state.shown;
  const reach = rig && setup.capabilities.focus;
  byId("focus-section").hidden = !reach;
  if (!reach) return;
  const [label, tone] = STATES[rig.focus_state];
  const frames = rig.focus_state === "focused" ? ` in ${rig.search.frames} frames` : "";
  setText(byId("focus-state"), label + frames);
  byId("focus-state").className = `aside ${tone}`;
  const error = Math.abs(rig.true_lens_position - rig.true_focus);
  setFacts(byId("focus-facts"), [
    ["Lens", dioptres(rig.true_lens_position)],
    ["True focus", dioptres(rig.true_focus)],
    ["Error", rig.depth_of_focus ? `${(error / rig.depth_of_focus).toFixed(1)} × DoF` : dioptres(error)],
  ]);
  draw(rig, reach);
}

function draw(rig, { minimum, maximum }) {
  const { pen, width, height } = surface(byId("focus-chart"));
  const path = rig.search?.path ?? [];
  const values = [...rig.curve, ...path].map(([, sharpness]) => sharpness);
  const [lowest, highest] = [Math.min(0, ...values), Math.max(1e-12, ...values)];
  const floor = height - BELOW;
  const x = (position) => SIDE + ((width - 2 * SIDE) * (position - minimum)) / (maximum - minimum);
  const y = (sharpness) => floor - ((floor - ABOVE) * (sharpness - lowest)) / (highest - lowest);
  const placed = (points) => points.map(([position, sharpness]) => [x(position), y(sharpness)]);
  const write = (text, left, top, color, textAlign) => {
    Object.assign(pen, { fillStyle: theme(color), textAlign });
    pen.fillText(text, left, top);
  };
  pen.font = `10px ${getComputedStyle(document.body).fontFamily}`;

  strokeLine(pen, [[SIDE, floor + 0.5], [width - SIDE, floor + 0.5]], theme("track"));
  for (let tick = 0; tick <= 5; tick++) {
    const position = minimum + (tick * (maximum - minimum)) / 5;
    const text = `${rounded(position, 2)}${tick === 5 ? " D" : ""}`;
    write(text, x(position) + (tick === 5 ? 5 : 0), height - 5, "faint", tick === 5 ? "right" : "center");
  }
  const truth = x(rig.true_focus);
  const depth = x(rig.true_focus + (rig.depth_of_focus ?? 0)) - truth;
  pen.fillStyle = `${theme("good")}28`;
  pen.fillRect(truth - depth, 0, 2 * depth, floor);
  strokeLine(pen, [[truth, 0], [truth, floor]], theme("good"), { dash: [3, 3] });
  strokeLine(pen, placed(rig.curve), theme("faint"), { width: 1.5 });
  strokeLine(pen, placed(path), `${theme("accent")}a0`);
  placed(path).forEach(([left, top], look) => {
    pen.beginPath();
    pen.arc(left, top, look === path.length - 1 ? 3.5 : 2.2, 0, 2 * Math.PI);
    pen.fillStyle = theme("accent");
    pen.fill();
  });
  write("▲", x(rig.true_lens_position), floor + 2, "text", "center");

  const isLeft = truth > width / 2;
  [["sharpness", "soft"], ["search", "accent"], ["true focus", "good"]].forEach(([text, color], line) => {
    write(text, isLeft ? 8 : width - 8, 14 + 13 * line, color, isLeft ? "left" : "right");
  });
}
