// Polls the display's server for what has changed, and hands it to the parts of the page.
import { Chart } from "./chart.js";
import { Commands } from "./commands.js";
import { $, settings } from "./common.js";
import { Helm } from "./helm.js";
import { ReadingsPlot, showEvents, showStatus } from "./panels.js";
import { units } from "./units.js";

const HELM = { path: "helm", periodMs: 70, timeoutMs: 1200, read: (response) => response.json() };
const STATE = { path: "picture", periodMs: 300, timeoutMs: 5000, read: (response) => response.json() };
const MAP = { path: "map", periodMs: 500, timeoutMs: 8000, read: (response) => response.arrayBuffer() };
const MIN_LIGHTBAR_SCALE_M = 0.5;
const EMPTY_MAP_CURSOR = { since: 0, scale: "" };

const helm = new Helm();
const chart = new Chart();
const readingsPlot = new ReadingsPlot();
const commands = new Commands(chart, helm);

// A cursor tells the server how much this page holds, so that it sends only the rest.
let stateCursor = { name: "", since: 0, trail: "", points: 0 };
let mapCursor = EMPTY_MAP_CURSOR;
let latest = {}; // the latest message of each topic
let chosenLayer = settings.get("layer", "variance");
let layer = "variance"; // the one that is shown

async function get({ path, timeoutMs, read }, query) {
  const abort = new AbortController();
  const timer = setTimeout(() => abort.abort(), timeoutMs);
  try {
    const response = await fetch(`${path}?${new URLSearchParams(query)}`, { signal: abort.signal });
    if (!response.ok) throw new Error(response.statusText);
    return await read(response);
  } finally {
    clearTimeout(timer);
  }
}

/** Calls `refresh` for ever, one call at a time. An answer that does not come is simply asked for again. */
async function poll(refresh, periodMs) {
  for (;;) {
    await refresh().catch((error) => console.debug(error));
    await new Promise((resolve) => setTimeout(resolve, periodMs));
  }
}

async function refreshHelm() {
  const askedMs = Date.now();
  const { steer, age_s } = await get(HELM, {});
  helm.update(steer, askedMs - 1000 * age_s); // the whole round trip counts against its age
  chart.showVehicle(helm.freshSteer);
}

async function refreshState() {
  const answer = await get(STATE, stateCursor);
  const { name, version, parts: changed, picks, targets, trail, readings, has_control, has_smallest } = answer;
  const isNewSurvey = name !== stateCursor.name;
  if (isNewSurvey) {
    latest = {};
    mapCursor = EMPTY_MAP_CURSOR;
    chart.clear();
    readingsPlot.clear();
  }
  Object.assign(latest, changed);
  if (!latest.site) return;

  chart.update(changed, picks, targets, trail);
  stateCursor = { name, since: version, trail: trail.name, points: chart.trackPoints };
  readingsPlot.add(readings, latest.site.unit);
  helm.fullScaleM = Math.max(latest.site.allowance_m, MIN_LIGHTBAR_SCALE_M);
  commands.update(latest.status, has_control);
  if (changed.events) showEvents(latest.events);
  if (changed.site) showSite(latest.site);
  if (latest.status) showStatus(latest.status, latest.fleet, latest.site.unit, targets.summary);
  $("layers").querySelector("[data-layer=smallest]").hidden = !has_smallest;
  applyLayer();
}

/** Fetches the map's changed patches: the length of a JSON header, the header, and a byte for each cell. */
async function refreshMap() {
  if (!stateCursor.name) return;
  const asked = { layer, name: stateCursor.name, cursor: mapCursor };
  const data = await get(MAP, { layer, ...mapCursor });
  const isOutdated = asked.layer !== layer || asked.name !== stateCursor.name || asked.cursor !== mapCursor;
  if (!data.byteLength || isOutdated) return;
  const headerBytes = new DataView(data).getUint32(0, true);
  const header = JSON.parse(new TextDecoder().decode(new Uint8Array(data, 4, headerBytes)));
  chart.addPatches(header, new Uint8Array(data, 4 + headerBytes));
  mapCursor = { since: header.version, scale: header.scale.name };
}

function showSite(site) {
  const { name, has_probability } = site;
  commands.showSite(site);
  $("name").textContent = name;
  document.title = `${name} · Survey guidance`;
  $("layers").querySelector("[data-layer=field]").textContent = site.reading?.endsWith("gradient") ? "Gradient" : "Field";
  $("layers").querySelector("[data-layer=probability]").hidden = !has_probability;
}

/** Shows the layer that the operator chose, or the variance for as long as the daemon has no such layer. */
function applyLayer() {
  const isOffered = [...$("layers").children].some((button) => button.dataset.layer === chosenLayer && !button.hidden);
  layer = isOffered ? chosenLayer : "variance";
  for (const button of $("layers").children) button.setAttribute("aria-pressed", button.dataset.layer === layer);
}

/** Applies the stored theme and units. Each button names the choice that is not in force. */
function applySettings() {
  const theme = settings.get("theme", "day");
  document.documentElement.dataset.theme = theme;
  units.isFeet = settings.get("units", "metres") === "feet";
  $("theme").textContent = theme === "day" ? "Night" : "Day";
  $("units").textContent = units.isFeet ? "Metres" : "Feet";
  chart.restyle();
  showEvents(latest.events ?? []);
}

for (const name of ["theme", "units"]) {
  $(name).onclick = () => {
    settings.set(name, $(name).textContent.toLowerCase());
    applySettings();
  };
}
for (const button of $("layers").children) {
  button.onclick = () => {
    chosenLayer = button.dataset.layer;
    settings.set("layer", chosenLayer);
    applyLayer();
    refreshMap().catch(console.debug);
  };
}
document.addEventListener("click", () => navigator.wakeLock?.request().catch(console.debug));

applySettings();
poll(refreshHelm, HELM.periodMs);
refreshState().catch(console.debug).then(() => {
  poll(refreshState, STATE.periodMs);
  poll(refreshMap, MAP.periodMs);
});
