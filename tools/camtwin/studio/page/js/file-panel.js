// The left panel for a RAW file: the usual steps of tuning it, and what the file states.

import { byId, make, setFacts, setText } from "./dom.js";
import { gains, rounded, size } from "./format.js";
import { change, inUse, isSame, on, presetStages, set, stageValues, state, usualPipeline } from "./state.js";
import { axisOf } from "./tables.js";

const origin = (value) => (axisOf(value) ? "by table" : value?.length ? "held" : "automatic");
const short = (value) => (typeof value === "number" ? String(rounded(value)) : "by table");

// Each stage that most tunings change, with a few words on where it stands.
const STEPS = [
  ["white_balance", "White balance", () => [
    state.shown.light ? `${rounded(state.shown.light.kelvin, 2)} K` : gains(inUse("white_balance", "gains") ?? []),
    origin(stageValues("white_balance").gains),
  ]],
  ["color_matrix", "Colour matrix", () => [origin(stageValues("color_matrix").matrix)]],
  ["tone", "Tone", () => [`contrast ${short(stageValues("tone").contrast)}`]],
  ["denoise", "Denoise", () => [`strength ${short(stageValues("denoise").strength)}`]],
].map(([stage, label, describe]) => {
  const text = make("span");
  return { stage, describe, text, button: make("button.step", { onclick: () => set({ stage, showsPicture: true }) }, label, text) };
});

export function startFilePanel() {
  byId("steps").append(...STEPS.map(({ button }) => button));
  byId("untune").onclick = () => change((settings) => (settings.pipeline = usualPipeline("file")));
  on("change", refresh);
  on("answer", ({ source }) => {
    if (source.file) describe(source);
    refresh();
  });
}

function refresh() {
  if (!state.settings.file) return;
  byId("untune").hidden = isSame(state.settings.pipeline, usualPipeline("file"));
  for (const { stage, describe, text, button } of STEPS) {
    button.hidden = !(stage in presetStages());
    button.setAttribute("aria-current", stage === state.stage);
    if (!button.hidden) setText(text, stageValues(stage).enabled ? describe().filter(Boolean).join(" · ") : "off");
  }
}

function describe(source) {
  const hasForm = Boolean(state.shown.settings.layout);
  setFacts(byId("file-facts"), [
    ["Name", source.file],
    ["Camera", source.camera],
    ["Lens", source.lens],
    ["Focal length", source.focal_length_mm && `${rounded(source.focal_length_mm)} mm`],
    ["Size", `${size(source)} px, ${rounded((source.rows * source.columns) / 1e6, 2)} MP`],
    ...(hasForm ? [] : [
      ["Filter pattern", source.cfa.toUpperCase()],
      ["Black level", `${rounded(source.black_level, 5)} DN`],
      ["White level", `${rounded(source.white_level, 6)} DN`],
      ["White balance", source.white_balance ? gains(source.white_balance) : "not stated"],
    ]),
  ]);
}
