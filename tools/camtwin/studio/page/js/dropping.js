// Taking files and folders that are dropped on the page.

import { byId } from "./dom.js";
import { state } from "./state.js";

/** Call `take` with the [name, file] pairs of each drop. */
export function acceptDrops(take) {
  const hasFiles = (event) => event.dataTransfer.types.includes("Files");
  addEventListener("dragover", (event) => {
    if (!hasFiles(event)) return;
    event.preventDefault();
    byId("drop").hidden = false;
  });
  addEventListener("dragleave", (event) => (byId("drop").hidden ||= !event.relatedTarget));
  addEventListener("drop", async (event) => {
    if (!hasFiles(event)) return;
    event.preventDefault();
    byId("drop").hidden = true;
    // The items can be read only until this handler first waits.
    const items = [...event.dataTransfer.items].filter(({ kind }) => kind === "file");
    const dropped = items.map((item) => [item.webkitGetAsEntry(), item.getAsFile()]);
    const files = [];
    for (const [entry, file] of dropped) {
      if (entry?.isDirectory) await collect(entry, files);
      else files.push([file.name, file]);
    }
    take(files);
  });
}

async function collect(folder, files) {
  const reader = folder.createReader();
  const next = () => new Promise((resolve) => reader.readEntries(resolve, () => resolve([])));
  // One file past the limit is enough to refuse a folder.
  for (let entries; files.length <= state.catalog.limits.files && (entries = await next()).length; ) {
    for (const entry of entries.filter(({ name }) => !name.startsWith("."))) {
      if (entry.isDirectory) await collect(entry, files);
      else await new Promise((done) => entry.file((file) => done(files.push([entry.fullPath, file])), done));
    }
  }
}
