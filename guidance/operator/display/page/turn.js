// The countdown to the next turn, and the heading that follows it.
import { $, formatBearing, setText } from "./common.js";
import { units } from "./units.js";

const TURNING_WITHIN_M = 0.5;
const MIN_SPEED_MPS = 0.2; // a slower vehicle is given no time
const SECONDS_BELOW_S = 100; // a longer time is given in minutes
const BAR_S = 20; // the bar runs out over so long
const SOON_S = 5;
const ROUTE_LEAD_S = 2.5; // `route_deg` is taken a little ahead, so it begins to swing up to so long before a turn
const SAME_TURN_DEG = 45;
const SLACK = { angleDeg: 2, distanceM: 1 }; // by which what is left of one turn may grow
const ROUGH_STEP_DEG = 5;

const roughly = (angleDeg) => ROUGH_STEP_DEG * Math.round(angleDeg / ROUGH_STEP_DEG);
const apartDeg = (firstDeg, secondDeg) => Math.abs((((firstDeg - secondDeg) % 360) + 540) % 360 - 180);
const formatTime = (seconds) => (seconds < SECONDS_BELOW_S ? `${Math.ceil(seconds)} s` : `${Math.round(seconds / 60)} min`);

/** Whether a turn is the one of an earlier message: to the same side, no further off, and no larger. */
function isSameTurn(turn, earlier) {
  return Math.sign(turn.angle_deg) === Math.sign(earlier.angle_deg)
    && Math.abs(turn.angle_deg) <= Math.abs(earlier.angle_deg) + SLACK.angleDeg
    && turn.distance_m <= earlier.distance_m + SLACK.distanceM;
}

/** Shows the turn of each `steer` message. The next heading is worked out on the leg, and held through the turn. */
export class TurnCountdown {
  #held = null; // { turn, headingDeg, isFromLeg }

  /** Forgets the turn, because guidance has stopped. */
  clear() {
    this.#held = null;
  }

  show({ turn, route_deg, speed_mps }) {
    const isTurning = Boolean(turn) && turn.distance_m < TURNING_WITHIN_M;
    let leftS = turn && speed_mps >= MIN_SPEED_MPS ? turn.distance_m / speed_mps : Infinity;
    if (isTurning) leftS = 0;
    $("next").classList.toggle("soon", leftS <= SOON_S);
    $("countdown").style.width = `${leftS <= BAR_S ? Math.round(100 * leftS / BAR_S) : 0}%`;
    if (!turn) {
      this.clear();
      setText("turn", "No more turns");
      setText("next-heading", "");
      setText("turn-time", "");
      return;
    }
    const swing = `${turn.angle_deg > 0 ? "right" : "left"}${isTurning ? "," : ""} ${roughly(Math.abs(turn.angle_deg))}°`;
    setText("turn", isTurning ? `Turning ${swing} to go` : `Turn ${swing} in ${units.formatLength(turn.distance_m)}`);
    setText("turn-time", isTurning || leftS === Infinity ? "" : formatTime(leftS));
    const { headingDeg, isFromLeg } = this.#follow(turn, route_deg, leftS > ROUTE_LEAD_S);
    setText("next-heading", `Next ${isFromLeg ? formatBearing(headingDeg) : `about ${formatBearing(roughly(headingDeg))}`}°T`);
  }

  #follow(turn, routeDeg, isOnLeg) {
    const headingDeg = routeDeg + turn.angle_deg;
    const held = this.#held;
    const isKept = !isOnLeg && held && isSameTurn(turn, held.turn) && apartDeg(headingDeg, held.headingDeg) < SAME_TURN_DEG;
    this.#held = isKept ? { ...held, turn } : { turn, headingDeg, isFromLeg: isOnLeg };
    return this.#held;
  }
}
