// The map. What is large is drawn on the lower canvas, when it changes; the vehicle and the track's tip on the upper.
import { $, cleared, colour, number, setText, units } from "./common.js";
import { COLOURS, Raster } from "./raster.js";
import { Projection, View } from "./view.js";

const REDRAW_MS = 1000; // at most so often for new data; at once for a finger
const LOST_S = 5;
const MANY_POINTS = 3000; // beyond which a line is drawn thin, which is far quicker
const NEXT_PIXELS = 150; // of the route are drawn thick, to tell the way ahead from later legs
const STYLES = ["route", "track", "boundary", "keep-out", "priority", "pick", "flagged", "casing", "fellow"];

function beginning(line, lengthM) {
  for (let at = 1; at < line.length; at++) {
    const [from, to] = [line[at - 1], line[at]], legM = Math.hypot(to[0] - from[0], to[1] - from[1]);
    if (legM >= lengthM) return [...line.slice(0, at), from.map((it, axis) => it + (to[axis] - it) * lengthM / legM)];
    lengthM -= legM;
  }
  return line;
}

export class Chart {
  corners = []; // of the area being drawn, in degrees
  onTap = () => {};
  #view = new View($("overlay"), (isPan) => this.#moved(isPan), (place) => this.#projection && this.onTap(this.#projection.degrees(place)));
  #projection; #raster; #shapes; #picks; #track; #vehicle; #colours;
  #drawnPoints = 0;
  #drawnMs = 0;
  #isFitted = true;
  #isFollowing = false;
  #isStale = false; // the lower canvas
  #isMoved = false;
  #frame = 0;

  constructor() {
    this.clear();
    $("colours").getContext("2d").putImageData(new ImageData(COLOURS.slice(4), 255, 1), 0, 0);
    for (const [id, factor] of [["zoom-in", 2], ["zoom-out", 0.5]]) {
      $(id).onclick = () => {
        this.#view.zoom(factor);
        this.#moved(false);
      };
    }
    $("fit").onclick = () => this.#setMode(true, false);
    $("follow").onclick = () => {
      if (this.#isFitted) this.#view.zoom(3);
      this.#setMode(false, !this.#isFollowing);
    };
    new ResizeObserver(() => this.restyle()).observe($("chart"));
  }

  clear() {
    [this.#projection, this.#vehicle, this.#raster, this.#picks, this.#track] = [null, null, new Raster(), new Map(), []];
    this.#shapes = { boundary: [], keepOuts: [], priorities: [], marks: [], flagged: [], route: [], fellows: [] };
  }

  restyle() {
    this.#colours = Object.fromEntries(STYLES.map((name) => [name, colour(name)]));
    this.#setMode(this.#isFitted, this.#isFollowing);
  }

  // Returns how many points of the track are held.
  take({ site, route, areas, fleet }, picks, trail) {
    if (site) this.#takeSite(site);
    const metres = this.#projection.metres, shapes = this.#shapes;
    if (route) {
      this.#isMoved ||= route.number !== shapes.routeNumber || !route.points.length; // a withdrawn route goes at once
      Object.assign(shapes, { route: route.points.map(metres), routeNumber: route.number });
    }
    if (areas) shapes.flagged = areas.geojson.features.flatMap((it) => it.geometry.coordinates.flat()).map((ring) => ring.map(metres));
    if (fleet) {
      shapes.fellows = fleet.vehicles.filter((it) => it.lat !== null)
        .map((it) => ({ ...it, place: metres([it.lon, it.lat]), route: it.route.map(metres) }));
    }
    $("fellows").hidden = !shapes.fellows.length;
    $("picked").hidden = !this.#picks.size && !picks.length;
    $("flagged").hidden = !shapes.flagged.length;
    for (const [pick, lon, lat] of picks) this.#picks.set(pick, metres([lon, lat]));

    const bytes = Uint8Array.from(atob(trail.points), (letter) => letter.charCodeAt(0)), values = new Float64Array(bytes.buffer);
    if (trail.first < this.#track.length) [this.#track.length, this.#drawnPoints] = [trail.first, 0];
    for (let at = 0; at < values.length; at += 2) this.#track.push(metres([values[at], values[at + 1]]));
    this.#isStale ||= Boolean(route || areas || fleet || picks.length) || this.#track.length - this.#drawnPoints > 200;
    this.#schedule();
    return this.#track.length;
  }

  takePatches({ scale, patches }, levels) {
    this.#raster.take(patches, levels, this.#projection);
    const decimals = Math.min(Math.max(Math.ceil(-Math.log10((scale.high - scale.low) / 3)), 0), 12) * (scale.high !== 1);
    this.#isMoved ||= $("ramp-title").textContent !== scale.title;
    this.#isStale ||= patches.length > 0;
    setText("ramp-title", scale.title);
    setText("low", number(scale.low, decimals));
    setText("high", number(scale.high, decimals));
    this.#schedule();
  }

  showVehicle(steer) {
    if (!this.#projection || !steer || steer.lat === null) return;
    const old = this.#vehicle, place = this.#projection.metres([steer.lon, steer.lat]);
    const movedPixels = old ? Math.hypot(place[0] - old.place[0], place[1] - old.place[1]) * this.#view.pixelsPerM : Infinity;
    if (movedPixels < 0.7 && Math.abs(steer.course_deg - old.course_deg) < 3) return; // drawing is what drains a battery
    this.#vehicle = { ...steer, place };
    const pixel = this.#view.pixels(this.#vehicle.place);
    if (this.#isFollowing && this.#view.size.some((size, axis) => Math.abs(pixel[axis] - size / 2) > size / 5)) this.#setMode(false, true);
    this.#schedule();
  }

  showCorners(corners) {
    this.corners = corners;
    this.#schedule();
  }

  #takeSite(site) {
    this.#projection ??= new Projection(site.boundary[0][0]);
    const ring = (corners) => [...corners, corners[0]].map(this.#projection.metres);
    const added = (name) => site.commands.filter((it) => it.command === name).map((it) => ring(it.polygon));
    Object.assign(this.#shapes, {
      boundary: site.boundary.map(ring),
      keepOuts: [site.keep_outs.map(ring), ...added("keep-out").map((one) => [one])],
      priorities: added("priority"),
      marks: site.commands.filter((it) => it.at).map((it) => [this.#projection.metres(it.at), it.note ?? ""]),
    });
    this.#setMode(this.#isFitted, this.#isFollowing);
  }

  #moved(isPan) {
    this.#setMode(false, this.#isFollowing && !isPan);
  }

  #setMode(isFitted, isFollowing) {
    [this.#isFitted, this.#isFollowing, this.#isMoved] = [isFitted, isFollowing, true];
    if (isFitted && this.#projection) this.#view.fit(this.#shapes.boundary.flat());
    if (isFollowing && this.#vehicle) this.#view.centre = this.#vehicle.place;
    $("follow").setAttribute("aria-pressed", isFollowing);
    this.#schedule();
  }

  #schedule() {
    this.#frame ||= requestAnimationFrame((nowMs) => {
      this.#frame = 0;
      if (!this.#projection) return;
      if (this.#isMoved || (this.#isStale && nowMs - this.#drawnMs > REDRAW_MS)) {
        [this.#isMoved, this.#isStale, this.#drawnMs] = [false, false, nowMs];
        this.#drawGround(cleared($("ground")));
      }
      this.#drawOverlay(cleared($("overlay")));
    });
  }

  #drawGround(context) {
    const shapes = this.#shapes, colours = this.#colours, view = this.#view;
    context.save();
    this.#stroke(context, shapes.boundary, colours.boundary, 1, { isWhole: true });
    context.clip("evenodd");
    this.#raster.draw(context, view);
    this.#stroke(context, shapes.flagged, colours.flagged, 2);
    context.restore();
    for (const rings of shapes.keepOuts) {
      this.#stroke(context, rings, colours["keep-out"], 3, { isWhole: true });
      Object.assign(context, { fillStyle: colours["keep-out"], globalAlpha: 0.45 });
      context.fill("evenodd");
      context.globalAlpha = 1;
    }
    this.#stroke(context, shapes.boundary, colours.boundary, 1.5);
    this.#stroke(context, shapes.priorities, colours.priority, 3, { dashes: [8, 5], isCased: true });
    this.#stroke(context, shapes.fellows.map((it) => it.route), colours.fellow, 2, { isCased: true });
    this.#stroke(context, [shapes.route], colours.route, 2, { isCased: true });
    this.#stroke(context, [beginning(shapes.route, NEXT_PIXELS / view.pixelsPerM)], colours.route, 6, { isCased: true });
    this.#stroke(context, [this.#track], colours.track, 2.5, { isCased: true });
    this.#drawnPoints = this.#track.length;

    Object.assign(context, { fillStyle: colours.pick, strokeStyle: colours.casing, lineWidth: 1, font: "bold 14px system-ui" });
    const [left, top] = view.origin, [width, height] = view.size;
    for (const [eastM, northM] of this.#picks.values()) {
      const x = left + eastM * view.pixelsPerM, y = top - northM * view.pixelsPerM;
      if (this.#picks.size > MANY_POINTS) context.fillRect(x - 2, y - 2, 4, 4);
      else if (x > -9 && y > -9 && x < width + 9 && y < height + 9) this.#dot(context, [x, y], 4);
    }
    Object.assign(context, { fillStyle: colours.track, lineWidth: 3 });
    shapes.marks.forEach(([place, note], index) => {
      const [x, y] = view.pixels(place), label = `◆ ${index >= shapes.marks.length - 20 ? [...note].slice(0, 24).join("") : ""}`;
      context.strokeText(label, x - 5, y + 5);
      context.fillText(label, x - 5, y + 5);
    });

    const barM = units.round(Math.min(width / 5, 140) / view.pixelsPerM);
    $("scale-bar").style.width = `${barM * view.pixelsPerM}px`;
    setText("scale-text", units.length(barM, Number(barM < 1)));
  }

  #drawOverlay(context) {
    const colours = this.#colours, view = this.#view, vehicle = this.#vehicle;
    const tip = this.#track.slice(Math.max(this.#drawnPoints - 1, 0));
    this.#stroke(context, [tip], colours.track, 2.5, { isCased: true });
    const corners = this.corners.map(this.#projection.metres);
    this.#stroke(context, [[...corners, ...corners.slice(0, 1)]], colours["keep-out"], 3, { isCased: true });
    Object.assign(context, { fillStyle: colours.track, strokeStyle: colours.casing, lineWidth: 2.5 });
    for (const corner of corners) this.#dot(context, view.pixels(corner), 6);
    context.font = "bold 14px system-ui";
    for (const { name, place, course_deg, age_s } of this.#shapes.fellows) {
      const [x, y] = view.pixels(place), isLost = age_s > LOST_S, label = isLost ? `${name}, ${Math.round(age_s)} s ago` : name;
      context.fillStyle = isLost ? colours["keep-out"] : colours.fellow;
      this.#arrow(context, [x, y], isLost ? null : course_deg, 0.8);
      context.fillStyle = colours.track;
      context.strokeText(label, x + 12, y + 5);
      context.fillText(label, x + 12, y + 5);
    }
    if (vehicle) this.#arrow(context, view.pixels(vehicle.place), vehicle.course_deg, 1);
  }

  #arrow(context, pixel, courseDeg, size) {
    if (courseDeg === null) return this.#dot(context, pixel, 9 * size);
    context.save();
    context.translate(...pixel);
    context.rotate(courseDeg * Math.PI / 180);
    context.scale(size, size);
    const arrow = new Path2D("M0 -16 L11 12 L0 6 L-11 12 Z");
    context.fill(arrow);
    context.stroke(arrow);
    context.restore();
  }

  #dot(context, pixel, radius) {
    context.beginPath();
    context.arc(...pixel, radius, 0, 2 * Math.PI);
    context.fill();
    context.stroke();
  }

  // Points within a pixel or two of the last, and legs that are out of sight, are passed over. NaN breaks a line.
  #stroke(context, lines, style, lineWidth, { isCased = false, isWhole = false, dashes = [] } = {}) {
    const [left, top] = this.#view.origin, scale = this.#view.pixelsPerM, [width, height] = this.#view.size;
    let drawn = 0;
    context.beginPath();
    for (const line of lines) {
      let lastX = NaN, lastY = NaN, lastSides = 0, isDown = false;
      line.forEach(([eastM, northM], at) => {
        const x = left + eastM * scale, y = top - northM * scale;
        if (Math.abs(x - lastX) + Math.abs(y - lastY) < 2 && at < line.length - 1) return;
        const sides = isWhole ? 0 : (x < -9) | (y < -9) << 1 | (x > width + 9) << 2 | (y > height + 9) << 3;
        const isSeen = !Number.isNaN(x + lastX) && !(sides & lastSides);
        if (isSeen && !isDown) context.moveTo(lastX, lastY);
        if (isSeen) context.lineTo(x, y);
        [lastX, lastY, lastSides, isDown, drawn] = [x, y, sides, isSeen, drawn + isSeen];
      });
    }
    const isThin = drawn > MANY_POINTS;
    context.lineJoin = "round";
    if (isCased && !isThin) {
      Object.assign(context, { strokeStyle: this.#colours.casing, lineWidth: lineWidth + 2 });
      context.stroke();
    }
    context.setLineDash(dashes);
    Object.assign(context, { strokeStyle: style, lineWidth: isThin ? 1 / context.getTransform().a : lineWidth });
    context.stroke();
    context.setLineDash([]);
  }
}
