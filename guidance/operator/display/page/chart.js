// The chart: the site from above, with a layer of the map, the route, the track, the targets and the vehicles.
// What is large goes on the ground canvas, when it changes. The vehicles and the track's tip go on the overlay.
import { isRemovable } from "./additions.js";
import { $, clearedContext, distance, setText, themeColour } from "./common.js";
import { areaOf, contains, distanceToLine, middleOf } from "./geometry.js";
import { showLegend } from "./legend.js";
import { Pen } from "./pen.js";
import { Raster } from "./raster.js";
import { Targets } from "./targets.js";
import { units } from "./units.js";
import { Projection, View } from "./view.js";

const GROUND_REDRAW_MS = 1000; // at most so often for new data; at once for a gesture
const MAX_TIP_POINTS = 200; // of the track on the overlay, before they move to the ground canvas
const MIN_MOVE_PIXELS = 0.7; // a smaller move and turn of the vehicle is not drawn: drawing is what drains a battery
const MIN_TURN_DEG = 3;
const FOLLOW_SLACK = 1 / 5; // of the view's size, that a followed vehicle may stray from the middle
const PEER_LOST_S = 5;
const ROUTE_AHEAD_PIXELS = 150; // of the route are drawn thick, to tell the way ahead from later legs
const LABELLED_MARKS = 20; // the latest
const MAX_LABEL_LETTERS = 24;
const FINGER_PIXELS = 22; // a tap so near a target, a mark or an area's edge, is on it
const CHOSEN_PIXELS = 14; // the radius of the ring round the target whose figures are shown
const MAX_SCALE_BAR_PIXELS = 140;
const COLOUR_NAMES = [
  "route", "track", "boundary", "keep-out", "priority", "pick", "flagged", "casing", "peer", "missed", "unseen", "hatch",
];

/** Returns the first `lengthM` of a polyline. */
function startOfLine(line, lengthM) {
  let leftM = lengthM;
  for (let index = 1; index < line.length; index++) {
    const [from, to] = [line[index - 1], line[index]];
    const legM = distance(from, to);
    if (legM >= leftM) {
      const end = from.map((value, axis) => value + (to[axis] - value) * leftM / legM);
      return [...line.slice(0, index), end];
    }
    leftM -= legM;
  }
  return line;
}

/** Holds what the chart shows, in metres, and redraws it when it changes. */
export class Chart {
  corners = []; // of the area being drawn, in degrees
  onTap = () => {}; // is given the longitude and latitude
  #view;
  #projection; // null until the site is known
  #raster; // null until a layer has come
  #targets;
  #shapes;
  #picks; // by number
  #track;
  #vehicle;
  #colours;
  #highlighted = null; // the number of an added area or mark
  #isFitted = true; // the view shows the whole site
  #isFollowing = false; // the view keeps the vehicle in sight
  #groundTrackPoints = 0; // how many are on the ground canvas
  #groundDrawnMs = 0;
  #redrawGroundSoon = false;
  #redrawGroundNow = false;
  #frameRequest = 0;

  constructor() {
    const onMove = (isPan) => this.#setMode({ isFitted: false, isFollowing: this.#isFollowing && !isPan });
    const onTap = (point) => {
      if (this.#projection) this.onTap(this.#projection.degrees(point));
    };
    this.#view = new View($("overlay"), onMove, onTap);
    this.clear();
    $("target-close").onclick = () => this.closeTarget();
    for (const [id, factor] of [["zoom-in", 2], ["zoom-out", 0.5]]) {
      $(id).onclick = () => {
        this.#view.zoom(factor);
        onMove(false);
      };
    }
    $("fit").onclick = () => this.#setMode({ isFitted: true, isFollowing: false });
    $("follow").onclick = () => {
      if (this.#isFitted) this.#view.zoom(3);
      this.#setMode({ isFitted: false, isFollowing: !this.#isFollowing });
    };
    new ResizeObserver(() => this.restyle()).observe($("chart"));
  }

  /** Forgets the site and everything on it. */
  clear() {
    this.#projection = null;
    this.#vehicle = null;
    this.#raster = null;
    this.#targets = new Targets();
    this.#targets.show();
    this.#picks = new Map();
    this.#track = [];
    this.#shapes = {
      boundary: [], keepOuts: [], priorities: [], marks: [], additions: [], flagged: [], route: [], peers: [],
    };
  }

  /** Redraws after a change of theme, units or size. */
  restyle() {
    this.#colours = Object.fromEntries(COLOUR_NAMES.map((name) => [name, themeColour(name)]));
    if (this.#raster) showLegend(this.#raster.scale);
    this.#targets.show();
    this.#applyMode();
  }

  /** The number of the track's points that are held. */
  get trackPoints() {
    return this.#track.length;
  }

  /** Applies the messages that have changed, new picks and targets, and the rest of the track. The first call needs `site`. */
  update({ site, route, areas, fleet }, picks, targets, trail) {
    if (site) this.#setSite(site);
    if (route) this.#setRoute(route);
    if (areas) this.#setFlagged(areas);
    if (fleet) this.#setPeers(fleet);
    for (const [number, lon, lat] of picks) this.#picks.set(number, this.#projection.metres([lon, lat]));
    const haveTargetsChanged = this.#targets.update(targets, this.#projection);
    this.#extendTrack(trail);

    $("peers").hidden = !this.#shapes.peers.length;
    $("flagged").hidden = !this.#shapes.flagged.length;
    const hasLongTip = this.#track.length - this.#groundTrackPoints > MAX_TIP_POINTS;
    if (route || areas || fleet || picks.length || haveTargetsChanged || hasLongTip) this.#redrawGroundSoon = true;
    this.#requestDraw();
  }

  /** Paints patches of the map's current layer, and shows its scale. */
  addPatches({ scale, patches }, levels) {
    if (this.#raster?.scale.name !== scale.name) { // then the server has sent the whole layer
      this.#raster = new Raster(scale);
      this.#redrawGroundNow = true;
      showLegend(scale);
    }
    this.#raster.add(patches, levels, this.#projection);
    if (patches.length) this.#redrawGroundSoon = true;
    this.#requestDraw();
  }

  /** Moves the vehicle to where a `steer` message has it. */
  showVehicle(steer) {
    if (!this.#projection || !steer || steer.lat === null) return;
    const point = this.#projection.metres([steer.lon, steer.lat]);
    if (this.#vehicle) {
      const movedPixels = distance(point, this.#vehicle.point) * this.#view.pixelsPerM;
      const turnedDeg = Math.abs(steer.course_deg - this.#vehicle.courseDeg);
      if (movedPixels < MIN_MOVE_PIXELS && turnedDeg < MIN_TURN_DEG) return;
    }
    this.#vehicle = { point, courseDeg: steer.course_deg };
    const pixel = this.#view.pixels(point);
    const hasStrayed = this.#view.size.some((size, axis) => Math.abs(pixel[axis] - size / 2) > size * FOLLOW_SLACK);
    if (this.#isFollowing && hasStrayed) this.#applyMode();
    this.#requestDraw();
  }

  /** Shows the corners of the area that the operator is drawing. */
  showCorners(corners) {
    this.corners = corners;
    this.#requestDraw();
  }

  /** Shows the figures of the target at a longitude and latitude, and returns whether there is one. */
  openTargetAt(place) {
    this.#targets.chooseAt(this.#projection.metres(place), FINGER_PIXELS / this.#view.pixelsPerM);
    const { chosen } = this.#targets;
    if (chosen) $("target").classList.toggle("above", this.#view.pixels(chosen.point)[1] > this.#view.size[1] / 2);
    this.#requestDraw();
    return Boolean(chosen);
  }

  /** Takes away a target's figures. */
  closeTarget() {
    this.#targets.choose(null);
    this.#requestDraw();
  }

  /** Returns the number of the added mark or area at a longitude and latitude, or null. The smallest one wins. */
  additionAt(place) {
    const point = this.#projection.metres(place);
    const reachM = FINGER_PIXELS / this.#view.pixelsPerM;
    const touched = this.#shapes.additions
      .map(({ number, ring }) => {
        const apartM = contains(ring, point) ? 0 : distanceToLine(ring, point);
        return { number, apartM, areaM2: areaOf(ring) };
      })
      .filter(({ apartM }) => apartM <= reachM)
      .sort((first, second) => first.areaM2 - second.areaM2 || first.apartM - second.apartM);
    return touched[0]?.number ?? null;
  }

  /** Makes the added area or mark of that number stand out; or none, for null. */
  highlight(number) {
    this.#highlighted = number;
    this.#requestDraw();
  }

  #setSite(site) {
    this.#projection ??= new Projection(site.boundary[0][0]);
    const { metres } = this.#projection;
    const closedRing = (corners) => [...corners, corners[0]].map(metres);
    const ringsAddedBy = (name) =>
      site.commands.filter(({ command }) => command === name).map(({ polygon }) => closedRing(polygon));
    Object.assign(this.#shapes, {
      boundary: site.boundary.map(closedRing),
      keepOuts: [site.keep_outs.map(closedRing), ...ringsAddedBy("keep-out").map((ring) => [ring])],
      priorities: ringsAddedBy("priority"),
      marks: site.commands.filter(({ at }) => at).map(({ at, note }) => ({ point: metres(at), note: note ?? "" })),
      additions: site.commands
        .filter(isRemovable)
        .map(({ number, polygon, at }) => ({ number, isMark: !polygon, ring: closedRing(polygon ?? [at]) })),
    });
    this.#applyMode();
  }

  #setRoute({ number, points }) {
    // A replaced or withdrawn route must not linger.
    if (number !== this.#shapes.routeNumber || !points.length) this.#redrawGroundNow = true;
    this.#shapes.route = points.map(this.#projection.metres);
    this.#shapes.routeNumber = number;
  }

  #setFlagged({ geojson }) {
    const rings = geojson.features.flatMap(({ geometry }) => geometry.coordinates.flat());
    this.#shapes.flagged = rings.map((ring) => ring.map(this.#projection.metres));
  }

  #setPeers({ vehicles }) {
    const { metres } = this.#projection;
    this.#shapes.peers = vehicles
      .filter((peer) => peer.lat !== null)
      .map((peer) => ({ ...peer, point: metres([peer.lon, peer.lat]), route: peer.route.map(metres) }));
  }

  /** Replaces the track from point `first` on. `points` is base64 of doubles: longitude, latitude and so on. */
  #extendTrack({ first, points }) {
    const bytes = Uint8Array.from(atob(points), (letter) => letter.charCodeAt(0));
    const values = new Float64Array(bytes.buffer);
    if (first < this.#track.length) {
      this.#track.length = first;
      this.#groundTrackPoints = 0;
    }
    for (let index = 0; index < values.length; index += 2) {
      this.#track.push(this.#projection.metres([values[index], values[index + 1]]));
    }
  }

  #setMode({ isFitted, isFollowing }) {
    this.#isFitted = isFitted;
    this.#isFollowing = isFollowing;
    this.#applyMode();
  }

  /** Moves the view to the site or to the vehicle, if the mode says so, and redraws. */
  #applyMode() {
    if (this.#isFitted && this.#projection) this.#view.fit(this.#shapes.boundary.flat());
    if (this.#isFollowing && this.#vehicle) this.#view.centre = this.#vehicle.point;
    $("follow").setAttribute("aria-pressed", this.#isFollowing);
    this.#redrawGroundNow = true;
    this.#requestDraw();
  }

  #requestDraw() {
    this.#frameRequest ||= requestAnimationFrame((nowMs) => {
      this.#frameRequest = 0;
      if (!this.#projection) return;
      if (this.#redrawGroundNow || (this.#redrawGroundSoon && nowMs - this.#groundDrawnMs > GROUND_REDRAW_MS)) {
        this.#redrawGroundNow = false;
        this.#redrawGroundSoon = false;
        this.#groundDrawnMs = nowMs;
        this.#drawGround(clearedContext($("ground")));
        this.#showScaleBar();
      }
      this.#drawOverlay(clearedContext($("overlay")));
    });
  }

  #drawGround(context) {
    const { boundary, flagged, keepOuts, priorities, peers, route, marks, additions } = this.#shapes;
    const colours = this.#colours;
    const pen = new Pen(context, this.#view, colours.casing);

    context.save();
    pen.lines(boundary, colours.boundary, 1, { isWhole: true });
    context.clip("evenodd");
    const scale = this.#raster?.scale;
    if (scale?.is_smallest) pen.hatch(colours.hatch, scale.wanted_am2 ? colours.missed : colours.unseen);
    this.#raster?.draw(context, this.#view);
    pen.lines(flagged, colours.flagged, 2);
    context.restore();

    for (const rings of keepOuts) pen.polygon(rings, colours["keep-out"], 3, 0.45);
    pen.lines(boundary, colours.boundary, 1.5);
    pen.lines(priorities, colours.priority, 3, { dashes: [8, 5], isCased: true });
    pen.lines(peers.map((peer) => peer.route), colours.peer, 2, { isCased: true });
    pen.lines([route], colours.route, ...this.#lineStyle(2));
    pen.lines([startOfLine(route, ROUTE_AHEAD_PIXELS / this.#view.pixelsPerM)], colours.route, 6, { isCased: true });
    pen.lines([this.#track], colours.track, ...this.#lineStyle(2.5));
    this.#groundTrackPoints = this.#track.length;

    const fitted = this.#targets.picks;
    const barePicks = [...this.#picks].filter(([number]) => !fitted.has(number)).map(([, point]) => point);
    $("picked").hidden = !barePicks.length;
    pen.dots(barePicks, colours.pick, 4, 1);
    this.#targets.draw(pen, this.#view, colours);
    marks.forEach(({ point, note }, index) => {
      const text = index >= marks.length - LABELLED_MARKS ? [...note].slice(0, MAX_LABEL_LETTERS).join("") : "";
      pen.label(point, `◆ ${text}`, colours.track, -5, 3);
    });
    for (const { number, isMark, ring } of additions) {
      if (!isMark) pen.label(middleOf(ring), String(number), colours.track, -5, 3);
    }
  }

  /** Returns the width and options for the route or the track. They are fine where they could hide missed ground. */
  #lineStyle(width) {
    return this.#raster?.scale.is_smallest ? [0.75, {}] : [width, { isCased: true }];
  }

  #showScaleBar() {
    const { pixelsPerM, size: [width] } = this.#view;
    const lengthM = units.roundDown(Math.min(width / 5, MAX_SCALE_BAR_PIXELS) / pixelsPerM);
    $("scale-bar").style.width = `${lengthM * pixelsPerM}px`;
    setText("scale-text", units.formatLength(lengthM, lengthM < 1 && !units.isFeet ? 1 : 0));
  }

  #drawOverlay(context) {
    const colours = this.#colours;
    const pen = new Pen(context, this.#view, colours.casing);
    const tip = this.#track.slice(Math.max(this.#groundTrackPoints - 1, 0));
    pen.lines([tip], colours.track, ...this.#lineStyle(2.5));

    const highlighted = this.#shapes.additions.find(({ number }) => number === this.#highlighted);
    if (highlighted?.isMark) pen.dots([highlighted.ring[0]], colours.track, 11, 4);
    else if (highlighted) pen.lines([highlighted.ring], colours.track, 8, { isCased: true });

    if (this.#targets.chosen) pen.circle(this.#targets.chosen.point, CHOSEN_PIXELS, colours.priority);

    const corners = this.corners.map(this.#projection.metres);
    pen.lines([[...corners, ...corners.slice(0, 1)]], colours["keep-out"], 3, { isCased: true });
    pen.dots(corners, colours.track, 6, 2.5);

    for (const { name, point, course_deg, age_s } of this.#shapes.peers) {
      const isLost = age_s > PEER_LOST_S;
      if (isLost) pen.vehicle(point, null, colours["keep-out"], 0.8);
      else pen.vehicle(point, course_deg, colours.peer, 0.8);
      pen.label(point, isLost ? `${name}, ${Math.round(age_s)} s ago` : name, colours.track, 12, 2.5);
    }
    if (this.#vehicle) pen.vehicle(this.#vehicle.point, this.#vehicle.courseDeg, colours.track, 1);
  }
}
