// What the user has chosen, what the server last said, and the events between the page's parts.

const STORAGE_KEY = "camtwin-studio";
const FORMAT = 1;

export const initialSettings = () => ({
  rig: { scene_values: {}, camera_values: {}, effects: {}, firmware: {} },
  pipeline: { preset: "realtime", stages: {}, operations: [] },
  file: null,
});

export const state = {
  /** Never changed in place, so that identity tells whether it has changed. */
  settings: restored(),
  /** The stage whose two sides are shown; null for the finished picture. */
  stage: null,
  live: true,
  clipping: false,
  catalog: null,
  /** The newest of each part of the server's answers. */
  shown: { sides: {} },
};

const listeners = {};

/** Events: "change" (the user chose something), "view" (zoom or pointer) and "answer". */
export function on(event, listener) {
  (listeners[event] ??= []).push(listener);
}

export function emit(event, detail) {
  for (const listener of listeners[event] ?? []) listener(detail);
}

export function set(changes) {
  Object.assign(state, changes);
  if (!views().includes(state.stage)) state.stage = null;
  emit("change");
}

/** Edit a copy of the settings, and put it in force. */
export function change(edit, others = {}) {
  const settings = structuredClone(state.settings);
  edit(settings);
  set({ settings, ...others });
}

/** The camera needs frames to answer a change, so this also ends a hold. */
export const changeRig = (edit) => change((settings) => edit(settings.rig), { live: true });

/** Set a table's key, or with undefined remove it. */
export function assign(table, key, value) {
  if (value === undefined) delete table[key];
  else table[key] = value;
}

export const isLive = () => state.live && !state.settings.file;

/** The preset's stages in order, each with its values. */
export const presetStages = () => state.catalog.presets[state.settings.pipeline.preset] ?? {};

export const stageValues = (name) => ({
  ...presetStages()[name],
  ...state.settings.pipeline.stages[name],
});

export function setStageValue(name, key, value) {
  change(({ pipeline: { stages } }) => {
    const isPreset = JSON.stringify(value) === JSON.stringify(presetStages()[name][key]);
    assign((stages[name] ??= {}), key, isPreset ? undefined : value);
    if (!Object.keys(stages[name]).length) delete stages[name];
  });
}

/** All that can be selected, in the strip's order. */
export const views = () => ["input", ...Object.keys(presetStages()), null, "operations"];

/** Keep settings across a reload of this tab. An upload does not outlast its connection. */
export function remember(settings) {
  try {
    sessionStorage.setItem(STORAGE_KEY, JSON.stringify({ format: FORMAT, settings }));
  } catch {
    // The browser forbids storage.
  }
}

function restored() {
  try {
    const { format, settings } = JSON.parse(sessionStorage.getItem(STORAGE_KEY));
    if (format === FORMAT) return { ...settings, file: null };
  } catch {
    // Nothing is stored.
  }
  return initialSettings();
}
