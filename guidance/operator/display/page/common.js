// What every part of the page uses. Text from the daemon only ever goes into textContent.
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

/** Returns a number to two significant figures. */
export const formatFigures = (value) => value.toLocaleString("en", { maximumSignificantDigits: 2 });

/** Returns any angle as a bearing of three digits. */
export const formatBearing = (angleDeg) => String(((Math.round(angleDeg) % 360) + 360) % 360).padStart(3, "0");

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
