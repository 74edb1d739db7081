// One row for a parameter, from the server's description of it.

import { make, setPressed, setText } from "./dom.js";
import { capitalized, compact, parseNumber, rounded, words } from "./format.js";
import { gridInput } from "./grid.js";
import { showProblem } from "./notices.js";
import { sliderScale } from "./slider.js";

let count = 0;

/**
 * Return {element, refresh} for a control. The binding has:
 *   chosen()    the user's value, or undefined
 *   usual()     the value that holds otherwise; null is automatic, or not given
 *   set(value)  with undefined, go back to the usual value
 *   actual()    optional: what the automatic value is now
 * `explain` shows the help, and `extra` is one more element for the row.
 */
export function field(control, binding, { explain = false, extra = null } = {}) {
  const id = `field-${++count}`;
  const value = () => (binding.chosen() === undefined ? binding.usual() : binding.chosen());
  const isAutomatic = () => value() == null || value().length === 0;
  const build = { switch: switchInput, choice: choiceInput, list: gridInput }[control.kind] ?? textInput;
  const { parts, show, isWide } = build(control, binding, id, value);
  const label = make("label", { for: id, ondblclick: () => binding.set(undefined) }, capitalized(control.label));
  const canBeEmpty = control.kind === "list" ? control.optional || control.default?.length === 0 : control.optional && control.kind !== "choice";
  const auto = canBeEmpty && !control.isBare && automaticButton(control, binding, isAutomatic);
  const help = explain && make("p.help");
  const attributes = { title: !explain && control.help, "data-key": control.key };
  const element = make(`div.field.${isWide ? "wide" : control.kind}`, attributes, label, parts, auto?.button, extra, help);
  element.classList.toggle("compact", Boolean(control.isCompact));
  function refresh() {
    element.classList.toggle("changed", !control.isPlain && binding.chosen() !== undefined);
    element.classList.toggle("automatic", isAutomatic());
    if (help) setText(help, control.summaries?.[value()] || control.help);
    if (auto) auto.refresh();
    show(value() ?? null);
  }
  refresh();
  return { element, refresh };
}

const kept = (value) => (Array.isArray(value) ? value.map(kept) : Number.isInteger(value) ? value : rounded(value, 6));

/** "A" holds an automatic value or lets it go again. Where nothing is automatic, "×" empties it. */
function automaticButton(control, { set, usual, actual }, isAutomatic) {
  const empty = () => (usual() == null ? undefined : control.optional ? null : []);
  const button = make("button.auto", { onclick: () => set(isAutomatic() ? kept(actual()) : empty()) });
  function refresh() {
    const isKnown = actual?.() != null;
    const name = isKnown ? "Automatic" : "Leave it unset";
    button.hidden = !isKnown && isAutomatic();
    button.title = isKnown && isAutomatic() ? "Automatic. Click to hold it" : name;
    button.setAttribute("aria-label", `${name}: ${control.label}`);
    setText(button, isKnown ? "A" : "×");
    if (isKnown) setPressed(button, isAutomatic());
    else button.removeAttribute("aria-pressed");
  }
  return { button, refresh };
}

function switchInput(control, { set }, id) {
  const box = make("input", { id, type: "checkbox", role: "switch", onchange: () => set(box.checked) });
  return { parts: [box], show: (value) => (box.checked = value) };
}

function choiceInput(control, { set }, id) {
  const choices = [...(control.optional ? [null] : []), ...control.choices];
  const name = (choice) => control.nameOf?.(choice) ?? words(String(choice ?? "none"));
  const option = (choice) =>
    make("option", { value: choice ?? "", title: control.summaries?.[choice] }, name(choice));
  const select = make("select", { id, onchange: () => set(choices[select.selectedIndex]) }, choices.map(option));
  let shown;
  function show(value) {
    // Setting it on every frame would undo the user's place in an open menu.
    if (value === shown && select.selectedIndex === choices.indexOf(value)) return;
    if (!choices.includes(value)) {
      choices.push(value);
      select.append(option(value));
    }
    select.selectedIndex = choices.indexOf((shown = value));
  }
  return { parts: [select], show };
}

function textInput(control, { set, usual, actual }, id, value) {
  const write = control.write ?? (control.step ? String : compact);
  const scale = sliderScale(control, usual());
  const text = make("input", { id, type: "text", autocomplete: "off", spellcheck: "false" });
  const slider = scale && make("input", { type: "range", max: scale.steps, "aria-label": `${control.label} slider` });
  let isTyping = false;

  function commit() {
    isTyping = false;
    if (!text.value.trim()) return set(undefined);
    const typed = parseNumber(text.value);
    if (Number.isFinite(typed)) return set(typed);
    showProblem(`${control.label}: “${text.value}” is not a number`);
    show(value());
  }

  function nudge(event) {
    const direction = { ArrowUp: 1, ArrowDown: -1 }[event.key];
    if (!direction) return;
    event.preventDefault();
    isTyping = false;
    set(Math.max((value() ?? actual?.() ?? 0) + direction * control.nudges * (event.shiftKey ? 16 : 1), control.minimum));
  }

  function show(given) {
    const present = given ?? actual?.() ?? null;
    if (!isTyping) {
      const written = given == null ? "" : write(given);
      if (text.value !== written) text.value = written;
      const standIn = present == null ? (control.required ? "required" : "unset") : write(present);
      if (text.placeholder !== standIn) text.placeholder = standIn;
    }
    // Several steps may round to one value; staying on the user's lets the arrow keys get past.
    if (!slider || (present != null && scale.valueAt(slider.valueAsNumber) === present)) return;
    slider.value = present == null ? 0 : scale.stepOf(present);
    slider.setAttribute("aria-valuetext", present == null ? "automatic" : `${write(present)} ${control.unit}`);
  }

  text.oninput = () => (isTyping = true);
  text.onchange = commit;
  if (control.nudges) text.onkeydown = nudge;
  text.onblur = () => (isTyping = false);
  if (slider) {
    slider.oninput = () => {
      const moved = scale.valueAt(slider.valueAsNumber);
      slider.setAttribute("aria-valuetext", `${write(moved)} ${control.unit}`);
      set(moved);
    };
  }
  return { parts: [slider, text, make("span.unit", {}, control.unit)], show, isWide: !slider };
}
