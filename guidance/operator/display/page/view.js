// Degrees to metres to pixels, with north up; and panning and zooming by mouse, wheel or fingers.
const RADIANS = Math.PI / 180, RADIUS_M = 6378137, ECCENTRICITY2 = 0.00669438;
const TAP_PIXELS = 10, MOST_PIXELS_PER_M = 100, LEAST_PIXELS_PER_M = 1e-4;

const stretched = (lat) => Math.asinh(Math.tan(lat * RADIANS));

// Mercator's, true to scale at one place.
export class Projection {
  constructor([lon, lat]) {
    const flatness = 1 - ECCENTRICITY2 * Math.sin(lat * RADIANS) ** 2;
    const eastM = RADIUS_M * Math.cos(lat * RADIANS) / Math.sqrt(flatness), northM = eastM * (1 - ECCENTRICITY2) / flatness;
    this.metres = ([atLon, atLat]) =>
      [(((atLon - lon + 900) % 360) - 180) * RADIANS * eastM, (stretched(atLat) - stretched(lat)) * northM];
    this.degrees = ([x, y]) =>
      [((lon + x / eastM / RADIANS + 900) % 360) - 180, Math.atan(Math.sinh(y / northM + stretched(lat))) / RADIANS];
  }
}

export class View {
  centre = [0, 0];
  pixelsPerM = 1;
  #canvas;
  #fingers = new Map();
  #movedPixels = 0;

  constructor(canvas, onMove, onTap) {
    this.#canvas = canvas;
    const place = (event) => [event.offsetX, event.offsetY];
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      this.#movedPixels = this.#fingers.size ? Infinity : 0;
      this.#fingers.set(event.pointerId, place(event));
    };
    canvas.onpointermove = (event) => {
      if (this.#fingers.has(event.pointerId) && this.#drag(event.pointerId, place(event))) onMove(this.#fingers.size === 1);
    };
    canvas.onpointerup = canvas.onpointercancel = (event) => {
      const isTap = this.#fingers.delete(event.pointerId) && this.#movedPixels < TAP_PIXELS;
      if (isTap && event.type === "pointerup") onTap(this.metres(place(event)));
    };
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.zoom(2 ** (-Math.sign(event.deltaY) * Math.min(Math.abs(event.deltaY) / 200, 0.5)), place(event));
      onMove(false);
    }, { passive: false });
  }

  get size() {
    return [this.#canvas.clientWidth, this.#canvas.clientHeight];
  }

  // The pixel of the place (0, 0).
  get origin() {
    const [width, height] = this.size;
    return [width / 2 - this.centre[0] * this.pixelsPerM, height / 2 + this.centre[1] * this.pixelsPerM];
  }

  pixels([x, y]) {
    const [left, top] = this.origin;
    return [left + x * this.pixelsPerM, top - y * this.pixelsPerM];
  }

  metres([across, down]) {
    const [left, top] = this.origin;
    return [(across - left) / this.pixelsPerM, (top - down) / this.pixelsPerM];
  }

  zoom(factor, about = this.size.map((size) => size / 2)) {
    const fixed = this.metres(about);
    this.pixelsPerM = Math.min(Math.max(this.pixelsPerM * factor, LEAST_PIXELS_PER_M), MOST_PIXELS_PER_M);
    this.#pin(fixed, about);
  }

  // Room is left above and below for the buttons.
  fit(points) {
    const ends = [0, 1].map((axis) => [Math.min, Math.max].map((end) => end(...points.map((point) => point[axis]))));
    const [width, height] = this.size, [[west, east], [south, north]] = ends;
    this.centre = [(west + east) / 2, (south + north) / 2];
    this.pixelsPerM = Math.min(Math.max(width - 24, 50) / (east - west), Math.max(height - 112, 50) / (north - south));
  }

  #pin(point, pixel) {
    const now = this.metres(pixel);
    this.centre = this.centre.map((value, axis) => value + point[axis] - now[axis]);
  }

  #drag(id, to) {
    const from = this.#fingers.get(id), other = [...this.#fingers].find(([key]) => key !== id)?.[1];
    const apart = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
    this.#movedPixels = Math.max(this.#movedPixels, apart(from, to));
    if (this.#movedPixels < TAP_PIXELS) return false;
    this.#fingers.set(id, to);
    if (other) this.zoom(apart(to, other) / Math.max(apart(from, other), 1), other);
    else this.#pin(this.metres(from), to);
    return true;
  }
}
