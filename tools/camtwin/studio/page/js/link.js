// The connection. One request is out at a time, and the next waits until its answer is on screen.
// Whatever the user did meanwhile goes into that one request, and a hidden tab asks for nothing.

import { showActivity, showCurtain, showProblem } from "./notices.js";
import { emit, initialSettings, isLive, on, remember, set, state } from "./state.js";
import { unpack } from "./unpack.js";
import { requestedView } from "./viewport.js";

const FRAME_MS = 1000 / 30;
const SETTLE_MS = 250;
const SLOW_MS = 600;
const RETRY_MS = 2000;
const MOST_FAILURES = 3;

let socket = null;
let tab = null;
let pending = null;
let accepted = initialSettings();
let last = { serial: 0, text: "", time: 0, finished: false };
let failures = 0;
let steps = 0;
let timer;
let slowTimer;
let waiting = [];

/** The address of this tab's uploads and downloads. */
export function tabUrl(path) {
  if (!tab) throw new Error("The studio is not connected.");
  return `api/tabs/${tab}/${path}`;
}

/** Call one of this tab's routes. A refusal is thrown, with its cause as the message. */
export async function ask(path, options) {
  const response = await fetch(tabUrl(path), options);
  if (!response.ok) throw new Error((await response.json()).detail);
  const answer = await unpack(await response.arrayBuffer()).withPictures();
  if (answer.error) throw new Error(answer.error);
  return answer;
}

/** Have settings worked out from the picture, once that shows all that the user has changed. */
export async function solve(problem, { waits = true } = {}) {
  if (waits && !isLive()) await caughtUp();
  const slow = setTimeout(() => showActivity("busy", "Working"), SLOW_MS);
  try {
    return await ask("solve", { method: "POST", body: JSON.stringify(problem) });
  } finally {
    clearTimeout(slow);
    schedule();
  }
}

/** Resolve once the screen shows the present settings. The loop must be held. */
export function caughtUp() {
  return new Promise((resolve) => {
    waiting.push(resolve);
    schedule();
  });
}

export function stepFrame() {
  steps = 1;
  set({ live: false });
}

export function connect() {
  on("change", schedule);
  on("view", schedule);
  open();
}

function open() {
  socket = new WebSocket(new URL("api/live", location.href).href.replace(/^http/, "ws"));
  socket.binaryType = "arraybuffer";
  socket.onmessage = ({ data }) => receive(data);
  socket.onclose = ({ reason }) => {
    tab = pending = null;
    clearTimeout(slowTimer);
    release();
    showActivity("lost", "Not connected");
    showCurtain("Not connected", reason || "Is “camtwin studio” still running? Your settings are kept.");
    setTimeout(open, RETRY_MS);
  };
}

function release() {
  for (const resolve of waiting.splice(0)) resolve();
}

function schedule() {
  clearTimeout(timer);
  if (!tab || pending) return;
  const isNew = steps || JSON.stringify(wish()) !== last.text;
  if (isLive()) timer = setTimeout(send, last.time + FRAME_MS - performance.now());
  else if (isNew) send();
  else if (!last.finished) timer = setTimeout(() => send({ settled: true }), SETTLE_MS);
  else {
    showActivity("still", state.settings.file ? "Developed" : "Held");
    release();
  }
}

const wish = () => ({ settings: state.settings, view: requestedView() });

function send({ settled = false } = {}) {
  const advance = !state.settings.file && (state.live || steps > 0);
  const wished = wish();
  steps = 0;
  last = { serial: last.serial + 1, text: JSON.stringify(wished), time: performance.now() };
  pending = { ...wished, serial: last.serial, advance, settled };
  const message = JSON.stringify(pending);
  if (message.length > state.catalog.limits.message_bytes) {
    pending = null;
    return refused(wished, "These settings are too long for the studio; use the command line.");
  }
  socket.send(message);
  slowTimer = setTimeout(() => showActivity("busy", "Working"), advance ? 4 * SLOW_MS : SLOW_MS);
}

async function receive(buffer) {
  const { answer, withPictures } = unpack(buffer);
  if (answer.tab) return greet(await withPictures());
  clearTimeout(slowTimer);
  if (answer.compiling) {
    showActivity("busy", "Compiling");
    showCurtain("Compiling kernels for this machine", "Each compiles once. Later runs start at once.");
    return;
  }
  const request = pending;
  try {
    if (answer.error) refused(request, answer.error);
    else accept(request, await withPictures());
  } finally {
    requestAnimationFrame(() => {
      if (pending === request) pending = null;
      schedule();
    });
  }
}

function greet({ tab: name, opened }) {
  last.text = "";
  accepted = initialSettings();
  showActivity("busy", "Starting");
  showCurtain("Starting the camera");
  emit("connected", opened);
  tab = name;
  schedule();
}

function accept(request, answer) {
  if (request.settings !== accepted) remember(request.settings);
  accepted = request.settings;
  failures = 0;
  last.finished = answer.finished;
  const earlier = state.shown;
  const sides = Object.entries(answer.sides).map(([name, side]) => [
    name,
    { ...earlier.sides[name], ...side },
  ]);
  state.shown = { ...earlier, ...answer, settings: accepted, sides: Object.fromEntries(sides) };
  if (answer.measured) state.shown.measuredFor = request.view.measure;
  if (tab) showCurtain(null);
  if (isLive()) showActivity("live");
  emit("answer", answer);
}

/** Show the cause, and go back to the last settings that worked, so that the loop goes on. */
function refused(request, cause) {
  showCurtain(null);
  last.finished = true;
  if (request.view.against && cause.startsWith("tuning A")) {
    set({ against: null });
  } else if (request.settings === accepted) {
    if (++failures >= MOST_FAILURES) set({ live: false });
  } else if (request.settings === state.settings) {
    emit("refused", accepted);
    set({ settings: accepted });
  }
  showProblem(cause);
  if (request.settings.file !== state.settings.file) emit("unshown", { settings: request.settings, cause });
}
