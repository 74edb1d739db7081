// Numbers and names as a photographer writes them.

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
export const rounded = (value, digits = 3) => Number(value.toPrecision(digits));
export const words = (name) => name.replaceAll("_", " ");
export const capitalized = (text) => text[0].toUpperCase() + text.slice(1);
export const size = ({ columns, rows }) => `${columns} × ${rows}`;
export const dioptres = (value) => `${value.toFixed(2)} D`;
export const distance = (value) => (value < 0.005 ? "∞" : `${rounded(1 / value)} m`);
export const gains = (values) => values.map((gain) => gain.toFixed(2)).join(" ");

/** Write a number short enough for a field. */
export function compact(value) {
  const isExtreme = value && (Math.abs(value) < 0.001 || Math.abs(value) >= 1e6);
  return isExtreme ? rounded(value).toExponential().replace("+", "") : String(rounded(value, value >= 1000 ? 6 : 4));
}

export function shutter(seconds) {
  return seconds < 0.3 ? `1/${rounded(1 / seconds, seconds > 0.01 ? 2 : 3)}` : String(rounded(seconds));
}

export function milliseconds(seconds) {
  const value = seconds * 1000;
  return `${value.toFixed(value < 1 ? 2 : value < 100 ? 1 : 0)} ms`;
}

export function percent(share) {
  return share > 0 && share < 0.0005 ? "<0.1 %" : `${(100 * share).toFixed(1)} %`;
}

/** Read 0.5, 0,5 or 1/250. Anything else is NaN, and so is 1,000, which could mean either. */
export function parseNumber(text) {
  if (/[1-9]\d*,\d{3}(?!\d)/.test(text)) return NaN;
  const parts = text.replace("−", "-").replace(",", ".").split("/");
  if (parts.length > 2 || parts.some((part) => !part.trim())) return NaN;
  return Number(parts[0]) / Number(parts[1] ?? 1);
}

export function pixelValue(value) {
  if (Number.isInteger(value)) return String(value);
  return value.toFixed(Math.abs(value) < 10 ? 3 : 1);
}
