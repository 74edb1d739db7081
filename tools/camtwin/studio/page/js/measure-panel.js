// Choosing what to measure, and fitting the matrix to a chart.

import { byId, setPressed, setText } from "./dom.js";
import { solve } from "./link.js";
import { drawResults, results } from "./measure-results.js";
import { showProblem } from "./notices.js";
import { isSame, on, set, setStageValues, stageValues, state } from "./state.js";
import { withValueHere } from "./tables.js";

const HINTS = {
  region: "Drag a box over an even area.",
  edge: "Drag a box across one slanted edge.",
  chart: "Looking for a ColorChecker…",
};

let fitted = null;

export function startMeasuring(kind) {
  // A region and an edge are often wanted at the same place; a chart is first looked for everywhere.
  const area = kind === "chart" || state.measure?.kind === "chart" ? null : (state.measure?.area ?? null);
  set({ tool: kind, measure: { kind, area, edition: byId("edition").value }, live: false });
  byId("left").scrollTop = 0;
}

export const toggleMeasuring = () => (state.measure ? set({ tool: null, measure: null }) : startMeasuring("region"));

export function startMeasurePanel() {
  byId("measure").onclick = byId("measure-close").onclick = toggleMeasuring;
  for (const kind of Object.keys(HINTS)) byId(`measure-${kind}`).onclick = () => startMeasuring(kind);
  byId("edition").onchange = ({ target }) => set({ measure: { ...state.measure, edition: target.value } });
  byId("fit").onclick = fit;
  on("change", refresh);
  on("answer", refresh);
}

/** The newest results, if they are of the kind and the place that are chosen now. */
export const measured = () => (state.measure && isSame(state.shown.measuredFor, state.measure) ? state.shown.measured : null);

let shown;

function refresh() {
  const { measure } = state;
  setPressed(byId("measure"), measure);
  byId("measure-section").hidden = !measure;
  if (!measure) return;
  for (const kind of Object.keys(HINTS)) setPressed(byId(`measure-${kind}`), kind === measure.kind);
  const found = measured();
  byId("measure-hint").hidden = Boolean(found);
  setText(byId("measure-hint"), measure.area ? "Measuring…" : HINTS[measure.kind]);
  if (found !== shown) {
    byId("measured").replaceChildren(...((shown = found) ? results(found) : []));
    if (found) drawResults(found);
  }
  const isCurrent = state.live || (state.shown.finished && state.shown.settings === state.settings);
  byId("measured").classList.toggle("stale", !isCurrent);
  byId("fitting").hidden = !(found?.kind === "chart" && found.after.delta_e);
  const isFitted = fitted && isSame(fitted.matrix, stageValues("color_matrix").matrix);
  setText(byId("fit-notes"), isFitted ? fitted.notes.join(" ") : "");
}

async function fit() {
  byId("fit").disabled = true;
  try {
    const { area, edition } = state.measure;
    const { gains, matrix, notes, kelvin } = await solve({ kind: "matrix", area, edition });
    const old = stageValues("color_matrix").matrix;
    fitted = { matrix: withValueHere(old, matrix, old?.kelvin ? kelvin : undefined), notes };
    setStageValues({ color_matrix: { matrix: fitted.matrix }, ...(gains && { white_balance: { gains } }) });
  } catch (error) {
    showProblem(error.message);
  } finally {
    byId("fit").disabled = false;
  }
}
