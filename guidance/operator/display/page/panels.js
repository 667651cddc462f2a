// Progress, the sensors' health, the events and the strip chart.
import { $, cleared, colour, element, number, setText, units } from "./common.js";

const STRIP_MS = 60000, STRIP_GAP_MS = 2500;
const STAGES = { opening: "; taking a first look", sweep: "; sweeping", home: "; going home" };
const SOURCES = { gps: "GPS", rtk: "RTK", nmea_out: "NMEA", mavlink: "MAVLink", base_station: "Base station" };

function duration(seconds) {
  const minutes = Math.ceil(seconds / 60);
  return minutes < 60 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

export function showStatus(status, fleet) {
  const { remaining_m, distance_m, budget_m, target_variance, predicted_mean_variance } = status;
  const isDone = status.state === "done", isPlanned = remaining_m !== null;
  setText("left", isDone ? "Finished" : isPlanned ? `${units.length(remaining_m)}, ${duration(status.remaining_s)} to go` : "No route");
  setText("driven", `${units.length(distance_m)} driven${budget_m ? ` of ${units.length(budget_m)}` : ""}`);
  $("bar").value = isDone ? 1 : distance_m / (isPlanned ? distance_m + remaining_m : budget_m ?? Infinity) || 0;
  const [word, aim] = target_variance ? ["target", target_variance] : ["heading for", !status.guessed && predicted_mean_variance];
  const outlook = isDone ? "" : `${aim ? `, ${word} ${number(aim, 2)}` : ""}${STAGES[status.stage] ?? ""}`;
  setText("variance", `Mean variance ${number(status.mean_variance, 2)}${status.guessed ? " (a guess)" : ""}${outlook}`);

  const named = (source) => SOURCES[source] ?? source[0].toUpperCase() + source.slice(1);
  const well = { gps: status.fix_quality, magnetometer: `${number(status.rejected.magnetometer)} rejected` };
  setText("alarms", Object.keys(status.faults).map((source) => `✕ ${named(source)}`).join("  "));
  $("health").replaceChildren(
    ...Object.entries(status.faults).map(([source, text]) => element("li", `✕ ${named(source)}: ${text}`, "bad")),
    ...Object.entries(well).filter(([source]) => !status.faults[source])
      .map(([source, text]) => element("li", `✓ ${named(source)}: ${text}`)),
    ...(fleet?.vehicles ?? []).map(({ name, state, at_work }) => element("li", `${name}: ${at_work || state === "done" ? state ?? "awaited" : "out"}`)),
    ...(status.picks ? [element("li", `${number(status.picks)} picks`)] : []),
  );
}

export function showEvents(events) {
  $("events").replaceChildren(...events.slice(-12).reverse().map(({ kind, text }) => element("li", text, kind)));
}

export class Strip {
  #rows = []; // of the time, and the least, mean and greatest reading

  clear() {
    this.#rows = [];
  }

  take(readings, unit) {
    const nowMs = Date.now(), canvas = $("strip"), context = cleared(canvas);
    const rows = [...this.#rows, ...readings.map(([ageS, ...values]) => [nowMs - 1000 * ageS, ...values])];
    this.#rows = rows.filter(([atMs]) => nowMs - atMs < STRIP_MS).slice(-600);
    const last = this.#rows.at(-1);
    setText("reading", last && nowMs - last[0] < STRIP_GAP_MS ? `${number(last[2], 1)} ${unit}` : "no reading");
    if (!last) return;
    const low = Math.min(...this.#rows.map((row) => row[1])), high = Math.max(...this.#rows.map((row) => row[3]), low + 1);
    const x = (atMs) => canvas.clientWidth * (1 - (nowMs - atMs) / STRIP_MS);
    const y = (value) => 4 + (canvas.clientHeight - 8) * (high - value) / (high - low);
    Object.assign(context, { strokeStyle: colour("ink"), fillStyle: colour("faint"), lineWidth: 1.5, lineJoin: "round" });
    context.beginPath();
    this.#rows.forEach(([atMs, least, mean, most], index) => {
      context[index && atMs - this.#rows[index - 1][0] < STRIP_GAP_MS ? "lineTo" : "moveTo"](x(atMs), y(mean));
      context.fillRect(x(atMs) - 0.5, y(most), 1, y(least) - y(most)); // so that no peak is averaged away
    });
    context.stroke();
    Object.assign(context, { font: "12px system-ui", strokeStyle: colour("paper"), lineWidth: 4 });
    for (const [value, atY] of [[high, 13], [low, canvas.clientHeight - 4]]) {
      context.strokeText(number(value, 1), 3, atY);
      context.fillText(number(value, 1), 3, atY);
    }
  }
}
