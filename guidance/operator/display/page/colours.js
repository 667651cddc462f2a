// The colours of the map's levels, in scales whose equal steps look equal.
const LAST_SEEN_LEVEL = 128; // in the layer of the smallest object, as the server sets it

// Oklab's a and b to the cube roots of the three cone responses, and those responses to linear red, green and blue.
const OKLAB_TO_CONES = [[0.396338, 0.215804], [-0.105561, -0.063854], [-0.089484, -1.291486]];
const CONES_TO_RGB = [[4.076742, -3.307712, 0.23097], [-1.268438, 2.609757, -0.341319], [-0.004196, -0.703419, 1.707615]];

const toSrgbByte = (linear) => 255 * (linear > 0.0031308 ? 1.055 * linear ** (1 / 2.4) - 0.055 : 12.92 * linear);

/** Returns [red, green, blue] for a colour in Oklab's polar form. */
function fromOklch(lightness, chroma, hueDeg) {
  const a = chroma * Math.cos(hueDeg * Math.PI / 180);
  const b = chroma * Math.sin(hueDeg * Math.PI / 180);
  const cones = OKLAB_TO_CONES.map(([perA, perB]) => (lightness + perA * a + perB * b) ** 3);
  return CONES_TO_RGB
    .map((weights) => weights.reduce((sum, weight, cone) => sum + weight * cones[cone], 0))
    .map((linear) => toSrgbByte(Math.max(linear, 0)));
}

/** Returns red, green, blue and alpha for each of the 256 levels that the server sends. Level 0, no data, is clear. */
function table(colourAt) {
  const colours = Array.from({ length: 256 }, (_, level) => (level ? [...colourAt((level - 1) / 254, level), 255] : [0, 0, 0, 0]));
  return Uint8ClampedArray.from(colours.flat());
}

/** A spiral in Oklab, with lightness rising evenly: dark violet, teal, yellow. */
export const COLOURS = table((share) => fromOklch(0.3 + 0.62 * share, 0.09 + 0.24 * (share - 0.42) ** 2, 295 - 190 * share));

/** Dark blue where the wanted object would have been seen, and a step to bright yellow where it could have been missed. */
const WANTED_COLOURS = table((share, level) =>
  (level <= LAST_SEEN_LEVEL ? fromOklch(0.3 + 0.4 * share, 0.1, 255) : fromOklch(0.78 + 0.14 * share, 0.17, 80 + 20 * share)));

/** Returns the table of colours for a layer's scale. */
export const coloursOf = (scale) => (scale.wanted_am2 ? WANTED_COLOURS : COLOURS);
