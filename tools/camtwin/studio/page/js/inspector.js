// The selected stage's parameters, or the downstream operations.

import { byId, make } from "./dom.js";
import { field } from "./fields.js";
import { words } from "./format.js";
import { addOperationMenu, operationRows } from "./operations.js";
import { stageRows, stageShape } from "./stage-panel.js";
import { change, on, presetStages, stageEntry, stageValues, state } from "./state.js";
import { toggleStage } from "./strip.js";

let builtFor = null;
let fields = [];

export function startInspector() {
  on("change", refresh);
  on("answer", refresh);
  new ResizeObserver(refresh).observe(byId("right"));
  refresh();
}

function refresh() {
  const { stage, settings: { pipeline }, shown: { notes = [] } } = state;
  const operations = pipeline.operations.map(({ name, kept }) => [name, kept]);
  const key = JSON.stringify([stage, pipeline.preset, operations, !stage && notes, stage in presetStages() && stageShape(stage)]);
  if (key !== builtFor) {
    if (JSON.parse(builtFor)?.[0] !== stage) byId("right").scrollTop = 0;
    builtFor = key;
    byId("right").classList.toggle("editing", stage in presetStages());
    fields = [];
    // Removing a field that is being typed in would commit it, to whatever is selected by now.
    for (const input of byId("inspector").querySelectorAll("input")) input.onchange = null;
    byId("inspector").replaceChildren(...contents(stage, notes));
  }
  for (const item of fields) item.refresh?.();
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
    ...notes.map((note) => make("p.note", {}, note.replace(/\.?$/, "."))),
    addOperationMenu(),
  ];
}

function stageContents(name) {
  const reset = make("button.quiet", { onclick: () => change(({ pipeline }) => delete pipeline.stages[name]) }, "reset");
  const toggle = make("input", { type: "checkbox", role: "switch", "aria-label": "Enabled", title: "Run this stage (E)", onchange: () => toggleStage(name) });
  const rows = stageRows(name);
  fields.push(...rows, {
    refresh() {
      toggle.checked = stageValues(name).enabled;
      reset.hidden = !(name in state.settings.pipeline.stages);
    },
  });
  return [header(words(name), reset, toggle), hint(stageEntry(name).summary), ...rows.map(({ element }) => element)];
}
