// The histogram of the picture as shown; with a stage selected, its input is a dashed outline.

import { byId, setText, strokeLine, surface, theme } from "./dom.js";
import { percent } from "./format.js";
import { on, state } from "./state.js";

// They add up to grey where all three overlap.
const FILLS = ["#8c2420", "#10621e", "#0e2470"];
const CLIPPED_SHARE = 0.001;

export function startHistogram() {
  on("answer", draw);
  new ResizeObserver(draw).observe(byId("histogram"));
}

function smoothed(counts) {
  // The end bins are clipping, which the marks show; they would flatten the rest.
  const total = counts.reduce((sum, count) => sum + count);
  const inner = counts.slice(1, -1).map((count) => count / total);
  return inner.map((count, i) => ((inner[i - 1] ?? count) + 2 * count + (inner[i + 1] ?? count)) / 4);
}

/** A narrow spike, as of a flat background, may run off the top. */
function ceiling(shares) {
  const sorted = [...shares].sort((first, second) => second - first);
  return Math.max(0.002, Math.min(sorted[0], 3 * sorted[Math.floor(sorted.length / 20)]));
}

function draw() {
  const { before, after } = state.shown.sides;
  if (!after) return;
  const { pen, width, height } = surface(byId("histogram"));
  const outline = (counts, peak) =>
    counts.map((count, i) => [(i * width) / (counts.length - 1), height - (height - 6) * (count / peak)]);
  const channels = after.histogram.map(smoothed);
  const peak = ceiling(channels.flat());
  for (const share of [0.25, 0.5, 0.75]) {
    strokeLine(pen, [[share * width, 0], [share * width, height]], theme("raised"));
  }
  pen.globalCompositeOperation = "lighter";
  channels.forEach((counts, channel) => {
    pen.beginPath();
    for (const point of [[0, height], ...outline(counts, peak), [width, height]]) pen.lineTo(...point);
    pen.fillStyle = FILLS[channel];
    pen.fill();
  });
  pen.globalCompositeOperation = "source-over";
  if (before) {
    const green = smoothed(before.histogram[1]);
    strokeLine(pen, outline(green, Math.max(peak, ceiling(green))), theme("text"), { dash: [2, 2] });
  }
  const { low, high } = after.clipped;
  for (const [share, x, color] of [[low, 1.5, "blue"], [high, width - 1.5, "bad"]]) {
    if (share >= CLIPPED_SHARE) strokeLine(pen, [[x, 0], [x, height]], theme(color), { width: 3 });
  }
  setText(byId("clipped"), `black ${percent(low)} · clipped ${percent(high)}`);
}
