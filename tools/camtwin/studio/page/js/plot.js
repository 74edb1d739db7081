// A small chart of curves, for tone, gamma, tables and the MTF.

import { strokeLine, surface, theme } from "./dom.js";
import { rounded } from "./format.js";

const [LEFT, RIGHT, TOP, BOTTOM] = [30, 10, 8, 18];

/**
 * Draw `lines` ({points, color, dash}) and `dots` ({point, color}) over the ranges `x` and `y`.
 * Return the function from a pointer event to its [x, y] in the chart.
 */
export function plot(canvas, { x: [x0, x1], y: [y0, y1], lines, dots = [] }) {
  const { pen, width, height } = surface(canvas);
  const [across, down] = [width - LEFT - RIGHT, height - TOP - BOTTOM];
  const placed = ([x, y]) => [LEFT + (across * (x - x0)) / (x1 - x0), TOP + (down * (y1 - y)) / (y1 - y0)];
  Object.assign(pen, { font: `10px ${getComputedStyle(canvas).fontFamily}`, fillStyle: theme("faint") });
  for (const share of [0, 0.5, 1]) {
    const value = [x0 + share * (x1 - x0), y0 + share * (y1 - y0)];
    const [x, y] = placed(value);
    strokeLine(pen, [[x, TOP], [x, TOP + down]], theme("raised"));
    strokeLine(pen, [[LEFT, y], [LEFT + across, y]], theme("raised"));
    pen.textAlign = share === 1 ? "right" : "center";
    pen.fillText(rounded(value[0]), x + (share === 1 ? 5 : 0), height - 5);
    pen.textAlign = "right";
    pen.fillText(rounded(value[1], 2), LEFT - 4, y + 3, LEFT - 6);
  }
  for (const { points, color, dash } of lines) {
    strokeLine(pen, points.map(placed), theme(color), { width: dash ? 1 : 1.75, dash });
  }
  for (const { point, color } of dots) {
    pen.beginPath();
    pen.arc(...placed(point), 3.5, 0, 2 * Math.PI);
    pen.fillStyle = theme(color);
    pen.fill();
  }
  return ({ clientX, clientY }) => {
    const { left, top } = canvas.getBoundingClientRect();
    return [x0 + ((clientX - left - LEFT) / across) * (x1 - x0), y1 - ((clientY - top - TOP) / down) * (y1 - y0)];
  };
}
