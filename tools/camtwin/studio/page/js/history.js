// Undo and redo. The file and the camera each have their own steps, and one drag is one step.

import { byId } from "./dom.js";
import { change, isSame, on, sourceKind, state } from "./state.js";

const MOST_STEPS = 200;

let histories = {};
let gesture = 0;

/** What a step holds. Where the camera focuses is not a setting to go back to. */
function snapshot({ pipeline, layout, rig: { focus, ...rig }, file }) {
  return file ? { pipeline, layout } : { pipeline, rig };
}

const history = (settings = state.settings) =>
  (histories[sourceKind(settings)] ??= { steps: [snapshot(settings)], index: 0, gesture: null, file: settings.file });

export const undo = () => move(-1);
export const redo = () => move(1);

export function startHistory() {
  byId("undo").onclick = undo;
  byId("redo").onclick = redo;
  for (const type of ["pointerdown", "keydown", "drop"]) addEventListener(type, (event) => (gesture += !event.repeat), true);
  // A slider's last value may still be on its way when it is let go.
  addEventListener("change", ({ target }) => (gesture += target.type !== "range"));
  on("connected", () => {
    histories = {};
    record();
  });
  on("change", record);
  on("refused", (accepted) => {
    const own = history(accepted);
    const last = own.steps.findLastIndex((step, index) => index <= own.index && isSame(step, snapshot(accepted)));
    if (last >= 0) Object.assign(own, { steps: own.steps.slice(0, last + 1), index: last, gesture: null });
    else own.gesture = gesture;
  });
}

function record() {
  const own = history();
  const { file, layout } = state.settings;
  // Another file keeps the tuning's steps, but cannot go back to the layouts of the one before.
  if (file !== own.file) {
    const steps = own.steps.map((step) => ({ ...step, layout }));
    const isNew = (step, index) => !isSame(step, steps[index - 1]);
    Object.assign(own, { file, steps: steps.filter(isNew), index: steps.slice(0, own.index + 1).filter(isNew).length - 1 });
  }
  const step = snapshot(state.settings);
  if (!isSame(step, own.steps[own.index])) {
    own.steps = [...own.steps.slice(0, own.index + (own.gesture !== gesture)), step].slice(-MOST_STEPS);
    Object.assign(own, { index: own.steps.length - 1, gesture });
  }
  byId("history").hidden = own.steps.length < 2;
  byId("undo").disabled = own.index === 0;
  byId("redo").disabled = own.index === own.steps.length - 1;
}

function move(by) {
  const own = history();
  const step = own.steps[own.index + by];
  if (!step) return;
  const wakes = step.rig && !isSame(step.rig, own.steps[own.index].rig);
  Object.assign(own, { index: own.index + by, gesture: null });
  change((settings) => {
    const { focus } = settings.rig;
    Object.assign(settings, structuredClone(step));
    settings.rig.focus = focus;
  }, wakes ? { live: true } : {});
}
