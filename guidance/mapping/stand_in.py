"""The planner's stand-in for a model whose amplitude varies.

Scaling a field and its noise by s scales its kriging variance by s^2. So the expected squared error of such a model is
close to a stationary model's variance times a factor at each place, and that is what the planner minimises.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from guidance.kriging.model import Model
from guidance.kriging.tiled import TiledKriging
from guidance.mapping.fits import Fit
from guidance.mapping.maps import KrigedMap
from guidance.mapping.places import places_of, site_gap_m, smoothed
from guidance.site.grid import Grid
from guidance.util.arrays import Floats

_SMOOTHING_GAPS = 0.2


class StandIn(NamedTuple):
    """A stationary model, and the factors that make its variance that of the map."""

    model: Model
    variance_factors: Floats  # rows of x, y, factor


def stand_in(fit: Fit, kriged_map: KrigedMap, grid: Grid, spacing_m: float | None) -> StandIn | None:
    """None if the fit's own model is stationary. `spacing_m` is that of parallel lines that use up the budget."""
    parts = fit.model.parts
    if parts is None:
        return None
    gap_m = max(parts.gap_m, min(site_gap_m(fit.kriged_rows, grid), spacing_m or np.inf))
    model = replace(fit.model.for_line_gap(gap_m, parts.noise, parts.minor_ratio, parts.strike_rad), mean=None)

    kriging = TiledKriging(model, grid.points, is_live=False)
    kriging.load(fit.kriged_rows)
    own, wanted = kriging.variance(), kriged_map.variance()
    sigma_m = _SMOOTHING_GAPS * gap_m
    factors = smoothed(wanted, grid, sigma_m) / smoothed(own, grid, sigma_m)
    factors *= (grid.weights @ wanted) / (grid.weights @ (factors * own))
    places = places_of(grid, fit.spec.side_m)
    return StandIn(model, np.column_stack([places.points, places.means(factors)]))
