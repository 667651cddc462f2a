// The fitted targets: their symbols and numbers on the chart, and the card with one target's figures.
// A target is the source of an anomaly. Nothing here says what the object is.
import { $, createElement, distance, formatFigures, formatNumber, setText } from "./common.js";
import { units } from "./units.js";

const SYMBOL_PIXELS = 8; // from a symbol's middle to its edge
const MAX_SYMBOLS = 1500; // in sight; more are drawn small
const MAX_NUMBERED = 400; // in sight; more get no numbers
const LABEL_HEIGHT_PIXELS = 14;
const FIXED_SYMBOL = new Path2D("M7 0 A7 7 0 0 0 -7 0 A7 7 0 0 0 7 0 M-7 0 H7 M0 -7 V7");
const UNFIXED_SYMBOL = new Path2D("M0 -9 L8 5.5 H-8 Z");
const STATUS_TEXTS = {
  fixed: "fixed",
  "one pass": "one pass, so its side of the track and its depth are not fixed",
  "poorly fixed": "poorly fixed",
  "poor fit": "poor fit, so its place and size are in doubt",
};

const isFixed = ({ status }) => status === "fixed";
const overlaps = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;

/** Returns the rows of a target's card, each [label, text]. A figure that is not known has no row. */
function figuresOf({ lon, lat, position_error_m, depth_m, below_sensor_m, moment_am2, fit }) {
  const length = (metres) => units.formatLength(metres, units.isFeet ? 1 : 2);
  return [
    ["Place", `${lat.toFixed(7)}, ${lon.toFixed(7)}`],
    position_error_m !== null && ["Within", `${length(position_error_m)}, 90% likely`],
    depth_m !== null && ["Depth", length(depth_m)],
    below_sensor_m !== null && ["Below sensor", length(below_sensor_m)],
    moment_am2 !== null && ["Moment", `${formatFigures(moment_am2)} A m²`],
    fit !== null && ["Fit", `${formatNumber(Math.floor(100 * Math.max(fit, 0)))}% explained`],
  ].filter(Boolean);
}

/** Holds the targets, with their places in metres. One may be chosen, and then its card is shown. */
export class Targets {
  #targets = new Map(); // by number
  #chosenNumber = null;

  /** The chosen target, or undefined. */
  get chosen() {
    return this.#targets.get(this.#chosenNumber);
  }

  /** The numbers of the picks that have a target. */
  get picks() {
    return new Set([...this.#targets.values()].map(({ pick }) => pick));
  }

  /** Applies the server's changes, and returns whether there were any. */
  update({ changed, standing }, projection) {
    if (!changed.length && !standing) return false;
    for (const entry of changed) this.#targets.set(entry.target, { ...entry, point: projection.metres([entry.lon, entry.lat]) });
    if (standing) this.#targets = new Map(standing.map((number) => [number, this.#targets.get(number)]));
    this.show();
    return true;
  }

  /** Chooses the nearest target within `reachM` of a point, or none. A second tap reaches one that lies under it. */
  chooseAt(point, reachM) {
    const near = [...this.#targets.values()].filter((target) => distance(target.point, point) <= reachM);
    near.sort((first, second) => distance(first.point, point) - distance(second.point, point));
    const [nearest, next = nearest] = near;
    this.choose((nearest === this.chosen ? next : nearest)?.target ?? null);
  }

  /** Chooses the target of that number; or none, for null. */
  choose(number) {
    this.#chosenNumber = number;
    this.show();
  }

  /** Brings the card and the legend's entries up to date. */
  show() {
    const { chosen } = this;
    for (const id of ["fixed-key", "unfixed-key"]) $(id).hidden = !this.#targets.size;
    $("target").hidden = !chosen;
    if (!chosen) {
      this.#chosenNumber = null;
      return;
    }
    const status = Object.hasOwn(STATUS_TEXTS, chosen.status) ? STATUS_TEXTS[chosen.status] : chosen.status;
    setText("target-title", `Target ${chosen.target}: ${status}`);
    const rows = figuresOf(chosen).flatMap(([label, text]) => [createElement("dt", label), createElement("dd", text)]);
    $("target-figures").replaceChildren(...rows);
  }

  /** Draws the targets that are in sight. Each has the circle that holds it, once that is larger than its symbol. */
  draw(pen, view, colours) {
    const { origin: [originX, originY], size: [width, height], pixelsPerM } = view;
    const inSight = [];
    for (const target of this.#targets.values()) {
      const x = originX + target.point[0] * pixelsPerM;
      const y = originY - target.point[1] * pixelsPerM;
      if (x > 0 && x < width && y > 0 && y < height) inSight.push({ ...target, x, y });
    }
    const fixed = inSight.filter(isFixed);
    const unfixed = inSight.filter((target) => !isFixed(target));
    const scale = inSight.length > MAX_SYMBOLS ? 0.4 : 1;
    if (inSight.length <= MAX_NUMBERED) {
      for (const target of inSight) {
        const radiusPixels = target.position_error_m * pixelsPerM;
        if (radiusPixels <= SYMBOL_PIXELS || radiusPixels > width + height) continue;
        pen.circle(target.point, radiusPixels, isFixed(target) ? colours.track : colours.pick, isFixed(target) ? [] : [5, 4]);
      }
    }
    pen.symbols(unfixed, UNFIXED_SYMBOL, colours.pick, scale);
    pen.symbols(fixed, FIXED_SYMBOL, colours.track, scale);
    if (inSight.length <= MAX_NUMBERED) drawNumbers(pen, inSight, width, colours.track);
  }
}

/** Writes each target's number to its right, or else to its left, where that covers no symbol and no other number. */
function drawNumbers(pen, targets, canvasWidth, colour) {
  const box = (left, right, y, height) => ({ left, right, top: y - height / 2, bottom: y + height / 2 });
  const taken = targets.map(({ x, y }) => box(x - SYMBOL_PIXELS, x + SYMBOL_PIXELS, y, 2 * SYMBOL_PIXELS));
  for (const { target, point, x, y } of targets) {
    const text = String(target);
    const width = pen.widthOf(text);
    const free = [x + SYMBOL_PIXELS + 2, x - SYMBOL_PIXELS - 2 - width]
      .map((left) => box(left, left + width, y, LABEL_HEIGHT_PIXELS))
      .find((label) => label.left > 0 && label.right < canvasWidth && !taken.some((other) => overlaps(label, other)));
    if (!free) continue;
    taken.push(free);
    pen.label(point, text, colour, free.left - x, 3.5);
  }
}
