// A against B: another tuning on the left of the wipe, and the present one on its right.

import { byId, make, setPressed } from "./dom.js";
import { change, isSame, on, pipelineOf, set, sourceKind, state, usualPipeline } from "./state.js";
import { pipelineNames } from "./strip.js";
import { setWipe } from "./viewport.js";

/** For each kind of source: what it started with, what was kept as A, and which of all is A. */
let sides = {};
const own = () => (sides[sourceKind()] ??= { start: usualPipeline(sourceKind()), kept: null, chosen: "start" });

function pipelineA() {
  const { chosen } = own();
  return chosen === "start" || chosen === "kept" ? own()[chosen] : pipelineOf(chosen, state.opened.tunings[chosen]?.operations);
}

export function toggleComparing() {
  set({ against: state.against ? null : pipelineA() });
  if (state.against) setWipe(0.5);
}

function choose(changes) {
  Object.assign(own(), changes);
  set({ against: pipelineA() });
}

export function startCompare() {
  byId("compare").onclick = byId("compare-close").onclick = toggleComparing;
  byId("against").onchange = ({ target }) => choose({ chosen: target.value });
  byId("keep").onclick = () => choose({ chosen: "kept", kept: state.settings.pipeline });
  byId("swap").onclick = () => {
    const former = structuredClone(pipelineA());
    Object.assign(own(), { chosen: "kept", kept: state.settings.pipeline });
    change((settings) => (settings.pipeline = former), { against: pipelineA() });
  };
  on("connected", (start) => {
    sides = {};
    const { tuning, file } = start ?? {};
    if (tuning) sides[file ? "file" : "camera"] = { start: pipelineOf(tuning.token, tuning.operations), kept: null, chosen: "start" };
    refresh();
  });
  on("change", refresh);
}

let listed = null;

function refresh() {
  const { start, kept, chosen } = own();
  // There is nothing to compare until something has been changed.
  byId("compare").hidden = !state.against && !kept && isSame(start, state.settings.pipeline);
  setPressed(byId("compare"), state.against);
  byId("compare-section").hidden = !state.against;
  const options = [["start", "The start"], ...(kept ? [["kept", "The one kept"]] : []), ...pipelineNames()];
  if (!isSame(options, listed)) byId("against").replaceChildren(...(listed = options).map(([value, name]) => make("option", { value }, name)));
  byId("against").value = chosen;
}
