// Switching between the live camera and a RAW file of the user's own.

import { byId, make, setFacts, setPressed, setText } from "./dom.js";
import { gains, rounded, size } from "./format.js";
import { tabUrl } from "./link.js";
import { showCurtain, showProblem } from "./notices.js";
import { change, on, set, state } from "./state.js";
import { zoomToFit } from "./viewer.js";

let opened = null;
let isUploading = false;

export const chooseFile = () => byId("file").click();
export const toggleHold = () => state.settings.file || set({ live: !state.live });

export function startSources() {
  byId("open").onclick = chooseFile;
  byId("hold").onclick = toggleHold;
  byId("use-camera").onclick = () => use(null);
  byId("use-file").onclick = () => use(opened.token);
  byId("file").onchange = ({ target }) => {
    upload(target.files[0]);
    target.value = "";
  };
  acceptDrops();
  on("change", refresh);
  on("connected", () => (opened = null));
  on("answer", ({ source }) => {
    const token = state.shown.settings.file;
    if (token && token !== opened?.token) {
      opened = { token, name: source.file };
      describe(source);
      zoomToFit();
    }
    byId("rig").hidden = Boolean(token);
    byId("file-facts").hidden = !token;
    refresh();
  });
}

/** Each source starts with the preset that suits it, unless the user has changed the pipeline. */
function use(token) {
  change((settings) => {
    const { pipeline } = settings;
    const suited = (file) => (file ? "photo" : "realtime");
    const isUntouched = pipeline.preset === suited(settings.file) && !Object.keys(pipeline.stages).length;
    if (isUntouched) pipeline.preset = suited(token);
    settings.file = token;
  });
}

function refresh() {
  const { file } = state.settings;
  setPressed(byId("use-camera"), !file);
  setPressed(byId("use-file"), file);
  byId("use-file").hidden = !opened;
  setText(byId("use-file"), opened?.name ?? "");
  byId("hold").disabled = Boolean(file);
  setText(byId("hold"), state.live ? "Hold" : "Run");
}

async function upload(file) {
  if (!file || isUploading) return;
  const limit = state.catalog.limits.upload_bytes;
  if (file.size > limit) {
    showProblem(`${file.name}: the file is above the studio's limit of ${limit / 2 ** 20} MiB`);
    return;
  }
  isUploading = true;
  byId("open").disabled = true;
  showProblem(null);
  try {
    const url = tabUrl(`upload?name=${encodeURIComponent(file.name)}`);
    const response = await fetch(url, { method: "PUT", body: file });
    const { token, detail } = await response.json();
    if (!response.ok) throw new Error(detail);
    showCurtain(`Opening ${file.name}`);
    use(token);
  } catch (error) {
    showProblem(error instanceof TypeError ? `${file.name}: it cannot be read or sent` : error.message);
  } finally {
    isUploading = false;
    byId("open").disabled = false;
  }
}

function acceptDrops() {
  const hasFiles = (event) => event.dataTransfer.types.includes("Files");
  addEventListener("dragover", (event) => {
    if (!hasFiles(event)) return;
    event.preventDefault();
    byId("drop").hidden = false;
  });
  addEventListener("dragleave", (event) => (byId("drop").hidden ||= !event.relatedTarget));
  addEventListener("drop", (event) => {
    if (!hasFiles(event)) return;
    event.preventDefault();
    byId("drop").hidden = true;
    upload(event.dataTransfer.files[0]);
  });
}

function describe(source) {
  const facts = setFacts(make("dl.facts"), [
    ["Name", source.file],
    ["Camera", source.camera],
    ["Lens", source.lens],
    ["Focal length", source.focal_length_mm && `${rounded(source.focal_length_mm)} mm`],
    ["Size", `${size(source)} px, ${rounded((source.rows * source.columns) / 1e6, 2)} MP`],
    ["Filter pattern", source.cfa.toUpperCase()],
    ["Black level", `${rounded(source.black_level, 5)} DN`],
    ["White level", `${rounded(source.white_level, 6)} DN`],
    ["White balance", source.white_balance ? gains(source.white_balance) : "not stated"],
  ]);
  const header = make("header", {}, make("h2", {}, "RAW file"));
  byId("file-facts").replaceChildren(make("section", {}, header, facts));
}
