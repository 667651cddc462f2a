// Asks the display's server for what has changed, and hands it to the parts of the page.
import { Chart } from "./chart.js";
import { $, remembered, units } from "./common.js";
import { Helm } from "./helm.js";
import { Orders } from "./orders.js";
import { showEvents, showStatus, Strip } from "./panels.js";

const HELM_EVERY_MS = 70, PICTURE_EVERY_MS = 300, MAP_EVERY_MS = 500;

const helm = new Helm(), chart = new Chart(), strip = new Strip(), orders = new Orders(chart, helm);
let held = { name: "", since: 0, trail: "", points: 0 }, parts = {};
let layer = remembered("layer", "variance"), heldMap = { since: 0, scale: "" };

async function get(path, query, patienceMs) {
  const abort = new AbortController(), timer = setTimeout(() => abort.abort(), patienceMs);
  try {
    const response = await fetch(`${path}?${new URLSearchParams(query)}`, { signal: abort.signal });
    if (!response.ok) throw new Error(response.statusText);
    return await (path === "map" ? response.arrayBuffer() : response.json());
  } finally {
    clearTimeout(timer);
  }
}

// One question at a time. An answer that does not come is simply asked for again.
async function keepAsking(ask, everyMs) {
  for (;;) {
    await ask().catch((error) => console.debug(error));
    await new Promise((resolve) => setTimeout(resolve, everyMs));
  }
}

async function askHelm() {
  const askedMs = Date.now(), { steer, age_s } = await get("helm", {}, 1200);
  helm.take(steer, askedMs - 1000 * age_s); // the whole round trip counts against its age
  chart.showVehicle(helm.fresh);
}

async function askPicture() {
  const changes = await get("picture", held, 5000), { trail } = changes;
  if (changes.name !== held.name) {
    parts = {};
    heldMap = { since: 0, scale: "" };
    chart.clear();
    strip.clear();
  }
  Object.assign(parts, changes.parts);
  if (!parts.site) return;
  const points = chart.take(changes.name === held.name ? changes.parts : parts, changes.picks, trail);
  held = { name: changes.name, since: changes.version, trail: trail.name, points };
  strip.take(changes.readings, parts.site.unit);
  helm.fullScaleM = Math.max(parts.site.allowance_m, 0.5);
  orders.show(parts.status, changes.has_control);
  if (changes.parts.events) showEvents(parts.events);
  if (changes.parts.site) showSite(parts.site);
  if (parts.status) showStatus(parts.status, parts.fleet);
}

async function askMap() {
  const asked = { layer, name: held.name };
  if (!held.name) return;
  const data = await get("map", { layer, ...heldMap }, 8000);
  if (!data.byteLength || asked.layer !== layer || asked.name !== held.name) return;
  const length = new DataView(data).getUint32(0, true);
  const head = JSON.parse(new TextDecoder().decode(new Uint8Array(data, 4, length)));
  chart.takePatches(head, new Uint8Array(data, 4 + length));
  heldMap = { since: head.version, scale: head.scale.name };
}

function showSite(site) {
  const hasChance = site.kind !== "field" || site.threshold !== null;
  $("name").textContent = site.name;
  document.title = `${site.name} · Survey guidance`;
  document.querySelector("[data-layer=probability]").hidden = !hasChance;
  choose(layer === "probability" && !hasChance ? "variance" : layer);
}

function choose(chosen) {
  layer = remembered("layer", "variance", chosen);
  for (const button of $("layers").children) button.setAttribute("aria-pressed", button.dataset.layer === layer);
}

function showSettings() {
  document.documentElement.dataset.theme = remembered("theme", "day");
  units.isFeet = remembered("units", "metres") === "feet";
  $("theme").textContent = document.documentElement.dataset.theme === "day" ? "Night" : "Day";
  $("units").textContent = units.isFeet ? "Metres" : "Feet";
  chart.restyle();
}

for (const name of ["theme", "units"]) {
  $(name).onclick = () => {
    remembered(name, "", $(name).textContent.toLowerCase());
    showSettings();
  };
}
for (const button of $("layers").children) {
  button.onclick = () => {
    choose(button.dataset.layer);
    askMap().catch(console.debug);
  };
}
document.addEventListener("click", () => navigator.wakeLock?.request().catch(console.debug));

showSettings();
keepAsking(askHelm, HELM_EVERY_MS);
askPicture().catch(console.debug).then(() => {
  keepAsking(askPicture, PICTURE_EVERY_MS);
  keepAsking(askMap, MAP_EVERY_MS);
});
