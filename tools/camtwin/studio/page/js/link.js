// The connection. One request is out at a time, and the next waits until its answer is on screen.
// Whatever the user did meanwhile goes into that one request, and a hidden tab asks for nothing.

import { showActivity, showCurtain, showProblem } from "./notices.js";
import { emit, initialSettings, isLive, on, remember, set, state } from "./state.js";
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
  const length = new DataView(buffer).getUint32(0, true);
  const answer = JSON.parse(new TextDecoder().decode(new Uint8Array(buffer, 4, length)));
  if (answer.tab) return greet(answer.tab);
  clearTimeout(slowTimer);
  if (answer.compiling) {
    showActivity("busy", "Compiling");
    showCurtain("Compiling kernels for this machine", "Each compiles once. Later runs start at once.");
    return;
  }
  const request = pending;
  try {
    if (answer.error) refused(request, answer.error);
    else accept(request, await decoded(answer, buffer, 4 + length));
  } finally {
    requestAnimationFrame(() => {
      if (pending === request) pending = null;
      schedule();
    });
  }
}

function greet(name) {
  tab = name;
  last.text = "";
  accepted = { ...accepted, file: null };
  showActivity("busy", "Starting");
  showCurtain("Starting the camera");
  emit("connected");
  set({ settings: { ...state.settings, file: null } });
}

async function decoded(answer, buffer, start) {
  const thumbnails = answer.thumbnails ?? {};
  const places = [
    ...Object.values(answer.sides).map((side) => [side, "picture"]),
    ...Object.keys(thumbnails).map((name) => [thumbnails, name]),
  ];
  const decode = async ([owner, key]) => {
    if (!owner[key]) return;
    const [first, end] = owner[key].bytes;
    const file = new Blob([new Uint8Array(buffer, start + first, end - first)]);
    owner[key] = await createImageBitmap(file, { colorSpaceConversion: "none" });
  };
  await Promise.all(places.map(decode));
  return answer;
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
  if (tab) showCurtain(null);
  if (isLive()) showActivity("live");
  emit("answer", answer);
}

/** Show the cause, and go back to the last settings that worked, so that the loop goes on. */
function refused(request, cause) {
  showCurtain(null);
  last.finished = true;
  if (request.settings === accepted) {
    if (++failures >= MOST_FAILURES) set({ live: false });
  } else if (request.settings === state.settings) {
    set({ settings: accepted });
  }
  showProblem(cause);
}
