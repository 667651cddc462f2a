// The countdown to the next turn, and the heading that follows it.
import { $, formatBearing, setText } from "./common.js";
import { units } from "./units.js";

const TURNING_WITHIN_M = 0.5;
const MIN_SPEED_MPS = 0.2; // a slower vehicle is given no time
const SECONDS_BELOW_S = 100; // a longer time is given in minutes
const BAR_S = 20; // the bar runs out over so long
const SOON_S = 5;
const ROUGH_STEP_DEG = 5;

const roughly = (angleDeg) => ROUGH_STEP_DEG * Math.round(angleDeg / ROUGH_STEP_DEG);
const formatTime = (seconds) => (seconds < SECONDS_BELOW_S ? `${Math.ceil(seconds)} s` : `${Math.round(seconds / 60)} min`);

/** Shows the turn of a `steer` message. An older daemon does not give the heading after it. */
export function showTurn({ turn, speed_mps }) {
  const isTurning = Boolean(turn) && turn.distance_m < TURNING_WITHIN_M;
  let leftS = turn && speed_mps >= MIN_SPEED_MPS ? turn.distance_m / speed_mps : Infinity;
  if (isTurning) leftS = 0;
  $("next").classList.toggle("soon", leftS <= SOON_S);
  $("countdown").style.width = `${leftS <= BAR_S ? Math.round(100 * leftS / BAR_S) : 0}%`;
  setText("turn-time", isTurning || leftS === Infinity ? "" : formatTime(leftS));
  setText("next-heading", turn?.heading_deg == null ? "" : `Next ${formatBearing(turn.heading_deg)}°T`);
  if (!turn) {
    setText("turn", "No more turns");
    return;
  }
  const swing = `${turn.angle_deg > 0 ? "right" : "left"}${isTurning ? "," : ""} ${roughly(Math.abs(turn.angle_deg))}°`;
  setText("turn", isTurning ? `Turning ${swing} to go` : `Turn ${swing} in ${units.formatLength(turn.distance_m)}`);
}
