// The helm: the heading, the lightbar and the next turn; or, unmistakably, why there are none.
import { $, clamp, createElement, formatBearing, setText } from "./common.js";
import { showTurn } from "./turn.js";
import { units } from "./units.js";

const STALE_MS = 1200; // the daemon publishes at least every 0.4 s
const REFRESH_MS = 100;
const SMOOTHING_MS = 300; // the time constant of the cross-track error that is shown
const LIGHTS_PER_SIDE = 8;
const MIN_SWING_DEG = 3; // a smaller change of course gets no arrow

function lightClass(offset) {
  if (offset === 0) return "middle";
  return Math.abs(offset) > LIGHTS_PER_SIDE / 2 ? "far" : "";
}

/** Shows which way to swing from the course to the heading, and how far. */
function showSwing(headingDeg, courseDeg) {
  const swingDeg = courseDeg === null ? 0 : Math.round(((headingDeg - courseDeg + 540) % 360) - 180);
  setText("port", swingDeg <= -MIN_SWING_DEG ? `◀\n${-swingDeg}°` : "");
  setText("starboard", swingDeg >= MIN_SWING_DEG ? `▶\n${swingDeg}°` : "");
}

/** Shows the latest `steer` message. It has a timer of its own, so a heading vanishes even if no answer comes. */
export class Helm {
  fullScaleM = 1; // the cross-track error that lights the last light
  #steer = null;
  #sentMs = -Infinity;
  #answeredMs = -Infinity;
  #smoothedCrossTrackM = null;
  #smoothedAtMs = 0;

  constructor() {
    for (let offset = -LIGHTS_PER_SIDE; offset <= LIGHTS_PER_SIDE; offset++) {
      $("lightbar").append(createElement("i", "", lightClass(offset)));
    }
    setInterval(() => this.#show(), REFRESH_MS);
    document.addEventListener("visibilitychange", () => this.#show());
  }

  /** The latest message, or null if it is too old to act on. The wall clock runs on while a tablet sleeps. */
  get freshSteer() {
    return Math.abs(Date.now() - this.#sentMs) < STALE_MS ? this.#steer : null;
  }

  /** Shows a message that the daemon sent at `sentMs`, by this device's clock. */
  update(steer, sentMs) {
    this.#steer = steer;
    this.#sentMs = sentMs;
    this.#answeredMs = Date.now();
    this.#show();
  }

  #show() {
    const steer = this.freshSteer;
    const state = steer?.state ?? "stale";
    const isGuiding = state === "guiding";
    if (document.body.dataset.state !== state) document.body.dataset.state = state;
    $("steering").hidden = !isGuiding;
    $("banner").hidden = isGuiding;
    if (isGuiding) {
      setText("heading", formatBearing(steer.heading_deg));
      this.#showCrossTrack(this.#smooth(steer.cross_track_m));
      showSwing(steer.heading_deg, steer.course_deg);
      showTurn(steer);
    } else {
      this.#smoothedCrossTrackM = null;
      setText("heading", "");
      setText("state", steer ? state.toUpperCase() : "NO DATA");
      setText("reason", steer ? units.convertText(steer.reason) : this.#explainSilence());
    }
  }

  #explainSilence() {
    if (Date.now() - this.#answeredMs > STALE_MS) return "Do not steer by this page: it has lost its connection.";
    if (!this.#steer) return "Nothing has been heard from the guidance daemon.";
    const silentS = Math.round((Date.now() - this.#sentMs) / 1000);
    return `Do not steer by this page: guidance has been silent for ${silentS} s.`;
  }

  #smooth(crossTrackM) {
    const gain = 1 - Math.exp(-Math.abs(Date.now() - this.#smoothedAtMs) / SMOOTHING_MS);
    const previousM = this.#smoothedCrossTrackM ?? crossTrackM;
    this.#smoothedCrossTrackM = previousM + gain * (crossTrackM - previousM);
    this.#smoothedAtMs = Date.now();
    return this.#smoothedCrossTrackM;
  }

  /** Lights the bar outwards from the middle on the side to steer to, where the route is. */
  #showCrossTrack(rightOfRouteM) {
    const lastLit = Math.round(clamp(-rightOfRouteM / this.fullScaleM, -1, 1) * LIGHTS_PER_SIDE);
    [...$("lightbar").children].forEach((light, index) => {
      const offset = index - LIGHTS_PER_SIDE;
      const isOn = Math.sign(offset) === Math.sign(lastLit) && Math.abs(offset) <= Math.abs(lastLit);
      light.classList.toggle("on", isOn);
    });
    const length = units.formatLength(Math.abs(rightOfRouteM), 1);
    const side = rightOfRouteM > 0 ? "right" : "left";
    setText("cross-track", parseFloat(length) ? `${length} ${side} of route` : "On route");
  }
}
