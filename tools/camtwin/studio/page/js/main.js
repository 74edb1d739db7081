// Loads the catalogue, starts each part of the page, and connects.

import { startDownloads } from "./downloads.js";
import { startFocusChart } from "./focus-chart.js";
import { startHistogram } from "./histogram.js";
import { startInspector } from "./inspector.js";
import { startKeys } from "./keys.js";
import { connect } from "./link.js";
import { showActivity, showCurtain } from "./notices.js";
import { startReadout } from "./readout.js";
import { startRigPanel } from "./rig-panel.js";
import { startSources } from "./sources.js";
import { state } from "./state.js";
import { startStrip } from "./strip.js";
import { startViewer } from "./viewer.js";

const response = await fetch("api/catalog").catch(() => null);
if (response?.ok) {
  state.catalog = await response.json();
  startViewer();
  startReadout();
  startHistogram();
  startFocusChart();
  startRigPanel();
  startStrip();
  startInspector();
  startSources();
  startDownloads();
  startKeys();
  connect();
} else {
  showActivity("lost", "Not connected");
  showCurtain("The studio could not start", "Its terminal has the cause. Reload this page to try again.");
}
