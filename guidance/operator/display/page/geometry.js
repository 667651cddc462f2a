// Rings of points in metres, each of which ends as it begins.
import { clamp, distance } from "./common.js";

const edgesOf = (ring) => ring.slice(1).map((end, index) => [ring[index], end]);

export const areaOf = (ring) => Math.abs(edgesOf(ring).reduce((sum, [[x1, y1], [x2, y2]]) => sum + x1 * y2 - x2 * y1, 0)) / 2;

/** Returns the eastings, from west to east, at which a ring crosses a northing. */
function crossings(ring, y) {
  return edgesOf(ring)
    .filter(([[, y1], [, y2]]) => y1 > y !== y2 > y)
    .map(([[x1, y1], [x2, y2]]) => x1 + (x2 - x1) * (y - y1) / (y2 - y1))
    .sort((first, second) => first - second);
}

export const contains = (ring, [x, y]) => crossings(ring, y).filter((crossingX) => crossingX > x).length % 2 === 1;

/** Returns a point inside a ring, half way up it, for a label. */
export function middleOf(ring) {
  const northings = ring.map(([, y]) => y);
  const y = (Math.min(...northings) + Math.max(...northings)) / 2;
  const [west, east] = crossings(ring, y);
  return [(west + east) / 2, y];
}

/** Returns the distance from a point to the nearest edge. */
export function distanceToLine(ring, [x, y]) {
  const distances = edgesOf(ring).map(([[x1, y1], [x2, y2]]) => {
    const [dx, dy] = [x2 - x1, y2 - y1];
    const share = clamp(((x - x1) * dx + (y - y1) * dy) / (dx * dx + dy * dy || 1), 0, 1);
    return distance([x, y], [x1 + share * dx, y1 + share * dy]);
  });
  return Math.min(...distances);
}
