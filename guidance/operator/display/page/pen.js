// Lines, dots, arrows and labels on the chart's canvases.
const MANY_POINTS = 3000; // beyond which a line is drawn thin and a dot square, which is far quicker
const MIN_STEP_PIXELS = 2;
const CLIP_MARGIN_PIXELS = 9;
const HATCH_PIXELS = 12; // from one stripe to the next
const ARROW = new Path2D("M0 -16 L11 12 L0 6 L-11 12 Z");

/** Returns a bit for each edge of the canvas that a pixel lies beyond, as in Cohen and Sutherland's clipping. */
function outcode(x, y, width, height) {
  const margin = CLIP_MARGIN_PIXELS;
  return (x < -margin) | (y < -margin) << 1 | (x > width + margin) << 2 | (y > height + margin) << 3;
}

/** Draws things that are given in metres. The casing is the dark edge that sets them off from any colour of map. */
export class Pen {
  #context;
  #view;
  #casing;

  constructor(context, view, casingColour) {
    this.#context = context;
    this.#view = view;
    this.#casing = casingColour;
    context.font = "bold 14px system-ui";
    context.lineJoin = "round";
  }

  /** Strokes polylines, and leaves them as the context's path. To fill or clip by that path, set `isWhole`. */
  lines(lines, colour, width, { isCased = false, isWhole = false, dashes = [] } = {}) {
    const context = this.#context;
    const isThin = this.#trace(lines, isWhole) > MANY_POINTS;
    if (isCased && !isThin) {
      Object.assign(context, { strokeStyle: this.#casing, lineWidth: width + 2 });
      context.stroke();
    }
    const devicePixel = 1 / context.getTransform().a;
    Object.assign(context, { strokeStyle: colour, lineWidth: isThin ? devicePixel : width });
    context.setLineDash(dashes);
    context.stroke();
    context.setLineDash([]);
  }

  /** Outlines a polygon, given as its rings, and tints its inside. */
  polygon(rings, colour, width, opacity) {
    this.lines(rings, colour, width, { isWhole: true });
    Object.assign(this.#context, { fillStyle: colour, globalAlpha: opacity });
    this.#context.fill("evenodd");
    this.#context.globalAlpha = 1;
  }

  /** Draws a cased dot at each point that is in sight. */
  dots(points, colour, radius, casingWidth) {
    const context = this.#context;
    const [originX, originY] = this.#view.origin;
    const [width, height] = this.#view.size;
    const scale = this.#view.pixelsPerM;
    this.#setStyle(colour, casingWidth);
    for (const [eastM, northM] of points) {
      const x = originX + eastM * scale;
      const y = originY - northM * scale;
      if (points.length > MANY_POINTS) {
        context.fillRect(x - radius / 2, y - radius / 2, radius, radius);
      } else if (!outcode(x, y, width, height)) {
        context.beginPath();
        context.arc(x, y, radius, 0, 2 * Math.PI);
        context.fill();
        context.stroke();
      }
    }
  }

  /** Draws a cased shape at each pixel, given as { x, y }. */
  symbols(pixels, shape, colour, scale) {
    const context = this.#context;
    this.#setStyle(colour, 2);
    for (const { x, y } of pixels) {
      context.save();
      context.transform(scale, 0, 0, scale, x, y);
      context.fill(shape);
      context.stroke(shape);
      context.restore();
    }
  }

  /** Draws a cased circle round a point. */
  circle(point, radiusPixels, colour, dashes = []) {
    const context = this.#context;
    context.beginPath();
    context.arc(...this.#view.pixels(point), radiusPixels, 0, 2 * Math.PI);
    context.setLineDash(dashes);
    for (const [strokeStyle, lineWidth] of [[this.#casing, 4], [colour, 2]]) {
      Object.assign(context, { strokeStyle, lineWidth });
      context.stroke();
    }
    context.setLineDash([]);
  }

  /** Covers the canvas, as far as it is clipped, with slanting stripes on a ground. */
  hatch(stripeColour, groundColour) {
    const context = this.#context;
    const [width, height] = this.#view.size;
    Object.assign(context, { fillStyle: groundColour, strokeStyle: stripeColour, lineWidth: 2 });
    context.fillRect(0, 0, width, height);
    context.beginPath();
    for (let x = 0; x < width + height; x += HATCH_PIXELS) {
      context.moveTo(x, 0);
      context.lineTo(x - height, height);
    }
    context.stroke();
  }

  /** Returns the width of a label, in pixels. */
  widthOf(text) {
    return this.#context.measureText(text).width;
  }

  /** Draws an arrow along a vehicle's course, or a dot if the course is null. */
  vehicle(point, courseDeg, colour, scale) {
    const casingWidth = 2.5;
    if (courseDeg === null) {
      this.dots([point], colour, 9 * scale, casingWidth);
      return;
    }
    const context = this.#context;
    this.#setStyle(colour, casingWidth);
    context.save();
    context.translate(...this.#view.pixels(point));
    context.rotate(courseDeg * Math.PI / 180);
    context.scale(scale, scale);
    context.fill(ARROW);
    context.stroke(ARROW);
    context.restore();
  }

  /** Writes cased text that begins `rightPixels` from a point. */
  label(point, text, colour, rightPixels, casingWidth) {
    const [x, y] = this.#view.pixels(point);
    this.#setStyle(colour, casingWidth);
    this.#context.strokeText(text, x + rightPixels, y + 5);
    this.#context.fillText(text, x + rightPixels, y + 5);
  }

  #setStyle(colour, casingWidth) {
    Object.assign(this.#context, { fillStyle: colour, strokeStyle: this.#casing, lineWidth: casingWidth });
  }

  /**
   * Makes the lines the context's path, and returns its number of segments. A NaN breaks a line.
   * Points very near the last one are passed over, and so are segments out of sight, unless `isWhole`.
   */
  #trace(lines, isWhole) {
    const context = this.#context;
    const [originX, originY] = this.#view.origin;
    const [width, height] = this.#view.size;
    const scale = this.#view.pixelsPerM;
    let segments = 0;
    context.beginPath();
    for (const line of lines) {
      let lastX = NaN;
      let lastY = NaN;
      let lastCode = 0;
      let isPenDown = false;
      line.forEach(([eastM, northM], index) => {
        const x = originX + eastM * scale;
        const y = originY - northM * scale;
        if (Math.abs(x - lastX) + Math.abs(y - lastY) < MIN_STEP_PIXELS && index < line.length - 1) return;
        const code = isWhole ? 0 : outcode(x, y, width, height);
        const isVisible = !Number.isNaN(x + lastX) && !(code & lastCode);
        if (isVisible) {
          if (!isPenDown) context.moveTo(lastX, lastY);
          context.lineTo(x, y);
          segments++;
        }
        lastX = x;
        lastY = y;
        lastCode = code;
        isPenDown = isVisible;
      });
    }
    return segments;
  }
}
