"""Weights from the data: where a fall in variance is worth the most."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import scipy
from scipy.spatial import KDTree

from guidance.mapping.areas import target_per_m2
from guidance.mapping.fits import Fit
from guidance.mapping.maps import KrigedMap
from guidance.site.grid import Grid
from guidance.util.arrays import Floats, group_means, number_squares

_PLACES_ACROSS, _MOST_PIXELS = 80, 2_000
_FLOOR = 0.08  # of the mean weight: no ground is written off
_REGRESSION_ROWS = 60
_DETAIL_GAPS, _AVERAGE_GAPS = 0.4, 0.3  # the scale of what counts as detail, and that over which it is averaged


def focus(aims: Sequence[str], fit: Fit, kriged_map: KrigedMap, grid: Grid) -> Floats | None:
    """Rows of x, y, weight: the product of the weights that `aims` names. None while there is nothing to go by."""
    squares = number_squares(grid.points, max(fit.spec.side_m / _PLACES_ACROSS, grid.cell_m))
    places, factors = group_means(squares, grid.points), []
    for aim in aims if len(fit.rows) else ():
        if aim in _OF_CELLS:
            factors.append(group_means(squares, _OF_CELLS[aim](fit, kriged_map, grid)[:, None])[:, 0])
        elif len(fit.rows) >= _REGRESSION_ROWS:
            factors.append(unexplained(fit, places))
    factors = [factor / factor.mean() + _FLOOR for factor in factors if factor.mean() > 0]
    return np.column_stack([places, np.prod(factors, axis=0)]) if factors else None


def variation(fit: Fit, kriged_map: KrigedMap, grid: Grid) -> Floats:
    """The local variance of the map, on the scale of the gaps between lines: that is what the lines are missing."""
    gap_m = 4 * float(KDTree(fit.rows[:, :2]).query(grid.points)[0].mean())  # of parallel lines that cover as well
    mean = kriged_map.mean()
    detail = np.abs(mean - _smoothed(mean, grid, _DETAIL_GAPS * gap_m))
    return _smoothed(detail, grid, _AVERAGE_GAPS * gap_m) ** 2 * bool(np.ptp(mean))


def _smoothed(values: Floats, grid: Grid, sigma_m: float) -> Floats:
    """Gaussian smoothing that takes nothing from beyond the site's edge."""
    step = max(int(sigma_m / grid.cell_m / 3), math.ceil(grid.indices.max() / _MOST_PIXELS), 1)
    columns, rows = (grid.indices // step).T
    sums = np.zeros((2, columns.max() + 1, rows.max() + 1))
    np.add.at(sums[0], (columns, rows), values)
    np.add.at(sums[1], (columns, rows), 1)
    blurred = scipy.ndimage.gaussian_filter(sums, sigma_m / grid.cell_m / step, mode="constant", axes=(1, 2))
    total, count = blurred[:, columns, rows]
    smoothed: Floats = total / count
    return smoothed


def unexplained(fit: Fit, places: Floats) -> Floats:
    """One less the local r-squared of a geographically weighted regression on the covariates (Delmelle 2012)."""
    rows, terms = fit.rows, fit.spec.terms(fit.rows)
    values = rows[:, 2] / rows[:, 3] if fit.spec.is_counted else rows[:, 2]
    apart_m, near = KDTree(rows[:, :2]).query(places, min(max(_REGRESSION_ROWS, 10 * terms.shape[1]), len(rows)))
    weights = (1 - (apart_m / (1.001 * apart_m[:, -1:] + 1e-9)) ** 2) ** 2
    local = (values[near] - np.average(values[near], 1, weights, keepdims=True)) * np.sqrt(weights)
    design = terms[near] * np.sqrt(weights)[:, :, None]
    left = local - (design @ (np.linalg.pinv(design) @ local[:, :, None]))[:, :, 0]
    shares: Floats = (left**2).sum(axis=1) / np.maximum((local**2).sum(axis=1), 1e-300)
    return shares


def undecided(fit: Fit, kriged_map: KrigedMap, grid: Grid) -> Floats:
    """One where the map is at the decision's threshold, and less as the odds move away on either side."""
    settings, chance = fit.spec.settings, kriged_map.chance()
    if chance is None:
        odds = kriged_map.mean() / target_per_m2(settings, kriged_map.mean(), grid)
    else:
        limit, chance = 0.5 if settings.kind == "field" else 1 - settings.reliability, chance.clip(1e-9, 1 - 1e-9)
        odds = chance / (1 - chance) * (1 - limit) / limit
    return 4 * odds / (1 + odds) ** 2


def risk_chances(scheme: str, kriged_map: KrigedMap) -> Floats:
    """What the point designs of Miguel and others draw cells in proportion to: the risk, or its standard error."""
    chance = kriged_map.chance()
    return (
        (kriged_map.mean() if chance is None else chance) + 1e-12
        if scheme == "max-risk"
        else np.sqrt(kriged_map.variance()) + 1e-12
    )


# Track gathers as about the root of the weight, so these two sample in proportion to the risk and to its standard
# error, as the designs of Miguel and others do.
_OF_CELLS: dict[str, Callable[[Fit, KrigedMap, Grid], Floats]] = {
    "variation": variation,
    "threshold": undecided,
    "max-risk": lambda fit, kriged_map, grid: kriged_map.mean() ** 2,
    "max-risk-variance": lambda fit, kriged_map, grid: kriged_map.variance(),
}
