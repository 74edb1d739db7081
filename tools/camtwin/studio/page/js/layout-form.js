// A sensor dump's layout: the best guesses, and a form whose preview is the picture itself.

import { byId, make, setPressed, setText } from "./dom.js";
import { field } from "./fields.js";
import { capitalized } from "./format.js";
import { assign, change, isSame, on, state } from "./state.js";

const PACKINGS = { none: "whole words", mipi: "MIPI CSI-2", lsb: "GenICam bit stream", gige: "GigE Packed", pisp: "Pi 5 compressed" };
const CHANGES = {
  columns: { label: "width", unit: "px", nudges: 1 },
  rows: { label: "height", unit: "px", nudges: 1 },
  bits: { label: "depth" },
  cfa: { label: "pattern", nameOf: (name) => name?.toUpperCase() ?? "not stated" },
  packing: { nameOf: (name) => PACKINGS[name] ?? "not stated" },
  black: { unit: "DN", isCompact: true },
  white: { unit: "DN" },
  stride: { unit: "B", nudges: 1 },
  offset: { unit: "B", nudges: 1 },
  frame_bytes: { label: "frame step", unit: "B" },
  knees: { headings: ["linear", "code"] },
};
// The main fields, and those behind "more".
const FIELDS = {
  dump: [["columns", "rows", "bits", "cfa", "packing", "black"], ["white", "stride", "offset", "byte_order", "alignment", "word_bits", "frame", "frame_bytes", "knees"]],
  mosaic: [["cfa", "bits", "black"], ["white", "byte_order", "alignment", "frame", "knees"]],
};
const WORD_KEYS = ["byte_order", "alignment", "word_bits"];

let builtFor = null;
let parts = [];

export function startLayoutForm() {
  byId("layout-toggle").onclick = () => fold(!byId("layout-form").hidden);
  on("change", refresh);
  on("answer", refresh);
}

function fold(isFolded) {
  byId("layout-form").hidden = isFolded;
  byId("layout-summary").hidden = !isFolded;
  setText(byId("layout-toggle"), isFolded ? "edit" : "done");
}

function refresh() {
  const { file } = state.opened;
  const { settings, source } = state.shown;
  if (!settings?.file || settings.file !== state.settings.file) return;
  byId("layout").hidden = !settings.layout;
  if (!settings.layout) return;
  if (builtFor !== file) build((builtFor = file));
  for (const part of parts) part.refresh();
  byId("layout-problem").hidden = !source.layout_problem;
  setText(byId("layout-problem"), capitalized(`${source.layout_problem}.`));
  setText(byId("layout-summary"), summary({ ...source.layout, ...source }).join(" · "));
}

/** The size, then the rest in a few words. */
function summary({ columns, rows, bits, word_bits: word, cfa, packing, byte_order: order, alignment }) {
  const storage = [packing !== "none" && PACKINGS[packing], order === "big" && "big-endian", alignment === "left" && "left-aligned"];
  return [`${columns} × ${rows}`, (bits ?? word) && `${bits ?? word} bit`, cfa?.toUpperCase(), ...storage].filter(Boolean);
}

function build({ kind, guesses = [] }) {
  parts = [];
  const [main, more] = FIELDS[kind].map((keys) => keys.map(row));
  byId("layout-form").replaceChildren(
    ...(guesses.length ? [
      make("p.hint", {}, "Guessed from the data, which cannot tell red from blue. Choose the one that looks right."),
      make("div.guesses", { role: "group", "aria-label": "Best guesses" }, guesses.map(card)),
    ] : []),
    ...main,
    make("details", {}, make("summary", {}, "More"), more),
  );
  fold(kind === "dump" && !guesses.length);
}

function card({ values, rows, picture }) {
  const canvas = make("canvas", { width: picture.width, height: picture.height });
  canvas.getContext("2d").drawImage(picture, 0, 0);
  const [size, ...rest] = summary({ ...values, rows });
  const onclick = () => change((settings) => (settings.layout = structuredClone(values)));
  const button = make("button.card", { onclick }, canvas, make("span.name", {}, rest.join(" · ")), make("span.time", {}, size));
  parts.push({ refresh: () => setPressed(button, Object.keys(values).every((key) => isSame(values[key], state.settings.layout[key]))) });
  return button;
}

function row(key) {
  const control = { nameOf: (name) => String(name ?? "usual"), ...state.catalog.layout_controls.find((item) => item.key === key), ...CHANGES[key], isPlain: true };
  const found = () => {
    const { layout, columns, rows, black_level: black, white_level: white } = state.shown.source;
    return { columns, rows, black, white, ...layout }[key];
  };
  const set = (value) =>
    change(({ layout }) => {
      assign(layout, key, value ?? undefined);
      if (key === "packing" && value !== "none") for (const other of WORD_KEYS) delete layout[other];
    });
  const isChoice = control.kind === "choice";
  const binding = { chosen: () => state.settings.layout[key], usual: () => (isChoice ? found() : null) ?? null, set, actual: found };
  parts.push(field({ ...control, optional: control.optional && key !== "columns" }, binding));
  return parts.at(-1).element;
}
