// What every part of the page uses. Text from the daemon only ever goes into textContent.
const METRES_PER_FOOT = 0.3048;
const FEET_PER_MILE = 5280;
const LONG_UNITS_FROM = 10000; // metres or feet, from which a length is given in kilometres or miles
const MAX_PIXEL_RATIO = 2;

export const $ = (id) => document.getElementById(id);

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

export const distance = ([x1, y1], [x2, y2]) => Math.hypot(x2 - x1, y2 - y1);

/** Sets an element's text, and leaves the element alone if the text is the same. */
export function setText(id, text) {
  if ($(id).textContent !== text) $(id).textContent = text;
}

export function createElement(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

/** Returns one of the current theme's colours from style.css. */
export const themeColour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

/** This device's settings. Where the browser stores nothing, they last as long as the page. */
export const settings = {
  unstored: {},

  get(name, fallback) {
    try {
      return this.unstored[name] ?? localStorage.getItem(name) ?? fallback;
    } catch {
      return fallback;
    }
  },

  set(name, value) {
    try {
      localStorage.setItem(name, value);
      delete this.unstored[name];
    } catch {
      this.unstored[name] = value;
    }
  },
};

export const formatNumber = (value, decimals = 0) =>
  value.toLocaleString("en", { minimumFractionDigits: decimals, maximumFractionDigits: decimals });

/** The units that lengths are shown in. */
export const units = {
  isFeet: false,

  formatLength(metres, decimals = 0) {
    if (this.isFeet) {
      const feet = metres / METRES_PER_FOOT;
      return feet < LONG_UNITS_FROM ? `${formatNumber(feet, decimals)} ft` : `${formatNumber(feet / FEET_PER_MILE, 1)} mi`;
    }
    return metres < LONG_UNITS_FROM ? `${formatNumber(metres, decimals)} m` : `${formatNumber(metres / 1000, 1)} km`;
  },

  /** Returns, in metres, the longest length within `metres` that is a round number in these units. */
  roundDown(metres) {
    let unitM = 1;
    if (this.isFeet) unitM = metres / METRES_PER_FOOT < 11000 ? METRES_PER_FOOT : METRES_PER_FOOT * FEET_PER_MILE;
    const power = 10 ** Math.floor(Math.log10(metres / unitM));
    return unitM * power * [5, 2, 1].find((step) => step * power * unitM <= metres * 1.000001);
  },
};

/** Clears a canvas, gives it as many pixels as the screen has, and returns its context in CSS pixels. */
export function clearedContext(canvas) {
  const ratio = Math.min(devicePixelRatio, MAX_PIXEL_RATIO);
  const width = Math.round(canvas.clientWidth * ratio);
  const height = Math.round(canvas.clientHeight * ratio);
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  const context = canvas.getContext("2d");
  context.setTransform(ratio, 0, 0, ratio, 0, 0);
  context.clearRect(0, 0, width, height);
  return context;
}
