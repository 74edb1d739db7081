// One row for a parameter, from the server's description of it.

import { make, setPressed, setText } from "./dom.js";
import { capitalized, compact, parseList, parseNumber, words } from "./format.js";
import { showProblem } from "./notices.js";
import { sliderScale } from "./slider.js";

let count = 0;

/**
 * Return {element, refresh} for a control. The binding has:
 *   chosen()    the user's value, or undefined
 *   usual()     the value that holds otherwise; null is automatic, or not given
 *   set(value)  with undefined, go back to the usual value
 *   actual()    optional: what the automatic value is now
 */
export function field(control, binding, { explain = false } = {}) {
  const id = `field-${++count}`;
  const value = () => (binding.chosen() === undefined ? binding.usual() : binding.chosen());
  const build = { switch: switchInput, choice: choiceInput }[control.kind] ?? textInput;
  const { parts, show, isWide } = build(control, binding, id, value);
  const label = make("label", { for: id, ondblclick: () => binding.set(undefined) }, capitalized(control.label));
  const help = explain && make("p.help");
  const attributes = { title: !explain && control.help, "data-key": control.key };
  const element = make(`div.field.${isWide ? "wide" : control.kind}`, attributes, label, parts, help);
  function refresh() {
    element.classList.toggle("changed", !control.isPlain && binding.chosen() !== undefined);
    element.classList.toggle("automatic", value() == null);
    if (help) setText(help, control.summaries?.[value()] || control.help);
    show(value() ?? null);
  }
  refresh();
  return { element, refresh };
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
  const isList = control.kind === "list";
  const plain = (item) => (isList ? JSON.stringify(item) : control.step ? String(item) : compact(item));
  const write = control.write ?? plain;
  const scale = !isList && sliderScale(control, usual());
  const text = make("input", { id, type: "text", autocomplete: "off", spellcheck: "false" });
  const slider = scale && make("input", { type: "range", max: scale.steps, "aria-label": `${control.label} slider` });
  const auto = control.optional && !isList && automaticButton();
  let isTyping = false;

  function automaticButton() {
    const title = actual ? "Automatic" : "Leave it unset";
    const onclick = () => set(value() == null ? actual?.() : actual ? undefined : null);
    return make("button.auto", { title, onclick, "aria-label": `${title}: ${control.label}` }, actual ? "A" : "×");
  }

  function commit() {
    isTyping = false;
    if (!text.value.trim()) return set(undefined);
    const typed = isList ? parseList(text.value) : parseNumber(text.value);
    if (isList ? typed : Number.isFinite(typed)) return set(typed);
    const wanted = isList ? "a list of numbers, such as [1, 2] or [[1, 2], [3, 4]]" : "a number";
    showProblem(`${control.label}: “${text.value}” is not ${wanted}`);
    show(value());
  }

  function show(given) {
    const present = given ?? actual?.() ?? null;
    if (!isTyping) {
      const written = given == null || given.length === 0 ? "" : write(given);
      if (text.value !== written) text.value = written;
      const standIn = present == null ? (control.required ? "required" : "unset") : write(present);
      if (text.placeholder !== standIn) text.placeholder = standIn;
    }
    if (auto && actual) setPressed(auto, given == null);
    else if (auto) auto.hidden = given == null;
    // Several steps may round to one value; staying on the user's lets the arrow keys get past.
    if (!slider || (present != null && scale.valueAt(slider.valueAsNumber) === present)) return;
    slider.value = present == null ? 0 : scale.stepOf(present);
    slider.setAttribute("aria-valuetext", present == null ? "automatic" : `${write(present)} ${control.unit}`);
  }

  text.oninput = () => (isTyping = true);
  text.onchange = commit;
  text.onblur = () => (isTyping = false);
  if (slider) {
    slider.oninput = () => {
      const moved = scale.valueAt(slider.valueAsNumber);
      slider.setAttribute("aria-valuetext", `${write(moved)} ${control.unit}`);
      set(moved);
    };
  }
  return { parts: [slider, text, make("span.unit", {}, control.unit), auto], show, isWide: !slider };
}
