// Adding, editing and removing downstream operations.

import { make } from "./dom.js";
import { words } from "./format.js";
import { assign, change, state, tuning } from "./state.js";

// An operation that needs an array starts with this one, for the user to edit.
const FIRST_KERNEL = [[0, 0, 0], [0, 1, 0], [0, 0, 0]];

export function addOperationMenu() {
  const groups = new Map();
  for (const [name, { group, summary, controls }] of Object.entries(state.catalog.operations)) {
    // Those that need a second picture are for the command line.
    if (controls.some(({ key, required }) => required && key !== "kernel")) continue;
    if (!groups.has(group)) groups.set(group, make("optgroup", { label: group }));
    groups.get(group).append(make("option", { value: name, title: summary }, words(name)));
  }
  const isFull = state.settings.pipeline.operations.length >= state.catalog.limits.operations;
  const menu = make(
    "select",
    { "aria-label": "Add an operation", disabled: isFull, onchange: () => add(menu.value) },
    make("option", { value: "" }, "Add an operation…"),
    [...groups.keys()].sort().map((group) => groups.get(group)),
  );
  return menu;
}

function add(name) {
  const needed = state.catalog.operations[name].controls.filter(({ required }) => required);
  const values = Object.fromEntries(needed.map(({ key }) => [key, FIRST_KERNEL]));
  change(({ pipeline }) => pipeline.operations.push({ name, values }), { stage: "operations", showsPicture: false });
}

/** Return a block for each operation; `row(control, binding)` makes a parameter's row. */
export function operationRows(row) {
  return state.settings.pipeline.operations.map(({ name, kept }, index) => {
    const { summary, controls } = state.catalog.operations[name] ?? { summary: "A plug-in of this tuning.", controls: [] };
    const own = tuning()?.operations[kept]?.values ?? {};
    const edit = (action) => change(({ pipeline }) => action(pipeline.operations));
    const onclick = () => edit((all) => all.splice(index, 1));
    const remove = make("button.quiet", { onclick, "aria-label": `Remove ${words(name)}` }, "remove");
    const isFile = ({ key, kind }) => kind === "list" && typeof own[key] === "string" && own[key] !== "none";
    const rows = controls.map((control) =>
      isFile(control) ? make("p.note", {}, `${control.label}: ${own[control.key]}`) : row(control, {
        chosen: () => state.settings.pipeline.operations[index]?.values[control.key],
        usual: () => (own[control.key] === "none" && control.optional ? null : (own[control.key] ?? control.default)),
        set: (value) => edit((all) => assign(all[index].values, control.key, value)),
      }),
    );
    const header = make("header", {}, make("h3", {}, words(name)), remove);
    return make("div.operation", {}, header, make("p.hint", {}, summary), rows);
  });
}
