// What the page says about itself: its activity, a wait, or a problem.

import { byId, setText } from "./dom.js";
import { rounded } from "./format.js";
import { on } from "./state.js";

const RATE_MS = 1000;
let counted = { since: 0, frames: 0 };

/** kind: "live" (call it once a frame, without text), "still", "busy" or "lost". */
export function showActivity(kind, text = "Live") {
  const label = byId("activity");
  const now = performance.now();
  if (kind === "live" && label.dataset.state === "live") {
    counted.frames += 1;
    if (now - counted.since < RATE_MS) return;
    text = `Live · ${rounded((1000 * counted.frames) / (now - counted.since), 2)} fps`;
  }
  counted = { since: now, frames: 0 };
  label.dataset.state = kind;
  setText(label, text);
}

/** Explain a wait over the picture; null ends it. */
export function showCurtain(title, text = "") {
  byId("curtain").hidden = !title;
  setText(byId("curtain-title"), title ?? "");
  setText(byId("curtain-text"), text);
}

/** Show a problem until it is dismissed; null dismisses it. */
export function showProblem(text) {
  byId("problem").hidden = !text;
  setText(byId("problem-text"), text ?? "");
}

/** Show what there is to say about the files just opened. */
export function showNotes(notes) {
  byId("notes").hidden = !notes.length;
  setText(byId("notes-text"), notes.join("\n"));
}

byId("notes-close").onclick = () => showNotes([]);
byId("problem-close").onclick = () => showProblem(null);
// Choosing something else means that the message has been seen.
on("change", () => {
  showProblem(null);
  showNotes([]);
});
