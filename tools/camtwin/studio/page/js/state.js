// What the user has chosen, what the server last said, and the events between the page's parts.

const STORAGE_KEY = "camtwin-studio";
const FORMAT = 1;
const stored = restored();

export const pipelineOf = (preset, operations = []) => ({
  preset,
  stages: {},
  operations: operations.map(({ name }, kept) => ({ name, values: {}, kept })),
});

/** "file" or "camera". Each has a pipeline of its own, since a tuning is made for one sensor. */
export const sourceKind = (settings = state.settings) => (settings.file ? "file" : "camera");
export const usualPipeline = (kind) => pipelineOf(kind === "file" ? "photo" : "realtime");

export const initialSettings = () => ({
  rig: { scene_values: {}, camera_values: {}, effects: {}, firmware: {} },
  pipeline: usualPipeline("camera"),
  file: null,
});

export const state = {
  /** Never changed in place, so that identity tells whether it has changed. */
  settings: stored.settings ?? initialSettings(),
  /** The pipeline that each kind of source last had. */
  pipelines: stored.pipelines ?? {},
  /** The id of the command line's files, once this tab has started from them. */
  started: stored.started ?? null,
  /** What is open: the RAW file, and the other kinds by their tokens. */
  opened: { file: null, tunings: {}, cameras: {}, scenes: {} },
  /** The stage whose two sides are shown; null for the finished picture. */
  stage: null,
  /** Whether the finished picture stays in view while a stage is adjusted. */
  showsPicture: false,
  /** Pipeline A while it is compared with the present one, B. */
  against: null,
  /** What a drag on the picture does: null pans; or "gray", "region", "edge" or "chart". */
  tool: null,
  /** What is measured: {kind, area, edition}, or null. */
  measure: null,
  live: true,
  clipping: false,
  catalog: null,
  /** The newest of each part of the server's answers. */
  shown: { sides: {} },
};

const listeners = {};

/**
 * Events: "change" (the user chose something), "view" (zoom or pointer), "answer", "refused"
 * (settings are about to go back), "unshown" (another source was refused), "connected" and "opened".
 */
export function on(event, listener) {
  (listeners[event] ??= []).push(listener);
}

export function emit(event, detail) {
  for (const listener of listeners[event] ?? []) listener(detail);
}

export function set(changes) {
  const kind = sourceKind();
  Object.assign(state, changes);
  if (sourceKind() !== kind) Object.assign(state, { against: null, tool: null, measure: null });
  state.pipelines[sourceKind()] = state.settings.pipeline;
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

export const isSame = (first, second) => JSON.stringify(first) === JSON.stringify(second);
export const isLive = () => state.live && !state.settings.file;

/** The open tuning that the pipeline starts from, if it is not a preset. */
export const tuning = () => state.opened.tunings[state.settings.pipeline.preset];

/** The preset's or the tuning's stages in order, each with its values. */
export const presetStages = () => tuning()?.stages ?? state.catalog.presets[state.settings.pipeline.preset] ?? {};

/** A stage's summary and controls. */
export const stageEntry = (name) => tuning()?.plugins[name] ?? state.catalog.stages[name];

export const stageValues = (name) => ({
  ...presetStages()[name],
  ...state.settings.pipeline.stages[name],
});

/** What an automatic setting or a table came to in the picture shown. */
export const inUse = (name, key) => state.shown.in_use?.[`${name}.${key}`];

/** Change several stages in one step: {stage: {key: value}}. */
export function setStageValues(changes) {
  change(({ pipeline: { stages } }) => {
    for (const [name, values] of Object.entries(changes)) {
      for (const [key, value] of Object.entries(values)) {
        assign((stages[name] ??= {}), key, isSame(value, presetStages()[name][key]) ? undefined : value);
      }
      if (!Object.keys(stages[name] ?? {}).length) delete stages[name];
    }
  });
}

export const setStageValue = (name, key, value) => setStageValues({ [name]: { [key]: value } });

/** All that can be selected, in the strip's order. */
export const views = () => ["input", ...Object.keys(presetStages()), null, "operations"];

/** Keep settings across a reload of this tab. An upload does not outlast its connection. */
export function remember(settings) {
  const { pipelines, started } = state;
  try {
    sessionStorage.setItem(STORAGE_KEY, JSON.stringify({ format: FORMAT, settings, pipelines, started }));
  } catch {
    // The browser forbids storage.
  }
}

function restored() {
  try {
    const kept = JSON.parse(sessionStorage.getItem(STORAGE_KEY));
    if (kept.format === FORMAT) return kept;
  } catch {
    // Nothing is stored.
  }
  return {};
}
