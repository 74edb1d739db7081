// A list of numbers, or a list of such lists, as a grid of cells.

import { make, setText } from "./dom.js";
import { compact, parseNumber } from "./format.js";
import { showProblem } from "./notices.js";
import { isSame } from "./state.js";

const CELLS_IN_A_LINE = 4;
const UNFOLDED_ROWS = 6;
const SUM_TOLERANCE = 0.0015;

const rowsOf = (value) => (value == null || value.length === 0 ? [] : Array.isArray(value[0]) ? value : [[value].flat()]);
const sum = (row) => row.reduce((total, value) => total + value, 0);

/**
 * Besides its `shapes`, the control may have `headings` for the columns, `rowNames`, `sums` to show
 * each row's, and `length()` where the frame decides how many numbers there are.
 */
export function gridInput(control, { set, actual }, id, value) {
  const { shapes, label } = control;
  const nested = shapes.find((shape) => shape.length === 2);
  const fixedRows = nested ? nested[0] : 1;
  const fixedColumns = () => control.length?.() ?? shapes.at(-1).at(-1);
  const element = make("div.cells");
  /** Rows that are being filled in, or were refused, and the value in force when they began. */
  let draft = null;
  let builtFor = null;
  let cells = [];
  let sums = [];
  let mend = null;

  function present() {
    if (draft && !isSame(draft.over, value())) draft = null;
    const given = draft?.rows ?? rowsOf(value());
    const standIns = rowsOf(actual?.());
    if (given.length) return { rows: given, standIns: [] };
    const blank = fixedRows && fixedColumns() ? Array(fixedRows).fill(Array(fixedColumns()).fill(null)) : [];
    return { rows: (standIns.length ? standIns : blank).map((row) => row.map(() => null)), standIns };
  }

  function edit(action) {
    const { rows: given, standIns } = present();
    const edited = given.map((row, down) => row.map((cell, across) => cell ?? standIns[down]?.[across] ?? null));
    action(edited);
    const rows = edited.filter((row) => row.length);
    draft = { rows, over: value() };
    if (rows.flat().every((cell) => cell === null) && rows.flat().length <= given.flat().length) {
      draft = null;
      set(control.optional ? null : []);
    } else if (!rows.flat().includes(null)) {
      const fits = (depth) => rows.length === 1 && shapes.some((shape) => shape.length === depth);
      set(fits(0) && rows[0].length === 1 ? rows[0][0] : fits(1) ? rows[0] : rows);
    }
    show();
  }

  function cell(down, across, count) {
    const heading = control.headings?.[across] ?? across + 1;
    const name = count === 1 ? label : nested ? `${label} ${control.rowNames?.[down] ?? `row ${down + 1}`}, ${heading}` : `${label} ${heading}`;
    const input = make("input", { id: down + across ? null : id, type: "text", autocomplete: "off", "aria-label": count > 1 && name });
    const write = (number) => edit((rows) => (rows[down][across] = number));
    input.oninput = () => (input.isTyping = true);
    input.onblur = () => (input.isTyping = false);
    input.onchange = () => {
      input.isTyping = false;
      const number = input.value.trim() ? parseNumber(input.value) : null;
      if (number === null || Number.isFinite(number)) return write(number);
      showProblem(`${name}: “${input.value}” is not a number`);
      show();
    };
    input.onkeydown = (event) => {
      const now = parseNumber(input.value || input.placeholder);
      const direction = { ArrowUp: 1, ArrowDown: -1 }[event.key];
      if (!direction || !Number.isFinite(now)) return;
      event.preventDefault();
      input.isTyping = false;
      write(Number((now + direction * (control.nudges ?? (Math.abs(now) < 10 ? 0.01 : 1))).toFixed(6)));
    };
    // Numbers copied from a datasheet or a TOML file fill the grid from this cell on.
    input.onpaste = (event) => {
      const numbers = event.clipboardData.getData("text").match(/-?\d*\.?\d+(e[-+]?\d+)?/gi)?.map(Number) ?? [];
      if (numbers.length < 3) return;
      event.preventDefault();
      edit((rows) => {
        const width = fixedRows === 1 && !fixedColumns() ? Infinity : rows[0].length;
        numbers.forEach((number, index) => {
          const place = (down && down * width) + across + index;
          const row = Math.floor(place / width);
          if (row < (fixedRows ?? Infinity)) (rows[row] ??= rows[0].map(() => null))[place % width] = number;
        });
      });
    };
    return input;
  }

  function build(rows) {
    const width = Math.max(0, ...rows.map((row) => row.length));
    const count = rows.flat().length;
    cells = rows.map((row, down) => row.map((_, across) => cell(down, across, count)));
    sums = control.sums ? rows.map(() => make("output")) : [];
    const caption = (text) => make("span", {}, text);
    const headings = control.headings && width === control.headings.length ? control.headings : [];
    const names = control.rowNames;
    const grid = make("div.grid", {},
      headings.length > 0 && [names && caption(""), ...headings.map(caption), control.sums && caption("sum")].filter(Boolean),
      cells.flatMap((row, down) => [names && caption(names[down]), ...row, sums[down]]),
    );
    const columns = `repeat(${nested ? width : Math.min(width, CELLS_IN_A_LINE)}, minmax(34px, 1fr))`;
    grid.style.gridTemplateColumns = `${names ? "14px " : ""}${columns}${control.sums ? " 38px" : ""}`;
    const button = (text, name, action) => make("button.quiet", { "aria-label": `${name} ${label}`, title: `${name} ${label}`, onclick: () => edit(action) }, text);
    const addRow = (all) => all.push(Array(fixedColumns() ?? (width || 1)).fill(null));
    const addColumn = (all) => (all.length ? all.forEach((row) => row.push(nested && all.length > 1 ? 0 : null)) : all.push([null]));
    const noun = nested ? " column" : "";
    mend = control.sums && button("make each sum 1", "Make each row sum to 1 in", (all) =>
      all.forEach((row, down) => (row[down] = Number((row[down] + 1 - sum(row)).toFixed(6)))));
    const buttons = make("div.buttons", {},
      !fixedRows && button("+ row", "Add a row to", addRow),
      !fixedRows && count > 0 && button("− row", "Remove the last row of", (all) => all.pop()),
      !fixedColumns() && (count > 0 || !nested) && button(count ? `+${noun}` : "+ value", "Add a number to", addColumn),
      !fixedColumns() && count > (actual?.() == null ? 0 : 1) && button(`−${noun}`, "Remove the last number of", (all) => all.forEach((row) => row.pop())),
      mend,
    );
    const wasOpen = element.querySelector("details")?.open ?? element.contains(document.activeElement);
    const folded = rows.length > UNFOLDED_ROWS && make("details", { open: wasOpen }, make("summary", {}, `${rows.length} rows`), grid, buttons);
    element.classList.toggle("single", !nested && count <= 1);
    element.replaceChildren(...(folded ? [folded] : [count > 0 && grid, buttons].filter(Boolean)));
    if (draft) cells.flat()[rows.flat().indexOf(null)]?.focus();
  }

  function show() {
    const { rows, standIns } = present();
    const key = JSON.stringify([rows.map((row) => row.length), fixedColumns(), control.headings]);
    if (key !== builtFor) {
      builtFor = key;
      build(rows);
    }
    const written = (number) => (number == null ? "" : control.sums ? number.toFixed(3) : compact(number));
    cells.forEach((row, down) => row.forEach((input, across) => {
      const [text, standIn] = [written(rows[down][across]), written(standIns[down]?.[across])];
      if (!input.isTyping && input.value !== text) input.value = text;
      if (input.placeholder !== standIn) input.placeholder = standIn;
    }));
    const totals = (standIns.length ? standIns : rows).map((row) => (row.includes(null) ? null : sum(row)));
    const isOff = (total) => total !== null && Math.abs(total - 1) > SUM_TOLERANCE;
    sums.forEach((output, down) => {
      setText(output, written(totals[down]));
      output.classList.toggle("bad", isOff(totals[down]));
    });
    if (mend) mend.hidden = !totals.some(isOff);
  }

  return { parts: [element], show };
}
