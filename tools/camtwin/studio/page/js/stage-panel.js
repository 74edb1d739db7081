// A stage's parameters, each with the value in use where it is automatic, and the stage's own tools.

import { balanceTools } from "./balance.js";
import { curveTool } from "./curves.js";
import { make, setText } from "./dom.js";
import { field } from "./fields.js";
import { capitalized, rounded, words } from "./format.js";
import { startMeasuring } from "./measure-panel.js";
import { inUse, presetStages, setStageValue, setStageValues, stageEntry, stageValues, state } from "./state.js";
import { axisOf, tableField, tableMenu } from "./tables.js";

const RGB = ["R", "G", "B"];
const GEOMETRY = ["crop", "scale", "orient"];
const colors = () => [...(state.shown.source?.colors ?? "RGB").replace("I", "")];

// What the parameter models do not say about a list, and which parameters come first.
const DETAILS = {
  "white_balance.gains": () => ({ headings: colors(), length: () => colors().length, isFirst: true }),
  "white_balance.curve": () => ({ headings: ["K", "R/G", "B/G"] }),
  "color_matrix.matrix": () => ({ headings: RGB, rowNames: RGB, sums: true }),
  "levels.black": () => ({ headings: colors() }),
  "gamma.points": () => ({ headings: ["linear", "display"] }),
  "crop.box": () => ({ headings: ["x", "y", "width", "height"], nudges: 1 }),
  "deblur.sigma": () => ({ headings: RGB }),
  "infrared.leak": () => ({ headings: RGB }),
};

const TOOLS = {
  white_balance: balanceTools,
  color_matrix: () => [{ element: make("button.tool", { onclick: () => startMeasuring("chart") }, "Fit on a chart…") }],
  tone: () => [curveTool("tone")],
  gamma: () => [curveTool("gamma")],
  exposure: () => [
    estimate("exposure", "stops", "Brightened by", (stops) => `${stops.toFixed(2)} EV`, (stops, values) =>
      values.auto_stops && !axisOf(values.stops) && { stops: rounded(values.stops + stops, 6), auto_stops: 0 }),
  ],
  optics: () => [
    estimate("optics", "scales", "Red and blue measure", (scales) => scales.map((scale) => scale.toFixed(4)).join(", "), ([red, blue]) =>
      ({ red_scale: rounded(red, 7), blue_scale: rounded(blue, 7), estimate_fringes: false })),
  ],
};

/** An estimate that has no parameter of its own. `holding` gives the settings that stand for it. */
function estimate(name, key, label, write, holding) {
  const found = () => inUse(name, `estimated_${key}`);
  const held = () => found() != null && holding(found(), stageValues(name));
  const text = make("span");
  const button = make("button.auto", { "aria-pressed": "true", title: "Automatic. Click to hold it", "aria-label": `Automatic: ${label}`, onclick: () => setStageValues({ [name]: held() }) }, "A");
  const element = make("div.estimate", {}, text, button);
  function refresh() {
    element.hidden = !held();
    if (held()) setText(text, `${label} ${write(found())}`);
  }
  return { element, refresh };
}

/** What the rows depend on. They are built anew only when it changes, so that a drag goes on. */
export function stageShape(name) {
  const tables = Object.values(stageValues(name)).map((value) => axisOf(value) && [axisOf(value), value.values.length]);
  return [tables, colors(), name === "white_balance" && [state.shown.light?.range, state.shown.light?.is_typical]];
}

/** Return the {element, refresh} of each row. */
export function stageRows(name) {
  const controls = stageEntry(name).controls
    .filter(({ key }) => key !== "enabled")
    .map((control) => ({ ...control, ...DETAILS[`${name}.${control.key}`]?.() }));
  const rank = ({ key, isFirst }) => (isFirst ? 0 : key === "bits" ? 2 : 1);
  const rows = controls.toSorted((first, second) => rank(first) - rank(second)).map((control) => parameter(name, control));
  return [...(TOOLS[name]?.() ?? []), ...fromFiles(name, controls), ...rows];
}

function parameter(name, control) {
  const { key } = control;
  const binding = {
    chosen: () => state.settings.pipeline.stages[name]?.[key],
    usual: () => presetStages()[name]?.[key],
    set: (value) => setStageValue(name, key, value),
    actual: () => inUse(name, key),
  };
  const value = () => stageValues(name)[key];
  if (axisOf(value())) return tableField(control, binding);
  const start = () => (value() == null || value().length === 0 ? (binding.actual() ?? value()) : value());
  const extra = !GEOMETRY.includes(name) && key !== "bits" && control.kind !== "switch" && tableMenu(control, start, binding.set);
  return field(control, binding, { explain: true, extra });
}

/** What a tuning brought that has no control: its side files and its lens calibration. */
function fromFiles(name, controls) {
  return Object.entries(presetStages()[name])
    .filter(([key, value]) => key !== "enabled" && value != null && value.length !== 0 && !controls.some((control) => control.key === key))
    .map(([key, value]) => {
      const names = [axisOf(value) ? value.values : value].flat(2).join(", ");
      return { element: make("p.note", {}, `${capitalized(words(key))}: ${names}`) };
    });
}
