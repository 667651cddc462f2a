// The cells of one layer of the map, as images.
import { coloursOf } from "./colours.js";

const BLOCK_CELLS = 256; // along a side
const SPREAD_CELLS = 4; // how far values are carried into empty cells
const OVERLAP_CELLS = 2; // by which a block is drawn over its neighbours, so that no seam shows
const APRON_CELLS = SPREAD_CELLS + OVERLAP_CELLS; // that a block holds of its neighbours
const SIDE_CELLS = BLOCK_CELLS + 2 * APRON_CELLS;
const NEIGHBOURS = [-1, 1, -SIDE_CELLS, SIDE_CELLS];

/** Returns a block's levels with each empty cell that touches a full one given the mean of those that it touches. */
function spreadOnce(levels) {
  const spread = levels.slice();
  for (let row = 1; row < SIDE_CELLS - 1; row++) {
    for (let cell = row * SIDE_CELLS + 1; cell < (row + 1) * SIDE_CELLS - 1; cell++) {
      if (levels[cell] || !(levels[cell - 1] | levels[cell + 1] | levels[cell - SIDE_CELLS] | levels[cell + SIDE_CELLS])) continue;
      const full = NEIGHBOURS.map((step) => levels[cell + step]).filter(Boolean);
      spread[cell] = Math.round(full.reduce((sum, level) => sum + level) / full.length);
    }
  }
  return spread;
}

/** Returns the numbers of the blocks, along one axis, that hold any of `size` cells from `first` on. */
function blocksHolding(first, size) {
  const [low, high] = [first - APRON_CELLS, first + size - 1 + APRON_CELLS].map((cell) => Math.floor(cell / BLOCK_CELLS));
  return Array.from({ length: high - low + 1 }, (_, index) => low + index);
}

/**
 * Patches are gathered into blocks, so that a million cells are drawn in a few calls.
 *
 * A cell whose centre is off the site has no value. So values are spread outwards, blended, and cut by the boundary.
 * The layer of the smallest object is neither spread nor blended, since that would vouch for ground that was not seen.
 */
export class Raster {
  #blocks = new Map();
  #packedColours;

  /** `scale` is the server's. */
  constructor(scale) {
    this.scale = scale;
    this.#packedColours = new Uint32Array(coloursOf(scale).buffer);
  }

  /** Keeps patches, each [column, row, size, ...corners in degrees]. `levels` holds their cells, patch by patch. */
  add(patches, levels, projection) {
    let firstCell = 0;
    for (const [column, row, size, ...corners] of patches) {
      for (const blockColumn of blocksHolding(column, size)) {
        for (const blockRow of blocksHolding(row, size)) {
          const key = `${blockColumn},${blockRow}`;
          const offset = [column - blockColumn * BLOCK_CELLS + APRON_CELLS, row - blockRow * BLOCK_CELLS + APRON_CELLS];
          if (!this.#blocks.has(key)) this.#blocks.set(key, createBlock(corners.map(projection.metres), size, offset));
          copyPatch(this.#blocks.get(key), levels.subarray(firstCell), size, offset);
        }
      }
      firstCell += size * size;
    }
  }

  draw(context, view) {
    const first = APRON_CELLS - OVERLAP_CELLS;
    const drawn = [first, first, SIDE_CELLS - 2 * first, SIDE_CELLS - 2 * first];
    for (const block of this.#blocks.values()) {
      if (block.hasChanged) this.#paint(block);
      const cellPixels = Math.hypot(...block.cellsToMetres.slice(0, 2)) * view.pixelsPerM;
      context.save();
      context.transform(view.pixelsPerM, 0, 0, -view.pixelsPerM, ...view.origin);
      context.transform(...block.cellsToMetres);
      // Cells smaller than a pixel are always blended, or a narrow strip of missed ground could drop out.
      context.imageSmoothingEnabled = !this.scale.is_smallest || cellPixels < 1;
      context.drawImage(block.canvas, ...drawn, ...drawn);
      context.restore();
    }
  }

  #paint(block) {
    let { levels } = block;
    if (!this.scale.is_smallest) for (let step = 0; step < SPREAD_CELLS; step++) levels = spreadOnce(levels);
    const image = new ImageData(SIDE_CELLS, SIDE_CELLS);
    const pixels = new Uint32Array(image.data.buffer);
    for (let cell = 0; cell < pixels.length; cell++) pixels[cell] = this.#packedColours[levels[cell]];
    block.canvas.getContext("2d").putImageData(image, 0, 0);
    block.hasChanged = false;
  }
}

/** Copies into a block the part of a patch that lies in it. */
function copyPatch(block, levels, size, [column, row]) {
  const [west, east] = [Math.max(-column, 0), Math.min(SIDE_CELLS - column, size)];
  for (let line = Math.max(-row, 0); line < Math.min(SIDE_CELLS - row, size); line++) {
    block.levels.set(levels.subarray(line * size + west, line * size + east), (row + line) * SIDE_CELLS + column + west);
  }
  block.hasChanged = true;
}

/** Makes an empty block, and places it by one of its patches: that patch's corners in metres, size and offset. */
function createBlock([southWest, southEast, , northWest], size, [column, row]) {
  const stepTowards = (corner) => corner.map((value, axis) => (value - southWest[axis]) / size);
  const columnStep = stepTowards(southEast);
  const rowStep = stepTowards(northWest);
  const origin = southWest.map((value, axis) => value - column * columnStep[axis] - row * rowStep[axis]);
  const canvas = Object.assign(document.createElement("canvas"), { width: SIDE_CELLS, height: SIDE_CELLS });
  return { canvas, levels: new Uint8Array(SIDE_CELLS ** 2), hasChanged: false, cellsToMetres: [...columnStep, ...rowStep, ...origin] };
}
