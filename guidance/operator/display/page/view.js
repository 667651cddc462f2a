// Degrees to metres to pixels, with north up; and panning and zooming by mouse, wheel or fingers.
import { clamp, distance } from "./common.js";

const RADIANS_PER_DEGREE = Math.PI / 180;
const EQUATORIAL_RADIUS_M = 6378137; // WGS 84
const ECCENTRICITY_SQUARED = 0.00669438;
const TAP_PIXELS = 10; // a pointer that moves less has tapped, not dragged
const MIN_PIXELS_PER_M = 1e-4;
const MAX_PIXELS_PER_M = 100;
const FIT_MARGIN_X_PIXELS = 24;
const FIT_MARGIN_Y_PIXELS = 112; // for the buttons above and below
const MIN_FIT_PIXELS = 50;

const isometricLatitude = (lat) => Math.asinh(Math.tan(lat * RADIANS_PER_DEGREE));
const wrapLongitude = (lon) => ((lon + 900) % 360) - 180;

/** Mercator's projection, true to scale at its origin. `metres` and `degrees` each convert one point. */
export class Projection {
  constructor([originLon, originLat]) {
    const originRad = originLat * RADIANS_PER_DEGREE;
    const wSquared = 1 - ECCENTRICITY_SQUARED * Math.sin(originRad) ** 2;
    const eastScaleM = EQUATORIAL_RADIUS_M * Math.cos(originRad) / Math.sqrt(wSquared);
    const northScaleM = eastScaleM * (1 - ECCENTRICITY_SQUARED) / wSquared;
    this.metres = ([lon, lat]) => [
      wrapLongitude(lon - originLon) * RADIANS_PER_DEGREE * eastScaleM,
      (isometricLatitude(lat) - isometricLatitude(originLat)) * northScaleM,
    ];
    this.degrees = ([eastM, northM]) => [
      wrapLongitude(originLon + eastM / eastScaleM / RADIANS_PER_DEGREE),
      Math.atan(Math.sinh(northM / northScaleM + isometricLatitude(originLat))) / RADIANS_PER_DEGREE,
    ];
  }
}

/** The part of the ground that a canvas shows, and the gestures that change it. */
export class View {
  centre = [0, 0]; // in metres
  pixelsPerM = 1;
  #canvas;
  #pointers = new Map(); // the pixel of each one that is down
  #draggedPixels = 0;

  /** `onMove(isPan)` is called after each pan or zoom by the user, and `onTap(point)` with a point in metres. */
  constructor(canvas, onMove, onTap) {
    this.#canvas = canvas;
    const pixelOf = (event) => [event.offsetX, event.offsetY];
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      this.#draggedPixels = this.#pointers.size ? Infinity : 0; // a second finger is never a tap
      this.#pointers.set(event.pointerId, pixelOf(event));
    };
    canvas.onpointermove = (event) => {
      if (!this.#pointers.has(event.pointerId)) return;
      if (this.#drag(event.pointerId, pixelOf(event))) onMove(this.#pointers.size === 1);
    };
    canvas.onpointerup = (event) => {
      const wasDown = this.#pointers.delete(event.pointerId);
      if (wasDown && this.#draggedPixels < TAP_PIXELS) onTap(this.metres(pixelOf(event)));
    };
    canvas.onpointercancel = (event) => {
      this.#pointers.delete(event.pointerId);
    };
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.zoom(2 ** clamp(-event.deltaY / 200, -0.5, 0.5), pixelOf(event));
      onMove(false);
    }, { passive: false });
  }

  get size() {
    return [this.#canvas.clientWidth, this.#canvas.clientHeight];
  }

  /** The pixel of the point (0, 0). */
  get origin() {
    const [width, height] = this.size;
    const [eastM, northM] = this.centre;
    return [width / 2 - eastM * this.pixelsPerM, height / 2 + northM * this.pixelsPerM];
  }

  pixels([eastM, northM]) {
    const [originX, originY] = this.origin;
    return [originX + eastM * this.pixelsPerM, originY - northM * this.pixelsPerM];
  }

  metres([x, y]) {
    const [originX, originY] = this.origin;
    return [(x - originX) / this.pixelsPerM, (originY - y) / this.pixelsPerM];
  }

  /** Zooms about a pixel, by default the middle one. */
  zoom(factor, pixel = this.size.map((size) => size / 2)) {
    const point = this.metres(pixel);
    this.pixelsPerM = clamp(this.pixelsPerM * factor, MIN_PIXELS_PER_M, MAX_PIXELS_PER_M);
    this.#pin(point, pixel);
  }

  /** Pans and zooms to show all the points. */
  fit(points) {
    const eastings = points.map(([eastM]) => eastM);
    const northings = points.map(([, northM]) => northM);
    const [west, east] = [Math.min(...eastings), Math.max(...eastings)];
    const [south, north] = [Math.min(...northings), Math.max(...northings)];
    const [width, height] = this.size;
    this.centre = [(west + east) / 2, (south + north) / 2];
    this.pixelsPerM = Math.min(
      Math.max(width - FIT_MARGIN_X_PIXELS, MIN_FIT_PIXELS) / (east - west),
      Math.max(height - FIT_MARGIN_Y_PIXELS, MIN_FIT_PIXELS) / (north - south),
    );
  }

  /** Pans so that a point lies at a pixel. */
  #pin(point, pixel) {
    const shown = this.metres(pixel);
    this.centre = this.centre.map((value, axis) => value + point[axis] - shown[axis]);
  }

  /** Pans for one pointer, or zooms for two. Returns whether the view moved. */
  #drag(pointerId, to) {
    const from = this.#pointers.get(pointerId);
    this.#draggedPixels = Math.max(this.#draggedPixels, distance(from, to));
    if (this.#draggedPixels < TAP_PIXELS) return false;
    this.#pointers.set(pointerId, to);
    const [, other] = [...this.#pointers].find(([id]) => id !== pointerId) ?? [];
    if (other) this.zoom(distance(to, other) / Math.max(distance(from, other), 1), other);
    else this.#pin(this.metres(from), to);
    return true;
  }
}
