// A stage's parameter as a table over the sensor's gain or the light's colour temperature.

import { make, setText } from "./dom.js";
import { field } from "./fields.js";
import { capitalized, compact, parseNumber, rounded } from "./format.js";
import { showProblem } from "./notices.js";
import { plot } from "./plot.js";
import { state } from "./state.js";

const AXES = {
  gain: { words: "gain", unit: "×", first: [1, 16], next: (last) => 2 * last, now: () => state.shown.gain, near: 1.05 },
  kelvin: { words: "colour temperature", unit: "K", first: [2850, 6500], next: (last) => last + 1500, now: () => state.shown.light?.kelvin, near: 1.04 },
};

const MOST_TOLD = 4;

export const axisOf = (value) => Object.keys(AXES).find((axis) => Array.isArray(value?.[axis]));

function tableOf(axis, entries) {
  const sorted = entries.toSorted(([first], [second]) => first - second);
  return { [axis]: sorted.map(([place]) => place), values: sorted.map(([, value]) => value) };
}

const entriesOf = (table) => table[axisOf(table)].map((place, index) => [place, table.values[index]]);

/** Return a new value for a parameter; in a table it becomes the entry for the frame shown. */
export function withValueHere(old, value, here = AXES[axisOf(old)]?.now()) {
  const axis = axisOf(old);
  if (!axis || !here) return value;
  const isNear = ([place]) => Math.max(place / here, here / place) < AXES[axis].near;
  return tableOf(axis, [...entriesOf(old).filter((entry) => !isNear(entry)), [rounded(here), value]]);
}

/** The small menu that turns a value into a table. `value()` is what its entries start as. */
export function tableMenu(control, value, set) {
  const options = Object.entries(AXES).map(([axis, { words }]) => make("option", { value: axis }, `Table over ${words}`));
  const title = "Vary with gain or colour temperature";
  const menu = make("select", { title, "aria-label": `${title}: ${control.label}` }, make("option", { value: "" }, "One value"), options);
  menu.onchange = () => set(tableOf(menu.value, AXES[menu.value].first.map((place) => [place, value()])));
  return make("span.vary", {}, menu);
}

/** Return {element, refresh}. The binding is as a field's; `actual()` is the value for this frame. */
export function tableField(control, { chosen, usual, set, actual }) {
  const table = () => chosen() ?? usual();
  const axis = axisOf(table());
  const { words, unit, next, now } = AXES[axis];
  const edit = (action) => {
    const entries = entriesOf(table());
    action(entries);
    set(entries.length ? tableOf(axis, entries) : undefined);
  };

  function entry(_, index) {
    const name = `${control.label} ${index + 1}`;
    const place = make("input", { type: "text", autocomplete: "off", "aria-label": `${capitalized(words)} of ${name}` });
    place.onchange = () => {
      const typed = parseNumber(place.value);
      place.blur();
      if (typed > 0) edit((entries) => (entries[index][0] = typed));
      else showProblem(`${words}: “${place.value}” is not a number above 0`);
    };
    const binding = { chosen: () => table().values[index], usual: () => control.default, set: (value) => edit((entries) => (entries[index][1] = value ?? control.default)) };
    const value = field({ ...control, label: name, isPlain: true, isBare: true }, binding);
    const remove = make("button.quiet", { "aria-label": `Remove ${name}`, disabled: table().values.length < 2, onclick: () => edit((entries) => entries.splice(index, 1)) }, "−");
    const refresh = () => {
      if (document.activeElement !== place) place.value = compact(table()[axis][index]);
      value.refresh();
    };
    return { element: make("div.entry", {}, place, make("span.unit", {}, unit), value.element, remove), refresh };
  }

  const entries = table().values.map(entry);
  const isPlotted = control.kind === "number" || control.kind === "integer";
  const canvas = isPlotted && make("canvas.plot", { role: "img", "aria-label": `${control.label} against ${words}` });
  const here = make("p.help");
  const matrix = make("pre.help");
  const buttons = make("div.buttons", {},
    make("button.quiet", { "aria-label": `Add an entry to ${control.label}`, onclick: () => edit((all) => all.push([next(all.at(-1)[0]), all.at(-1)[1]])) }, "+ entry"),
    make("button.quiet", { title: "Hold the value for this frame, in place of the table", onclick: () => set(actual() ?? table().values[0]) }, "one value"),
  );
  const heading = make("h3", { title: control.help, ondblclick: () => set(undefined) }, `${capitalized(control.label)} over ${words}`);
  const element = make("div.table", { "data-key": control.key }, heading, here, matrix, canvas, entries.map((item) => item.element), buttons);

  function refresh() {
    element.classList.toggle("changed", chosen() !== undefined);
    for (const item of entries) item.refresh();
    const rows = [actual() ?? []].flat();
    const isTold = now() && rows.length && rows.length <= MOST_TOLD;
    matrix.hidden = !(isTold && Array.isArray(rows[0]));
    if (!matrix.hidden) setText(matrix, rows.map((row) => row.map((number) => number.toFixed(3).padStart(8)).join("")).join("\n"));
    const told = () => (matrix.hidden ? ` ${rows.map((row) => (typeof row === "number" ? compact(row) : row)).join(", ")}.` : ":");
    const ending = isTold ? `, which gives${told()}` : ".";
    setText(here, now() ? `This frame is at ${rounded(now())}${axis === "gain" ? "" : " "}${unit}${ending}` : "");
    if (canvas?.isConnected) draw();
  }

  function draw() {
    const points = entriesOf(table()).filter(([, value]) => value !== null);
    if (!points.length) return;
    const [places, values] = [[...points.map(([x]) => x), now() ?? points[0][0]], points.map(([, y]) => y)];
    const x = [Math.min(...places), Math.max(...places, Math.min(...places) + 1)];
    const line = [[x[0], values[0]], ...points, [x[1], values.at(-1)]];
    const dots = points.map((point) => ({ point, color: "text" }));
    if (now() && typeof actual() === "number") dots.push({ point: [now(), actual()], color: "accent" });
    plot(canvas, { x, y: [Math.min(0, ...values), 1.2 * Math.max(0, ...values) || 1], lines: [{ points: line, color: "soft" }], dots });
  }

  return { element, refresh };
}
