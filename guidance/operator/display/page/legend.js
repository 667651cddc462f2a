// The legend of the map's layer: its title, its colour ramp and the values along that.
import { $, clamp, formatFigures, formatNumber, setText } from "./common.js";
import { coloursOf } from "./colours.js";
import { units } from "./units.js";

/** Shows a layer's scale. The ends of an even one have decimals enough to tell them apart. */
export function showLegend(scale) {
  const { title, low, high } = units.convertScale(scale);
  const decimals = low === 0 && high === 1 ? 0 : clamp(Math.ceil(-Math.log10((high - low) / 3)), 0, 12);
  const format = (value) => (scale.is_smallest ? formatFigures(value) : formatNumber(value, decimals));
  setText("ramp-title", title);
  setText("low", format(low));
  setText("high", format(high));
  $("colours").getContext("2d").putImageData(new ImageData(coloursOf(scale).slice(4), 255, 1), 0, 0);

  $("unseen-key").hidden = !scale.is_smallest;
  $("unseen-key").classList.toggle("wanted", Boolean(scale.wanted_am2));
  for (const id of ["seen-key", "missed-key"]) $(id).hidden = !scale.wanted_am2;
  if (scale.wanted_am2) setText("wanted", `${formatFigures(scale.wanted_am2)} A m²`);
}
