// The heading, the lightbar and the next turn; or, unmistakably, why there are none.
import { $, element, setText, units } from "./common.js";

const STALE_MS = 1200; // the daemon speaks at least every 0.4 s
const SMOOTH_MS = 300, LIGHTS = 8, LEAST_HINT_DEG = 3;

export class Helm {
  fullScaleM = 1;
  #steer = null;
  #sentMs = -Infinity;
  #answeredMs = -Infinity;
  #smoothM = null;
  #shownMs = 0;

  constructor() {
    for (let at = -LIGHTS; at <= LIGHTS; at++) {
      $("lightbar").append(element("i", "", at ? (Math.abs(at) > LIGHTS / 2 ? "far" : "") : "middle"));
    }
    setInterval(() => this.#show(), 100);
    document.addEventListener("visibilitychange", () => this.#show());
  }

  // The latest message, unless it is too old to act on. The wall clock runs on while a tablet sleeps.
  get fresh() {
    return Math.abs(Date.now() - this.#sentMs) < STALE_MS ? this.#steer : null;
  }

  take(steer, sentMs) {
    [this.#steer, this.#sentMs, this.#answeredMs] = [steer, sentMs, Date.now()];
    this.#show();
  }

  #show() {
    const steer = this.fresh, state = steer?.state ?? "stale", isGuiding = state === "guiding";
    if (document.body.dataset.state !== state) document.body.dataset.state = state;
    $("steering").hidden = !isGuiding;
    $("banner").hidden = isGuiding;
    setText("heading", isGuiding ? String(Math.round(steer.heading_deg) % 360).padStart(3, "0") : "");
    if (isGuiding) return this.#showSteering(steer);
    this.#smoothM = null;
    setText("state", steer ? state.toUpperCase() : "NO DATA");
    setText("reason", steer ? steer.reason : this.#silence());
  }

  #silence() {
    if (Date.now() - this.#answeredMs > STALE_MS) return "Do not steer by this page: it has lost its connection.";
    if (!this.#steer) return "Nothing has been heard from the guidance daemon.";
    return `Do not steer by this page: guidance has been silent for ${Math.round((Date.now() - this.#sentMs) / 1000)} s.`;
  }

  #showSteering({ heading_deg, course_deg, cross_track_m, turn }) {
    const share = 1 - Math.exp(-Math.abs(Date.now() - this.#shownMs) / SMOOTH_MS);
    const rightM = this.#smoothM === null ? cross_track_m : this.#smoothM + share * (cross_track_m - this.#smoothM);
    [this.#smoothM, this.#shownMs] = [rightM, Date.now()];

    // The lights run out from the middle on the side to steer to, where the route is.
    const lit = Math.round(Math.max(-1, Math.min(1, -rightM / this.fullScaleM)) * LIGHTS);
    [...$("lightbar").children].forEach((light, index) => {
      const at = index - LIGHTS;
      light.classList.toggle("on", lit ? at * lit > 0 && Math.abs(at) <= Math.abs(lit) : at === 0);
    });
    const apart = units.length(Math.abs(rightM), 1);
    setText("cross-track", parseFloat(apart) ? `${apart} ${rightM > 0 ? "right" : "left"} of route` : "On route");

    const swingDeg = course_deg === null ? 0 : Math.round(((heading_deg - course_deg + 540) % 360) - 180);
    setText("port", swingDeg <= -LEAST_HINT_DEG ? `◀\n${-swingDeg}°` : "");
    setText("starboard", swingDeg >= LEAST_HINT_DEG ? `▶\n${swingDeg}°` : "");
    if (!turn) return setText("turn", "No more turns");
    const side = turn.angle_deg > 0 ? "right" : "left", size = `${5 * Math.round(Math.abs(turn.angle_deg) / 5)}°`;
    setText("turn", turn.distance_m >= 0.5 ? `Turn ${side} ${size} in ${units.length(turn.distance_m)}` : `Turning ${side}, ${size} to go`);
  }
}
