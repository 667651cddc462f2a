// The map's cells as pictures, in a colour scale whose equal steps look equal.
const BLOCK_CELLS = 256;

// A spiral in the Oklab colour space, with lightness rising evenly: dark violet through teal to yellow.
function colourAt(share) {
  const lightness = 0.3 + 0.62 * share, hue = (295 - 190 * share) * Math.PI / 180, chroma = 0.09 + 0.24 * (share - 0.42) ** 2;
  const a = chroma * Math.cos(hue), b = chroma * Math.sin(hue);
  const cones = [[0.396338, 0.215804], [-0.105561, -0.063854], [-0.089484, -1.291486]]
    .map(([perA, perB]) => (lightness + perA * a + perB * b) ** 3);
  return [[4.076742, -3.307712, 0.23097], [-1.268438, 2.609757, -0.341319], [-0.004196, -0.703419, 1.707615]]
    .map((row) => Math.max(row.reduce((sum, weight, at) => sum + weight * cones[at], 0), 0))
    .map((linear) => 255 * (linear > 0.0031308 ? 1.055 * linear ** (1 / 2.4) - 0.055 : 12.92 * linear));
}

// Four bytes for each level. Level 0 is clear.
export const COLOURS = Uint8ClampedArray.from(
  Array.from({ length: 256 }, (_, level) => (level ? [...colourAt((level - 1) / 254), 255] : [0, 0, 0, 0])).flat(),
);
const PACKED = new Uint32Array(COLOURS.buffer);

// Patches are gathered into blocks, so that a million cells are drawn in a few strokes.
export class Raster {
  #blocks = new Map();

  take(patches, levels, projection) {
    let first = 0;
    for (const [column, row, size, ...corners] of patches) {
      const image = new ImageData(size, size), pixels = new Uint32Array(image.data.buffer);
      for (let at = 0; at < pixels.length; at++) pixels[at] = PACKED[levels[first + at]];
      first += pixels.length;
      const place = [column, row].map((index) => Math.floor(index / BLOCK_CELLS)), key = place.join();
      const within = [column - place[0] * BLOCK_CELLS, row - place[1] * BLOCK_CELLS];
      if (!this.#blocks.has(key)) this.#blocks.set(key, newBlock(corners.map(projection.metres), size, within));
      this.#blocks.get(key).canvas.getContext("2d").putImageData(image, ...within);
    }
  }

  draw(context, view) {
    for (const { canvas, transform } of this.#blocks.values()) {
      context.save();
      context.transform(view.pixelsPerM, 0, 0, -view.pixelsPerM, ...view.origin);
      context.transform(...transform);
      context.imageSmoothingEnabled = false;
      context.drawImage(canvas, 0, 0);
      context.restore();
    }
  }
}

function newBlock([origin, east, , north], size, [column, row]) {
  const [across, up] = [east, north].map((corner) => corner.map((value, axis) => (value - origin[axis]) / size));
  const corner = origin.map((value, axis) => value - column * across[axis] - row * up[axis]);
  const canvas = Object.assign(document.createElement("canvas"), { width: BLOCK_CELLS, height: BLOCK_CELLS });
  return { canvas, transform: [...across, ...up, ...corner] };
}
