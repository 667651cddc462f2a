// The side panels: progress, the sensors' health, the events and the plot of recent readings.
import { $, clearedContext, createElement, formatNumber, setText, themeColour } from "./common.js";
import { units } from "./units.js";

const SHOWN_EVENTS = 12;
const PLOT_SPAN_MS = 60000;
const PLOT_GAP_MS = 2500; // readings further apart are not joined
const MAX_PLOT_SAMPLES = 600;
const STAGE_TEXTS = {
  opening: "Taking a first look",
  sweep: "Sweeping",
  revisit: "Making extra passes beside poorly fixed targets",
  home: "Going home",
};
const SOURCE_NAMES = { gps: "GPS", rtk: "RTK", nmea_out: "NMEA", mavlink: "MAVLink", base_station: "Base station" };

/** Returns a fault's source in words. Any source is shown, whether or not this page knows it. */
function sourceName(source) {
  if (Object.hasOwn(SOURCE_NAMES, source)) return SOURCE_NAMES[source];
  return source.charAt(0).toUpperCase() + source.slice(1).replaceAll("_", " ");
}

function formatDuration(seconds) {
  const minutes = Math.ceil(seconds / 60);
  return minutes < 60 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

function describeRemaining({ state, remaining_m, remaining_s }) {
  if (state === "done") return "Finished";
  if (remaining_m === null) return "No route";
  return `${units.formatLength(remaining_m)}, ${formatDuration(remaining_s)} to go`;
}

function shareDriven({ state, distance_m, remaining_m, budget_m }) {
  if (state === "done") return 1;
  const totalM = remaining_m === null ? budget_m : distance_m + remaining_m;
  return totalM ? distance_m / totalM : 0;
}

function describeVariance({ state, guessed, mean_variance, target_variance, predicted_mean_variance }) {
  let text = `Mean variance ${formatNumber(mean_variance, 2)}`;
  if (guessed) text += " (a guess)";
  if (state === "done") return text;
  if (target_variance) text += `, target ${formatNumber(target_variance, 2)}`;
  else if (predicted_mean_variance && !guessed) text += `, heading for ${formatNumber(predicted_mean_variance, 2)}`;
  return text;
}

/** Returns the map's expected error in words, or null where the mean variance is what there is to go by. */
function describeError({ state, error_nt, target_error_nt, predicted_error_nt, target_variance }, unit) {
  if (target_variance || (error_nt == null && !target_error_nt)) return null;
  const format = (value) => formatNumber(value, Math.min(Math.max(1 - Math.floor(Math.log10(value)), 0), 6));
  let text = error_nt == null ? "Map error not yet known" : `Map error ${format(error_nt)} ${unit}`;
  if (state === "done") return text;
  if (target_error_nt) text += `, target ${format(target_error_nt)} ${unit}`;
  else if (predicted_error_nt) text += `, heading for ${format(predicted_error_nt)}`;
  return text;
}

function describePeer({ name, state, at_work }) {
  if (!at_work && state !== "done") return `${name}: out`;
  return `${name}: ${state ?? "awaited"}`;
}

const countOf = (count, noun) => `${formatNumber(count)} ${noun}${count === 1 ? "" : "s"}`;

/** Fills the one row that is always in sight: the two sensors, and then any other faults. */
function showSensors({ faults, fix_quality, readings }) {
  const sensor = (source, isHeard, detail) => {
    if (Object.hasOwn(faults, source)) return createElement("li", `✕ ${sourceName(source)}`, "bad");
    if (!isHeard) return createElement("li", `… ${sourceName(source)}`, "awaited");
    return createElement("li", `✓ ${sourceName(source)}${detail}`);
  };
  const items = [sensor("gps", fix_quality, ` ${fix_quality}`), sensor("magnetometer", readings, "")];
  const others = Object.keys(faults).filter((source) => source !== "gps" && source !== "magnetometer");
  const name = others.length === 1 ? sourceName(others[0]) : countOf(others.length, "fault");
  if (others.length) items.push(createElement("li", `✕ ${name}`, "bad"));
  $("sensors").replaceChildren(...items);
}

function showHealth(status, peers) {
  const faults = Object.entries(status.faults);
  setText("alarms", faults.map(([source]) => `✕ ${sourceName(source)}`).join("  "));

  const items = faults.map(([source, text]) => createElement("li", `✕ ${sourceName(source)}: ${units.convertText(text)}`, "bad"));
  for (const peer of peers) items.push(createElement("li", describePeer(peer)));
  $("health").replaceChildren(...items);
}

function describeCounts({ picks, rejected }, targets) {
  const parts = [];
  if (targets) parts.push(countOf(targets.total, "target"));
  if (picks) parts.push(countOf(picks, "pick"));
  if (targets?.swath_m != null) parts.push(`measured swath ${units.formatLength(targets.swath_m, 1)}`);
  if (rejected.magnetometer) parts.push(`${countOf(rejected.magnetometer, "reading")} rejected`);
  return parts.join(", ");
}

/** Shows a `status` message, with the `fleet` message and the targets' summary if there are any. `unit` is the readings'. */
export function showStatus(status, fleet, unit, targets) {
  const ofBudget = status.budget_m ? ` of ${units.formatLength(status.budget_m)}` : "";
  setText("left", describeRemaining(status));
  setText("driven", `${units.formatLength(status.distance_m)} driven${ofBudget}`);
  $("bar").value = shareDriven(status);
  setText("stage", status.state !== "done" && Object.hasOwn(STAGE_TEXTS, status.stage) ? STAGE_TEXTS[status.stage] : "");
  setText("variance", describeError(status, unit) ?? describeVariance(status));
  setText("counts", describeCounts(status, targets));
  showSensors(status);
  showHealth(status, fleet?.vehicles ?? []);
}

/** Lists the last few events, the latest first. */
export function showEvents(events) {
  const latestFirst = events.slice(-SHOWN_EVENTS).reverse();
  $("events").replaceChildren(...latestFirst.map(({ kind, text }) => createElement("li", units.convertText(text), kind)));
}

/** The last minute of the magnetometer: a line through the means, and a bar from each minimum to its maximum. */
export class ReadingsPlot {
  #samples = []; // of { timeMs, min, mean, max }

  clear() {
    this.#samples = [];
  }

  /** Adds summaries, each [age in seconds, minimum, mean, maximum], and redraws. */
  add(summaries, unit) {
    const nowMs = Date.now();
    const added = summaries.map(([ageS, min, mean, max]) => ({ timeMs: nowMs - 1000 * ageS, min, mean, max }));
    const recent = [...this.#samples, ...added].filter(({ timeMs }) => nowMs - timeMs < PLOT_SPAN_MS);
    this.#samples = recent.slice(-MAX_PLOT_SAMPLES);

    const last = this.#samples.at(-1);
    const isCurrent = last && nowMs - last.timeMs < PLOT_GAP_MS;
    setText("reading", isCurrent ? `${formatNumber(last.mean, 1)} ${unit}` : "no reading");
    this.#draw($("readings-plot"), nowMs);
  }

  #draw(canvas, nowMs) {
    const context = clearedContext(canvas);
    if (!this.#samples.length) return;
    const low = Math.min(...this.#samples.map(({ min }) => min));
    const high = Math.max(...this.#samples.map(({ max }) => max), low + 1);
    const x = (timeMs) => canvas.clientWidth * (1 - (nowMs - timeMs) / PLOT_SPAN_MS);
    const y = (value) => 4 + (canvas.clientHeight - 8) * (high - value) / (high - low);

    context.strokeStyle = themeColour("ink");
    context.fillStyle = themeColour("faint");
    context.lineWidth = 1.5;
    context.lineJoin = "round";
    context.beginPath();
    let previousMs = -Infinity;
    for (const { timeMs, min, mean, max } of this.#samples) {
      if (timeMs - previousMs < PLOT_GAP_MS) context.lineTo(x(timeMs), y(mean));
      else context.moveTo(x(timeMs), y(mean));
      context.fillRect(x(timeMs) - 0.5, y(max), 1, y(min) - y(max)); // so that no peak is averaged away
      previousMs = timeMs;
    }
    context.stroke();

    Object.assign(context, { font: "12px system-ui", strokeStyle: themeColour("paper"), lineWidth: 4 });
    for (const [value, baseline] of [[high, 13], [low, canvas.clientHeight - 4]]) {
      context.strokeText(formatNumber(value, 1), 3, baseline);
      context.fillText(formatNumber(value, 1), 3, baseline);
    }
  }
}
