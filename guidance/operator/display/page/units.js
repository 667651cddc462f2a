// Metres or feet: lengths, areas, and the quantities in the daemon's sentences.
import { formatNumber } from "./common.js";

const METRES_PER_FOOT = 0.3048;
const FEET_PER_MILE = 5280;
const M2_PER_HECTARE = 10000;
const M2_PER_ACRE = 43560 * METRES_PER_FOOT ** 2;
const LONG_UNITS_FROM = 10000; // metres or feet, from which a length is given in kilometres or miles
const MAX_DECIMALS = 6;

// Each metric unit that the daemon writes, the unit that takes its place, and how many of that make one.
const IN_FEET = {
  m: ["ft", 1 / METRES_PER_FOOT],
  km: ["mi", 1000 / METRES_PER_FOOT / FEET_PER_MILE],
  "m/s": ["ft/s", 1 / METRES_PER_FOOT],
  "m²": ["ft²", 1 / METRES_PER_FOOT ** 2],
  m2: ["ft²", 1 / METRES_PER_FOOT ** 2],
};
const METRIC_QUANTITY = /(^|[^\w.])(\d+(?:,\d{3})*(?:\.(\d+))?(?:e[+-]\d+)?) (m\/s|m²|m2|km|m)(?![\w/²])/g;

function convertQuantity(_, before, number, fraction, unit) {
  const [name, factor] = IN_FEET[unit];
  const value = factor * Number(number.replaceAll(",", ""));
  const leastDecimals = value && value < 10 ? 1 : 0;
  return `${before}${formatNumber(value, Math.min(Math.max(fraction?.length ?? 0, leastDecimals), MAX_DECIMALS))} ${name}`;
}

/** The units that lengths and areas are shown in. */
export const units = {
  isFeet: false,

  formatLength(metres, decimals = 0) {
    if (this.isFeet) {
      const feet = metres / METRES_PER_FOOT;
      return feet < LONG_UNITS_FROM ? `${formatNumber(feet, decimals)} ft` : `${formatNumber(feet / FEET_PER_MILE, 1)} mi`;
    }
    return metres < LONG_UNITS_FROM ? `${formatNumber(metres, decimals)} m` : `${formatNumber(metres / 1000, 1)} km`;
  },

  formatArea(areaM2) {
    const area = areaM2 / (this.isFeet ? M2_PER_ACRE : M2_PER_HECTARE);
    return `${formatNumber(area, area < 1 ? 2 : 1)} ${this.isFeet ? "acres" : "ha"}`;
  },

  /** Returns a sentence of the daemon's, with its lengths, areas and speeds in these units. */
  convertText(text) {
    return this.isFeet ? text.replace(METRIC_QUANTITY, convertQuantity) : text;
  },

  /** Returns a layer's scale in these units. A density is for each acre, since few events fall on a square foot. */
  convertScale({ title, low, high }) {
    if (!this.isFeet || !title.endsWith(" per m²")) return { title: this.convertText(title), low, high };
    return { title: title.replace(/m²$/, "acre"), low: low * M2_PER_ACRE, high: high * M2_PER_ACRE };
  },

  /** Returns, in metres, the longest length within `metres` that is a round number in these units. */
  roundDown(metres) {
    let unitM = 1;
    if (this.isFeet) unitM = METRES_PER_FOOT * (metres / METRES_PER_FOOT < LONG_UNITS_FROM ? 1 : FEET_PER_MILE);
    const power = 10 ** Math.floor(Math.log10(metres / unitM));
    return unitM * power * [5, 2, 1].find((step) => step * power * unitM <= metres * 1.000001);
  },
};
