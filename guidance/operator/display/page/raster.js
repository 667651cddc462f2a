// The map's cells as images, in a colour scale whose equal steps look equal.
const BLOCK_CELLS = 256; // along a side

// Oklab's a and b to the cube roots of the three cone responses, and those responses to linear red, green and blue.
const OKLAB_TO_CONES = [[0.396338, 0.215804], [-0.105561, -0.063854], [-0.089484, -1.291486]];
const CONES_TO_RGB = [[4.076742, -3.307712, 0.23097], [-1.268438, 2.609757, -0.341319], [-0.004196, -0.703419, 1.707615]];

const toSrgbByte = (linear) => 255 * (linear > 0.0031308 ? 1.055 * linear ** (1 / 2.4) - 0.055 : 12.92 * linear);

/** Returns [red, green, blue] on a spiral in Oklab, with lightness rising evenly: dark violet, teal, yellow. */
function colourAt(share) {
  const lightness = 0.3 + 0.62 * share;
  const hueRad = (295 - 190 * share) * Math.PI / 180;
  const chroma = 0.09 + 0.24 * (share - 0.42) ** 2;
  const a = chroma * Math.cos(hueRad);
  const b = chroma * Math.sin(hueRad);
  const cones = OKLAB_TO_CONES.map(([perA, perB]) => (lightness + perA * a + perB * b) ** 3);
  return CONES_TO_RGB
    .map((weights) => weights.reduce((sum, weight, cone) => sum + weight * cones[cone], 0))
    .map((linear) => toSrgbByte(Math.max(linear, 0)));
}

/** Red, green, blue and alpha for each of the 256 levels that the server sends. Level 0, no data, is clear. */
export const COLOURS = Uint8ClampedArray.from(
  Array.from({ length: 256 }, (_, level) => (level ? [...colourAt((level - 1) / 254), 255] : [0, 0, 0, 0])).flat(),
);
const PACKED_COLOURS = new Uint32Array(COLOURS.buffer);

/** The cells of one layer. Patches are gathered into blocks, so that a million cells are drawn in a few calls. */
export class Raster {
  #blocks = new Map();

  /** Paints patches, each [column, row, size, ...corners in degrees]. `levels` holds their cells, patch by patch. */
  add(patches, levels, projection) {
    let firstCell = 0;
    for (const [column, row, size, ...corners] of patches) {
      const image = new ImageData(size, size);
      const pixels = new Uint32Array(image.data.buffer);
      for (let cell = 0; cell < pixels.length; cell++) pixels[cell] = PACKED_COLOURS[levels[firstCell + cell]];
      firstCell += pixels.length;

      const blockColumn = Math.floor(column / BLOCK_CELLS);
      const blockRow = Math.floor(row / BLOCK_CELLS);
      const key = `${blockColumn},${blockRow}`;
      const offset = [column - blockColumn * BLOCK_CELLS, row - blockRow * BLOCK_CELLS];
      if (!this.#blocks.has(key)) this.#blocks.set(key, createBlock(corners.map(projection.metres), size, offset));
      this.#blocks.get(key).canvas.getContext("2d").putImageData(image, ...offset);
    }
  }

  draw(context, view) {
    for (const { canvas, cellsToMetres } of this.#blocks.values()) {
      context.save();
      context.transform(view.pixelsPerM, 0, 0, -view.pixelsPerM, ...view.origin);
      context.transform(...cellsToMetres);
      context.imageSmoothingEnabled = false;
      context.drawImage(canvas, 0, 0);
      context.restore();
    }
  }
}

/** Makes an empty block, and places it by one of its patches: that patch's corners in metres, size and offset. */
function createBlock([southWest, southEast, , northWest], size, [column, row]) {
  const stepTowards = (corner) => corner.map((value, axis) => (value - southWest[axis]) / size);
  const columnStep = stepTowards(southEast);
  const rowStep = stepTowards(northWest);
  const origin = southWest.map((value, axis) => value - column * columnStep[axis] - row * rowStep[axis]);
  const canvas = Object.assign(document.createElement("canvas"), { width: BLOCK_CELLS, height: BLOCK_CELLS });
  return { canvas, cellsToMetres: [...columnStep, ...rowStep, ...origin] };
}
