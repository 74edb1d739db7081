// The white balance by a picked grey, or by temperature and tint. All three set the gains.

import { make, setPressed } from "./dom.js";
import { field } from "./fields.js";
import { rounded } from "./format.js";
import { solve } from "./link.js";
import { showProblem } from "./notices.js";
import { inUse, isSame, set, setStageValue, stageValues, state, views } from "./state.js";

const MOST_TINT = 200;

/** The light last asked for, which the sliders show for as long as its gains are in force. */
let wish = null;
let isAsking = false;

const heldGains = () => stageValues("white_balance").gains;
const setGains = (gains) => setStageValue("white_balance", "gains", gains);

export const togglePicker = () => set({ tool: state.tool === "gray" ? (state.measure?.kind ?? null) : "gray" });

export async function pickGray(area) {
  const isMosaic = views().indexOf(state.shown.stage) < views().indexOf("demosaic");
  try {
    const { gains } = await solve({ kind: "gray", area, on_mosaic: isMosaic });
    if (state.tool === "gray") togglePicker();
    setGains(gains);
  } catch (error) {
    showProblem(error.message);
  }
}

const light = () => (wish && (isAsking || isSame(wish.gains, heldGains())) ? wish : state.shown.light);

/** One question is out at a time, and only the slider's newest place is asked for next. */
async function setLight(changes) {
  const { kelvin, tint } = { ...light(), ...changes };
  wish = { kelvin, tint };
  if (isAsking) return;
  isAsking = true;
  try {
    for (let asked; asked !== wish; ) {
      asked = wish;
      asked.gains = (await solve({ kind: "light", kelvin: asked.kelvin, tint: asked.tint }, { waits: false })).gains;
      setGains(asked.gains);
    }
  } catch (error) {
    showProblem(error.message);
  } finally {
    isAsking = false;
  }
}

export function balanceTools() {
  const picker = make("button.tool", { onclick: togglePicker, title: "Click or drag on something grey (G)" }, "Pick a grey");
  const tools = [{ element: picker, refresh: () => setPressed(picker, state.tool === "gray") }];
  if (!state.shown.light) return tools;
  const { range: [minimum, maximum], is_typical: isTypical } = state.shown.light;
  const slider = (key, write, control) => {
    const now = () => light() && write(light()[key]);
    const binding = {
      chosen: () => (isAsking || heldGains()?.length ? now() : undefined),
      usual: () => null,
      actual: now,
      // Holding keeps the gains as they are, which the rounded figure shown would not.
      set(value) {
        if (value == null) setGains([]);
        else if (value === now()) setGains(inUse("white_balance", "gains").map((gain) => rounded(gain, 6)));
        else if (value >= control.minimum && value <= control.maximum) setLight({ [key]: value });
        else showProblem(`${control.label}: give a value from ${control.minimum} to ${control.maximum}`);
      },
    };
    return field({ key, kind: "number", optional: true, ...control }, binding, { explain: Boolean(control.help) });
  };
  return [
    ...tools,
    slider("kelvin", rounded, { label: "temperature", unit: "K", minimum, maximum, help: isTypical && "A typical sensor's, as this one has no curve." }),
    slider("tint", Math.round, { label: "tint", unit: "", minimum: -MOST_TINT, maximum: MOST_TINT }),
  ];
}
