// The offer to stop, when the rest of the route would gain almost nothing.
import { $, formatNumber, setText } from "./common.js";
import { askToConfirm } from "./dialog.js";
import { units } from "./units.js";

const LEAST_SHOWN_SHARE = 0.001;

function describe({ remaining_m, gain_share }) {
  const gain = gain_share < LEAST_SHOWN_SHARE ? "under 0.1%" : `only ${formatNumber(100 * gain_share, 1)}%`;
  return `The last ${units.formatLength(remaining_m)} would lower the map's error by ${gain}.`;
}

/** It lies over the chart, where it moves nothing. Once the operator drives on, it stays under the progress bar. */
export class StopOffer {
  #offer = null;

  /** `finish` sends the command. */
  constructor(finish) {
    $("finish").onclick = async () => {
      if (await askToConfirm(`${describe(this.#offer)} End the survey here?`, "Finish survey")) await finish();
    };
    $("drive-on").onclick = () => $("progress").append($("offer"));
  }

  /** Shows the `stop_offer` of a `status` message, if there is one. */
  show(offer, hasControl) {
    $("offer").hidden = !offer;
    $("finish").hidden = !hasControl;
    if (!offer) return;
    this.#offer = offer;
    setText("offer-text", describe(offer));
  }
}
