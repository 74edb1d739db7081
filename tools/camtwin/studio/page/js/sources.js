// Opening the user's files, and switching between the live camera and a RAW file.

import { byId, setPressed, setText } from "./dom.js";
import { acceptDrops } from "./dropping.js";
import { ask } from "./link.js";
import { showCurtain, showNotes, showProblem } from "./notices.js";
import { chooseCamera, chooseScene } from "./rig-panel.js";
import { change, emit, isSame, on, pipelineOf, set, sourceKind, state, usualPipeline } from "./state.js";
import { zoomToFit } from "./viewer.js";

/** A RAW file that has been sent, and becomes the open one once it has given a picture. */
let arriving = null;
let isUploading = false;

export const chooseFile = () => byId("file").click();
export const toggleHold = () => state.settings.file || set({ live: !state.live });

export function startSources() {
  byId("open").onclick = chooseFile;
  byId("hold").onclick = toggleHold;
  byId("use-camera").onclick = () => change((settings) => use(settings, null));
  byId("use-file").onclick = () => change((settings) => use(settings, state.opened.file));
  byId("file").onchange = ({ target }) => {
    upload([...target.files].map((file) => [file.name, file]));
    target.value = "";
  };
  acceptDrops(upload);
  on("change", refresh);
  on("connected", reconnect);
  on("unshown", retryUntuned);
  on("answer", () => {
    const { file, layout } = state.shown.settings;
    if (file && file === arriving?.token) {
      [state.opened.file, arriving] = [arriving, null];
      zoomToFit();
    }
    if (file) state.opened.file.layout = layout;
    byId("rig").hidden = Boolean(file);
    byId("file-panel").hidden = !file;
    refresh();
  });
}

function use(settings, file) {
  Object.assign(settings, { file: file?.token ?? null, layout: file?.layout ?? null });
  const kind = sourceKind(settings);
  settings.pipeline = structuredClone(state.pipelines[kind] ?? usualPipeline(kind));
}

/** A tuning that suits another sensor must not keep a file or the camera from being shown. */
function retryUntuned({ settings: { file, layout, pipeline, rig }, cause }) {
  const usual = usualPipeline(file ? "file" : "camera");
  const isUnreadable = file && file === arriving?.token && cause.startsWith(`${arriving.name}: `);
  if (isUnreadable || isSame(pipeline, usual)) return;
  set({ settings: { file, layout, rig, pipeline: usual } });
  showNotes([`The tuning does not suit this frame, so the ${usual.preset} preset is used.`, cause]);
}

function refresh() {
  const { file } = state.settings;
  setPressed(byId("use-camera"), !file);
  setPressed(byId("use-file"), file);
  byId("use-file").hidden = !state.opened.file;
  setText(byId("use-file"), state.opened.file?.name ?? "");
  byId("hold").disabled = Boolean(file);
  setText(byId("hold"), state.live ? "Hold" : "Run");
}

async function upload(files) {
  if (!files.length || isUploading) return;
  const { upload_bytes: bytes, files: count } = state.catalog.limits;
  const body = new Blob(files.map(([, file]) => file));
  const label = files.length > 1 ? `${files.length} files` : files[0][1].name;
  if (files.length > count) return showProblem(`The studio opens ${count} files at once at most.`);
  if (body.size > bytes) return showProblem(`${label}: the ${files.length > 1 ? "whole" : "file"} is above the studio's limit of ${bytes / 2 ** 20} MiB`);
  isUploading = byId("open").disabled = true;
  showProblem(null);
  showCurtain(`Opening ${label}`);
  try {
    const query = new URLSearchParams(files.flatMap(([name, file]) => [["name", name], ["size", file.size]]));
    const opened = await ask(`open?${query}`, { method: "PUT", body });
    shelve(opened);
    apply(opened);
  } catch (error) {
    showCurtain(null);
    showProblem(error instanceof TypeError ? `${label}: it cannot be read or sent` : error.message);
  } finally {
    isUploading = byId("open").disabled = false;
  }
}

function shelve(opened) {
  arriving = opened.file ?? arriving;
  for (const kind of ["tuning", "camera", "scene"]) {
    // A preset or a shipped camera has no name of a file.
    if (!opened[kind]?.name) continue;
    const [{ name, token }, others] = [opened[kind], state.opened[`${kind}s`]];
    const count = 1 + Object.values(others).filter((other) => other.fileName === name).length;
    others[token] = { ...opened[kind], fileName: name, name: count > 1 ? `${name} (${count})` : name };
  }
  emit("opened", opened);
}

/** Show what was opened. A tuning goes to the source in view, and to a camera that came with it. */
function apply({ file, tuning, camera, scene, notes }) {
  change((settings) => {
    if (camera) chooseCamera(settings.rig, camera.token);
    if (scene) chooseScene(settings.rig, scene.token);
    if (file) use(settings, file);
    else if (scene || (camera && !tuning)) use(settings, null);
    if (!tuning) return;
    settings.pipeline = pipelineOf(tuning.token, tuning.operations);
    if (camera) state.pipelines.camera = structuredClone(settings.pipeline);
  }, { live: true, ...(file && { stage: null, tool: null, measure: null }) });
  const isCarried = file && !tuning && !isSame(state.settings.pipeline, usualPipeline("file"));
  showNotes([...notes, ...(isCarried ? ["This file has the tuning of the one before. To start afresh, choose reset under Tune."] : [])]);
}

/** Uploads end with their connection, so only what the command line opened is there again. */
function reconnect(start) {
  state.opened = { file: null, tunings: {}, cameras: {}, scenes: {} };
  arriving = null;
  shelve(start ?? {});
  const { catalog, opened, pipelines } = state;
  const isGone = (token, kind, shipped) => token && !(token in opened[kind] || token in shipped);
  pipelines[sourceKind()] = state.settings.pipeline;
  const lost = Object.keys(pipelines).filter((kind) => isGone(pipelines[kind].preset, "tunings", catalog.presets));
  for (const kind of lost) delete pipelines[kind];
  change((settings) => {
    const { rig, file, layout } = settings;
    if (isGone(rig.camera, "cameras", catalog.cameras)) lost.push(chooseCamera(rig, undefined));
    if (isGone(rig.scene, "scenes", catalog.scenes)) lost.push(chooseScene(rig, undefined));
    const isKept = file && file === arriving?.token;
    if (file && !isKept) lost.push(file);
    if (arriving && !isKept) state.opened.file = arriving;
    use(settings, isKept ? { ...arriving, layout } : null);
  }, { against: null });
  if (start && start.id !== state.started) {
    state.started = start.id;
    apply(start);
  } else if (lost.length) {
    showNotes(["Files that were opened in this page have been closed. Open them again to go on."]);
  }
}
