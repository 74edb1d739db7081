// A measurement as a small table, with a column or a block for each side of the wipe.

import { byId, make } from "./dom.js";
import { rounded } from "./format.js";
import { plot } from "./plot.js";
import { state } from "./state.js";

const fixed = (value, digits, unit = "") => (value == null ? "–" : value.toFixed(digits) + unit);
const sideName = (side) => (state.shown.comparing ? { before: "A", after: "B" } : { before: "Before", after: "After" })[side];

const FIGURES = {
  edge: [
    ["MTF50, cycles/px", ({ mtf50 }) => fixed(mtf50, 3)],
    ["At Nyquist", ({ at_nyquist: value }) => fixed(value, 2)],
    ["Peak", ({ peak }) => fixed(peak, 2)],
    ["Rise 10–90 %, px", ({ rise }) => fixed(rise, 2)],
  ],
  chart: [
    ["Mean ΔE2000", ({ mean }) => fixed(mean, 2), "In the finished picture, at matched exposure"],
    ["Before the curves", ({ after_matrix: value }) => fixed(value, 2), "The mean just after the colour matrix, where the tone curve does not count"],
    ["Worst patch", ({ max }) => fixed(max, 2)],
    ["Cast of the greys", ({ grays }) => fixed(grays, 2)],
    ["Saturation", ({ saturation }) => fixed(100 * saturation, 0, " %")],
  ],
};

function table(headings, rows) {
  const line = ([first, ...rest], tag, title) => make("tr", { title }, make("th", {}, first), rest.map((text) => make(tag, {}, text)));
  return make("table", {}, headings && line(headings, "th"), rows.map(({ cells, title }) => line(cells, "td", title)));
}

export function results({ kind, ...all }) {
  const sides = ["before", "after"].filter((side) => all[side]);
  const good = sides.filter((side) => !all[side].problem);
  const named = (side, text) => (sides.length > 1 ? `${sideName(side)}: ${text}` : text);
  const isShared = new Set(sides.map((side) => all[side].problem)).size === 1;
  const problems = sides.filter((side) => all[side].problem).map((side) => `${isShared ? all[side].problem : named(side, all[side].problem)}.`);
  const notes = [...new Set([...problems, ...good.flatMap((side) => all[side].notes)])].map((text) => make("p.note", {}, text));
  if (!good.length) return notes;
  if (kind === "region") {
    const { size, unit } = all[good.at(-1)];
    const blocks = good.map((side) => region(all[side], sides.length > 1 ? sideName(side) : ""));
    return [...blocks, make("p.help", {}, `${size.join(" × ")} px · ${unit} · SNR in linear light`), ...notes];
  }
  const rows = FIGURES[kind].map(([label, write, title]) => ({ title, cells: [label, ...good.map((side) => write(all[side]))] }));
  const picture = kind === "edge" ? make("canvas.plot", { role: "img", "aria-label": "MTF against cycles per pixel" }) : patches(all[good.at(-1)]);
  return [picture, table(sides.length > 1 && ["", ...good.map(sideName)], rows), ...notes];
}

/** Draw what needs its size, once the results are on the page. */
export function drawResults({ before, after }) {
  const canvas = byId("measured").querySelector("canvas");
  if (!canvas) return;
  const lines = [{ points: before?.curve, color: "soft", dash: [3, 3] }, { points: after.curve, color: "accent" }].filter(({ points }) => points);
  const highest = Math.max(1, ...lines.flatMap(({ points }) => points.map(([, y]) => y)));
  plot(canvas, { x: [0, 1], y: [0, Math.ceil(5 * highest - 0.01) / 5], lines });
}

function region({ colors }, title) {
  const number = (value, digits) => (value == null ? "–" : String(rounded(value, digits)));
  const rows = colors.map(({ color, mean, noise, snr_db: snr }) => ({ cells: [color, number(mean, 4), number(noise, 3), fixed(snr, 1, " dB")] }));
  return table([title, "Mean", "Noise", "SNR"], rows);
}

/** Each patch as it came out, with the reference in its lower part. */
function patches({ delta_e: errors, names, seen, wanted }) {
  const patch = (error, index) => {
    const element = make("span", { title: `${names[index]}: ΔE ${error.toFixed(2)}. The lower part is the reference.` }, error.toFixed(1));
    const [red, green, blue] = seen[index];
    element.style.background = `linear-gradient(rgb(${seen[index]}) 68%, rgb(${wanted[index]}) 0)`;
    element.style.color = 0.3 * red + 0.6 * green + 0.1 * blue > 135 ? "#000" : "#fff";
    return element;
  };
  return make("div.patches", {}, errors.map(patch));
}
