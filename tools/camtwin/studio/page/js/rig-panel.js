// The left panel: scene, camera, exposure, focus, white balance and effects.

import { byId, make, setPressed, setText } from "./dom.js";
import { field } from "./fields.js";
import { capitalized, rounded, shutter, words } from "./format.js";
import { assign, changeRig, initialSettings, on, state } from "./state.js";

const MAIN_EFFECTS = ["shot_noise", "read_noise", "defects", "smear", "blooming", "rolling_shutter"];
const WIDTHS = [480, 720, 960, 1200, 1800];
const FISHEYES = [120, 150, 180, 220];
const HEADINGS = { velocity: ["down", "right"], "readout.window": ["top", "left", "rows", "columns"], "hdr.knees": ["linear", "code"] };
// These only make sense within one camera's limits.
const HELD_BY_HAND = ["exposure.f_number", "exposure.seconds", "exposure.gain", "focus.position", "white_balance.gains"];

// Each section, with what it depends on. One is built anew only when that changes, so that a
// slider survives the change that it causes.
const SECTIONS = [
  [sceneSection, ({ settings }) => [settings.rig.scene, Object.keys(state.opened.scenes)]],
  [cameraSection, () => Object.keys(state.opened.cameras)],
  [exposureSection, ({ setup: { capabilities: { seconds, gain, f_number } } }) => [seconds, gain, f_number, isoPerGain]],
  [focusSection, ({ setup: { capabilities: { focus } } }) => [focus?.minimum, focus?.maximum]],
  [effectsSection, () => null],
  [balanceSection, ({ source }) => source.colors],
].map(([build, dependsOn]) => ({ build, dependsOn, element: make("section", { hidden: true }), builtFor: "" }));

const opened = new Set();
let fields = [];
let isoPerGain = 100;

export function startRigPanel() {
  const refresh = () => fields.forEach((item) => item.refresh());
  byId("rig").append(...SECTIONS.map(({ element }) => element));
  on("change", refresh);
  on("answer", ({ rig }) => {
    if (!rig) return;
    // A frame states its ISO as a whole number, so the ratio wavers.
    if (Math.abs(rig.iso_per_gain / isoPerGain - 1) > 0.03) isoPerGain = rig.iso_per_gain;
    SECTIONS.forEach(rebuild);
    refresh();
  });
}

/** Choose a camera, and let go of what suited only the one before. */
export function chooseCamera(rig, camera) {
  const { camera_values, effects } = initialSettings().rig;
  Object.assign(rig, { camera, camera_values, effects });
  for (const key of HELD_BY_HAND) delete rig.firmware[key];
  delete rig.fisheye_degrees;
}

export function chooseScene(rig, scene) {
  Object.assign(rig, { scene, scene_values: state.opened.scenes[scene]?.panorama ? { panorama: true } : {} });
}

function rebuild(part) {
  const key = JSON.stringify([part.dependsOn(state.shown)]);
  if (key === part.builtFor) return;
  const focused = part.element.contains(document.activeElement) && document.activeElement;
  const element = part.build() ?? make("section", { hidden: true });
  part.element.replaceWith(element);
  Object.assign(part, { element, builtFor: key });
  fields = fields.filter((item) => item.element.isConnected);
  const inputs = element.querySelectorAll(`[data-key="${focused && focused.parentElement.dataset.key}"] > *`);
  [...inputs].find((input) => focused && input.type === focused.type)?.focus();
}

function row(control, binding) {
  fields.push(field(control, binding));
  return fields.at(-1).element;
}

/** A row for a key in one of the rig's tables, whose usual value the server may have reported. */
function tableRow(table, control, actual) {
  return row({ headings: HEADINGS[control.key], ...control }, {
    chosen: () => state.settings.rig[table][control.key],
    usual: () => {
      const reported = state.shown.setup[table] ?? {};
      return control.key in reported ? reported[control.key] : control.default;
    },
    set: (value) =>
      changeRig((rig) => {
        assign(rig[table], control.key, value);
        // A flat picture has no heading.
        if (control.key === "panorama" && !value) for (const key of ["yaw_degrees", "pitch_degrees"]) delete rig[table][key];
      }),
    actual,
  });
}

function choiceRow(key, label, choices, usual, onChoose, extras = {}) {
  const control = { key, label, choices, kind: "choice", isPlain: true, ...extras };
  const set = (value) =>
    changeRig((rig) => {
      assign(rig, key, value);
      onChoose?.(rig, value);
    });
  return row(control, { chosen: () => state.settings.rig[key], usual: () => usual, set });
}

/** A section whose further rows are made only when they are first shown. */
function section(title, rows, makeMore) {
  const more = make("div.more");
  const button = make("button.quiet", { "aria-label": `More of ${title}` });
  function show(isOpen) {
    opened[isOpen ? "add" : "delete"](title);
    if (isOpen && !more.children.length) more.append(...makeMore());
    more.hidden = !isOpen;
    button.setAttribute("aria-expanded", isOpen);
    setText(button, isOpen ? "less" : "more");
  }
  button.onclick = () => show(more.hidden);
  show(opened.has(title));
  return make("section", {}, make("header", {}, make("h2", {}, title), button), rows, more);
}

const find = (controls, key) => controls.find((control) => control.key === key);
const firmware = (key, changes) => ({ ...find(state.catalog.firmware_controls, key), ...changes });
const summaries = (entries) => Object.fromEntries(Object.keys(entries).map((name) => [name, entries[name].summary]));
const between = ([minimum, maximum]) => ({ minimum, maximum });

/** The arguments of a `choiceRow` that offers the open files before the shipped entries. */
function choices(shipped, own, usual, onChoose) {
  const nameOf = (token) => own[token]?.name ?? words(token);
  return [[...Object.keys(own), ...Object.keys(shipped)], usual, onChoose, { summaries: summaries({ ...shipped, ...own }), nameOf }];
}

function otherFirmware(group, shown) {
  const isLeft = ({ key }) => key.startsWith(`${group}.`) && !shown.some((item) => item.dataset.key === key);
  return () => state.catalog.firmware_controls.filter(isLeft).map((control) => tableRow("firmware", control));
}

function sceneSection() {
  const { scenes, scene_controls: common, defaults } = state.catalog;
  const own = scenes[state.shown.settings.rig.scene ?? defaults.scene]?.controls ?? state.catalog.picture_controls;
  const light = { ...find(common, "lux"), label: "light", minimum: 0.1, maximum: 100000, digits: 2 };
  const rows = [
    choiceRow("scene", "scene", ...choices(scenes, state.opened.scenes, defaults.scene, chooseScene)),
    tableRow("scene_values", light),
    tableRow("scene_values", find(common, "illuminant")),
    own === state.catalog.picture_controls && tableRow("scene_values", find(own, "panorama")),
  ];
  const others = [...own.filter(({ key }) => key !== "panorama"), ...common.filter(({ key }) => !["lux", "illuminant"].includes(key) && !find(own, key))];
  return section("Scene", rows, () => others.map((control) => tableRow("scene_values", control)));
}

function cameraSection() {
  const { cameras, camera_controls: controls, defaults } = state.catalog;
  const rows = [choiceRow("camera", "camera", ...choices(cameras, state.opened.cameras, defaults.camera, chooseCamera))];
  const view = () => [
    choiceRow("columns", "width", WIDTHS, null, null, {
      optional: true,
      nameOf: (columns) => (columns ? `${columns} px` : "the camera's own"),
      help: "Read the sensor with fewer or more pixels. The view, exposure and noise stay the same.",
    }),
    choiceRow("fisheye_degrees", "projection", FISHEYES, null, null, {
      optional: true,
      nameOf: (degrees) => (degrees ? `fisheye, ${degrees}° across` : "the camera's own"),
      help: "An equidistant fisheye. The optics stage of the photo preset can undistort it.",
    }),
  ];
  const tables = [...new Set(controls.map(({ key }) => key.split(".")[0]))];
  const table = (name) => {
    const own = controls.filter(({ key }) => key.startsWith(`${name}.`));
    const details = make("details", { open: opened.has(name) }, make("summary", {}, ["ccd", "hdr"].includes(name) ? name.toUpperCase() : capitalized(words(name))));
    details.ontoggle = () => opened[details.open ? "add" : "delete"](name);
    details.append(...own.map((control) => tableRow("camera_values", control)));
    return details;
  };
  return section("Camera", rows, () => [...view(), ...tables.map(table)]);
}

function exposureSection() {
  const { seconds, gain, f_number: aperture } = state.shown.setup.capabilities;
  const now = (key) => () => state.shown.rig?.[key];
  const short = (value) => String(rounded(value));
  const iso = (value) => value && Math.round(value * isoPerGain);
  const rows = [
    aperture?.[1] > aperture?.[0] &&
      tableRow("firmware", firmware("exposure.f_number", { label: "aperture", digits: 2, write: short, ...between(aperture) }), now("f_number")),
    tableRow("firmware", firmware("exposure.seconds", { label: "shutter", digits: 2, write: shutter, ...between(seconds) }), now("exposure_seconds")),
    row(firmware("exposure.gain", { label: "sensitivity", unit: "ISO", digits: 2, ...between(gain.map(iso)) }), {
      chosen: () => iso(state.settings.rig.firmware["exposure.gain"]),
      usual: () => null,
      actual: () => iso(now("gain")()),
      set: (value) => changeRig((rig) => assign(rig.firmware, "exposure.gain", value && value / isoPerGain)),
    }),
    tableRow("firmware", firmware("exposure.compensation_stops", { label: "bias", minimum: -5, maximum: 5 })),
  ].filter(Boolean);
  return section("Exposure", rows, otherFirmware("exposure", rows));
}

function focusSection() {
  const reach = state.shown.setup.capabilities.focus;
  if (!reach) return null;
  const position = firmware("focus.position", { label: "focus", write: (value) => value.toFixed(2), ...between([reach.minimum, reach.maximum]) });
  const rows = [
    tableRow("firmware", position, () => state.shown.rig?.lens_position),
    tableRow("firmware", firmware("focus.mode")),
    tableRow("firmware", firmware("focus.search")),
  ];
  return section("Focus", rows, otherFirmware("focus", rows));
}

function balanceSection() {
  const rows = [tableRow("firmware", firmware("white_balance.method"))];
  const headings = [...state.shown.source.colors];
  const gains = firmware("white_balance.gains", { headings, length: () => headings.length });
  const more = () => {
    const held = tableRow("firmware", gains, () => state.shown.rig?.white_balance);
    return [held, ...otherFirmware("white_balance", [...rows, held])()];
  };
  return section("White balance", rows, more);
}

function effectsSection() {
  const { effects } = state.catalog;
  const chip = (name) => {
    const onclick = () =>
      changeRig((rig) => {
        // The newest choice comes last, so it wins where two effects exclude each other.
        delete rig.effects[name];
        rig.effects[name] = button.getAttribute("aria-pressed") !== "true";
        for (const key of effects[name].keys) delete rig.camera_values[key];
      });
    const button = make("button", { onclick, title: effects[name].summary }, words(name));
    const refresh = () => {
      const isAnswered = state.settings === state.shown.settings;
      const wished = isAnswered ? undefined : state.settings.rig.effects[name];
      setPressed(button, wished ?? state.shown.setup.effects[name]);
    };
    fields.push({ element: button, refresh });
    refresh();
    return button;
  };
  const chips = (names) => make("div.chips", {}, names.map(chip));
  const others = Object.keys(effects).filter((name) => !MAIN_EFFECTS.includes(name));
  return section("Effects", [chips(MAIN_EFFECTS.filter((name) => name in effects))], () => [chips(others)]);
}
