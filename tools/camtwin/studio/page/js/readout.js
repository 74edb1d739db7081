// The line under the picture: how the frame was taken, and the values under the pointer.

import { byId, make, setText } from "./dom.js";
import { canFocus } from "./focus-point.js";
import { distance, gains, pixelValue, rounded, shutter } from "./format.js";
import { inUse, on, state } from "./state.js";

export function startReadout() {
  on("answer", () => {
    showShot(state.shown);
    showPixel(state.shown.sides);
  });
}

function showShot({ source: { exposure, iso }, rig }) {
  const balance = inUse("white_balance", "gains");
  const error = rig?.exposure_error_stops;
  const items = [
    exposure && ["", shutter(exposure.seconds), " s"],
    exposure?.f_number && ["", `f/${rounded(exposure.f_number, 2)}`, ""],
    iso && ["ISO ", String(rounded(iso)), ""],
    rig && ["", `${error < -0.05 ? "−" : "+"}${Math.abs(error).toFixed(1)}`, " EV"],
    rig && ["focus ", distance(rig.lens_position), ""],
    balance && ["WB ", gains(balance), ""],
  ].filter(Boolean);
  if (byId("shot").textContent === items.flat().join("")) return;
  const item = ([name, value, unit]) => make("span", {}, name, make("b", {}, value), unit);
  byId("shot").replaceChildren(...items.map(item));
}

function showPixel({ before, after }) {
  const values = ({ values: [[channels]], colors, filters }) =>
    [filters ? colors[filters[0][0]] : colors, ...channels.map(pixelValue)].join(" ").trim();
  const { pointer } = after;
  if (!pointer || state.shown.draft) {
    setText(byId("pixel"), state.tool ? `${state.tool === "gray" ? "click a grey" : "drag to measure"} · Shift-drag to pan` : canFocus() ? "click to focus · scroll to zoom" : "scroll to zoom");
    return;
  }
  const sides = [before?.pointer, pointer].filter(Boolean).map(values);
  setText(byId("pixel"), `row ${pointer.top} col ${pointer.left} · ${sides.join(" → ")}`);
}
