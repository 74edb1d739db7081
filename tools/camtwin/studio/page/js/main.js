// Loads the catalogue, starts each part of the page, and connects.

import { startCompare } from "./compare.js";
import { startDownloads } from "./downloads.js";
import { startFilePanel } from "./file-panel.js";
import { startFocusChart } from "./focus-chart.js";
import { startHistogram } from "./histogram.js";
import { startHistory } from "./history.js";
import { startInspector } from "./inspector.js";
import { startKeys } from "./keys.js";
import { startLayoutForm } from "./layout-form.js";
import { connect } from "./link.js";
import { startMeasurePanel } from "./measure-panel.js";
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
  startFilePanel();
  startLayoutForm();
  startMeasurePanel();
  startCompare();
  startHistory();
  startDownloads();
  startKeys();
  connect();
} else {
  showActivity("lost", "Not connected");
  showCurtain("The studio could not start", "Its terminal has the cause. Reload this page to try again.");
}
