// What every part of the page uses. Text from the daemon only ever goes into textContent.
const METRES_PER_FOOT = 0.3048, FEET_PER_MILE = 5280;
const unkept = {};

export const $ = (id) => document.getElementById(id);

export function setText(id, text) {
  if ($(id).textContent !== text) $(id).textContent = text;
}

export function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

// A setting of this device's. Where the browser keeps nothing, it lasts as long as the page.
export function remembered(name, usual, value) {
  if (value !== undefined) unkept[name] = value;
  try {
    if (value !== undefined) localStorage.setItem(name, value);
    return localStorage.getItem(name) ?? usual;
  } catch {
    return unkept[name] ?? usual;
  }
}

export const number = (value, decimals = 0) =>
  value.toLocaleString("en", { minimumFractionDigits: decimals, maximumFractionDigits: decimals });

export const units = {
  isFeet: false,
  length(metres, decimals = 0) {
    const [short, perLong, names] = this.isFeet
      ? [metres / METRES_PER_FOOT, FEET_PER_MILE, ["ft", "mi"]] : [metres, 1000, ["m", "km"]];
    return short < 10000 ? `${number(short, decimals)} ${names[0]}` : `${number(short / perLong, 1)} ${names[1]}`;
  },
  // The longest round length within `metres`, in metres.
  round(metres) {
    const unit = !this.isFeet ? 1 : METRES_PER_FOOT * (metres / METRES_PER_FOOT < 11000 ? 1 : FEET_PER_MILE);
    const power = 10 ** Math.floor(Math.log10(metres / unit));
    return unit * power * [5, 2, 1].find((step) => step * power * unit <= metres * 1.000001);
  },
};

// A canvas's context in CSS pixels, cleared, with as many real pixels as the screen has.
export function cleared(canvas) {
  const ratio = Math.min(devicePixelRatio, 2), context = canvas.getContext("2d");
  const [width, height] = [canvas.clientWidth, canvas.clientHeight].map((size) => Math.round(size * ratio));
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  context.setTransform(ratio, 0, 0, ratio, 0, 0);
  context.clearRect(0, 0, width, height);
  return context;
}
