// Making elements and drawing surfaces. Text always goes in as text, never as markup.

export const byId = (id) => document.getElementById(id);

/** Make "tag.class.class". Keys that start with "on" are listeners, the rest attributes. */
export function make(selector, attributes = {}, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  for (const [key, value] of Object.entries(attributes)) {
    if (key.startsWith("on")) element.addEventListener(key.slice(2), value);
    else if (value != null && value !== false) element.setAttribute(key, value);
  }
  element.append(...children.flat().filter((child) => child || child === 0));
  return element;
}

export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export const setPressed = (button, on) => button.setAttribute("aria-pressed", Boolean(on));

/** Fill a definition list with [term, value] pairs, leaving out those without a value. */
export function setFacts(list, pairs) {
  const given = pairs.filter(([, value]) => value);
  if (list.textContent === given.flat().join("")) return list;
  const rows = given.map(([term, value]) => [make("dt", {}, term), make("dd", {}, value)]);
  list.replaceChildren(...rows.flat());
  return list;
}

/** Clear a canvas, match it to the screen's density, and return what draws on it in CSS pixels. */
export function surface(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const columns = Math.round(width * devicePixelRatio);
  const rows = Math.round(height * devicePixelRatio);
  if (canvas.width !== columns || canvas.height !== rows) {
    Object.assign(canvas, { width: columns, height: rows });
  }
  const pen = canvas.getContext("2d");
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, width, height);
  return { pen, width, height };
}

export function strokeLine(pen, points, color, { width = 1, dash = [] } = {}) {
  pen.beginPath();
  for (const [x, y] of points) pen.lineTo(x, y);
  Object.assign(pen, { strokeStyle: color, lineWidth: width, lineJoin: "round" });
  pen.setLineDash(dash);
  pen.stroke();
}

const styles = new Map();

/** Return a variable of the style sheet, such as "accent". */
export function theme(name) {
  if (!styles.has(name)) {
    styles.set(name, getComputedStyle(document.documentElement).getPropertyValue(`--${name}`));
  }
  return styles.get(name);
}
