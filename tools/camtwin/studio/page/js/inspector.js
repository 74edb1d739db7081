// The selected stage's parameters, or the downstream operations.

import { byId, make } from "./dom.js";
import { field } from "./fields.js";
import { words } from "./format.js";
import { addOperationMenu, operationRows } from "./operations.js";
import { change, on, presetStages, setStageValue, stageValues, state } from "./state.js";
import { toggleStage } from "./strip.js";

let builtFor = null;
let fields = [];

export function startInspector() {
  on("change", refresh);
  on("answer", refresh);
  refresh();
}

function refresh() {
  const { stage, settings: { pipeline }, shown: { notes = [] } } = state;
  const key = JSON.stringify([stage, pipeline.preset, pipeline.operations.map(({ name }) => name), !stage && notes]);
  if (key !== builtFor) {
    builtFor = key;
    fields = [];
    byId("inspector").replaceChildren(...contents(stage, notes));
  }
  for (const item of fields) item.refresh();
}

const header = (title, ...more) => make("header", {}, make("h2", {}, title), more);
const hint = (text) => make("p.hint", {}, text);

function row(control, binding) {
  fields.push(field(control, binding, { explain: true }));
  return fields.at(-1).element;
}

function contents(stage, notes) {
  if (stage === "input") {
    return [header("Input"), hint("The sensor's counts. From afar each repeat of the filter pattern shows as one colour; zoom in to see the mosaic.")];
  }
  if (stage === "operations") {
    return [header("Operations"), hint("These work on the finished picture, in order."), ...operationRows(row), addOperationMenu()];
  }
  if (stage) return stageContents(stage);
  return [
    header("Picture"),
    hint("Select a stage below to compare before and after it, and to edit its parameters."),
    ...notes.map((note) => make("p.note", {}, note)),
    addOperationMenu(),
  ];
}

function stageContents(name) {
  const { summary, controls } = state.catalog.stages[name];
  const reset = make("button.quiet", { onclick: () => change(({ pipeline }) => delete pipeline.stages[name]) }, "reset");
  const toggle = make("input", { type: "checkbox", role: "switch", "aria-label": "Enabled", title: "Run this stage (E)", onchange: () => toggleStage(name) });
  fields.push({
    refresh() {
      toggle.checked = stageValues(name).enabled;
      reset.hidden = !(name in state.settings.pipeline.stages);
    },
  });
  const stageRow = (control) =>
    row(control, {
      chosen: () => state.settings.pipeline.stages[name]?.[control.key],
      usual: () => presetStages()[name]?.[control.key],
      set: (value) => setStageValue(name, control.key, value),
    });
  const own = controls.filter(({ key }) => key !== "enabled" && key !== "bits");
  const rows = [...own, ...controls.filter(({ key }) => key === "bits")].map(stageRow);
  return [header(words(name), reset, toggle), hint(summary), ...rows];
}
