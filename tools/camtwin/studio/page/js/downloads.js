// The dialog that hands out the picture, the DNG, the tuning and the camera.

import { byId, make, setText } from "./dom.js";
import { caughtUp, tabUrl } from "./link.js";
import { on, set, state } from "./state.js";

const FILES = {
  "camtwin.zip": "The PNG, the DNG and the TOML files together",
  "tuning.zip": "The TOML files with the side files that they need",
  "photo.png": "The picture, without loss",
  "photo.jpg": "The picture, small",
  "photo.dng": "The RAW frame",
  "pipeline.toml": "Every stage and operation with its parameters",
  "camera.toml": "The lens and sensor, with their effects as switched",
};

export function openDownloads() {
  if (!state.shown.source) return;
  if (!state.settings.file) set({ live: false });
  // A TOML file is of no use without the side files that it names.
  const hasSideFiles = state.shown.downloads.side_files.length > 0;
  const left = hasSideFiles ? ["pipeline.toml", "camera.toml"] : ["tuning.zip", state.settings.file && "camera.toml"];
  const names = Object.keys(FILES).filter((name) => !left.includes(name));
  byId("files").replaceChildren(...names.map(item));
  byId("download-problem").hidden = true;
  showCommands();
  byId("downloads").showModal();
  byId("files").querySelector("button").focus();
}

export function startDownloads() {
  byId("download").onclick = openDownloads;
  on("answer", ({ rig }) => {
    byId("download").disabled = false;
    byId("shoot").hidden = !rig;
    if (byId("downloads").open) showCommands();
  });
}

/** Each word is a box of its own, or lines would break inside an option. */
function showCommands() {
  for (const [id, command] of [["develop-command", state.shown.downloads.command], ["shoot-command", state.shown.rig?.command ?? ""]]) {
    if (byId(id).textContent.trim() === command) continue;
    byId(id).replaceChildren(...command.split(" ").flatMap((word) => [make("span", {}, word), " "]));
  }
}

function item(name, index) {
  const button = make(index ? "button" : "button.primary", { onclick: () => save(name, button) }, name);
  return make("li", {}, button, FILES[name]);
}

async function save(name, button) {
  if (button.hasAttribute("aria-busy")) return;
  button.setAttribute("aria-busy", true);
  try {
    await caughtUp();
    const response = await fetch(tabUrl(`files/${name}`));
    if (!response.ok) throw new Error((await response.json()).detail);
    const href = URL.createObjectURL(await response.blob());
    make("a", { href, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  } catch (error) {
    byId("download-problem").hidden = false;
    setText(byId("download-problem"), `${name}: ${error.message}`);
  } finally {
    button.removeAttribute("aria-busy");
  }
}
