"""Weights from the data: where on the site a fall in variance matters most."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy
from scipy.spatial import KDTree

from guidance.mapping.fits import Fit
from guidance.mapping.maps import KrigedMap
from guidance.site.grid import Grid
from guidance.util.arrays import Floats, Ints, group_means, number_squares

_PLACES_ACROSS = 80  # the site: weights are given at no more places than this
_WEIGHT_FLOOR = 0.08  # of the mean weight: no ground is written off
_DETAIL_GAPS = 0.4  # the scale of what counts as detail, in gaps between lines
_AVERAGE_GAPS = 0.3  # the scale over which detail is averaged
_MAX_SMOOTHING_PIXELS = 2_000  # along a side
_LEAST_REGRESSION_ROWS = 60
_REGRESSION_ROWS_PER_TERM = 10
_LEAST_DRAW_WEIGHT = 1e-12


class AimInputs(NamedTuple):
    """What an aim works from. Its weights are for `places`, each the middle of a square of the grid's cells."""

    fit: Fit
    kriged_map: KrigedMap
    grid: Grid
    place_of_cell: Ints
    places: Floats

    def at_places(self, cell_values: Floats) -> Floats:
        """The mean of a value over the cells of each place."""
        return group_means(self.place_of_cell, cell_values[:, None]).ravel()


def focus(aims: Sequence[str], fit: Fit, kriged_map: KrigedMap, grid: Grid) -> Floats | None:
    """Rows of x, y, weight: the product of the weights of the named AIMS. None while there is nothing to go by."""
    if not len(fit.rows):
        return None
    place_of_cell = number_squares(grid.points, max(fit.spec.side_m / _PLACES_ACROSS, grid.cell_m))
    inputs = AimInputs(fit, kriged_map, grid, place_of_cell, group_means(place_of_cell, grid.points))
    factors = []
    for aim in aims:
        weights = AIMS[aim](inputs)
        if weights is not None and weights.mean() > 0:
            factors.append(weights / weights.mean() + _WEIGHT_FLOOR)
    return np.column_stack([inputs.places, np.prod(factors, axis=0)]) if factors else None


def _variation(inputs: AimInputs) -> Floats | None:
    """The local variance of the map, on the scale of the gaps between lines: that is what the lines are missing."""
    grid = inputs.grid
    mean = inputs.kriged_map.mean()
    if not np.ptp(mean):
        return None
    to_data_m, _ = KDTree(inputs.fit.rows[:, :2]).query(grid.points)
    gap_m = 4 * float(to_data_m.mean())  # of parallel lines that cover the site as well
    detail = np.abs(mean - _smoothed(mean, grid, _DETAIL_GAPS * gap_m))
    return inputs.at_places(_smoothed(detail, grid, _AVERAGE_GAPS * gap_m) ** 2)


def _near_threshold(inputs: AimInputs) -> Floats:
    """One where the decision to flag is least clear, and less as the odds move away on either side."""
    odds = inputs.kriged_map.decision_odds(inputs.grid)
    return inputs.at_places(4 * odds / (1 + odds) ** 2)


def _unexplained_by_covariates(inputs: AimInputs) -> Floats | None:
    if len(inputs.fit.rows) < _LEAST_REGRESSION_ROWS:
        return None
    return unexplained(inputs.fit, inputs.places)


AIMS: dict[str, Callable[[AimInputs], Floats | None]] = {
    # The values of `focus` in [plan]
    "variation": _variation,
    "threshold": _near_threshold,
    "covariates": _unexplained_by_covariates,
    # The aims in the table of criteria. Track gathers as about the root of the weight, so these two sample in
    # proportion to the risk and to its standard error, as the designs of Miguel and others do.
    "max-risk": lambda inputs: inputs.at_places(inputs.kriged_map.mean() ** 2),
    "max-risk-variance": lambda inputs: inputs.at_places(inputs.kriged_map.variance()),
}


def unexplained(fit: Fit, places: Floats) -> Floats:
    """One less the local r-squared of a geographically weighted regression on the covariates (Delmelle 2012).

    At each place the nearest rows are weighted by the bisquare of their distance, which ends just past the farthest.
    """
    rows = fit.rows
    terms = fit.spec.trend_terms(rows)
    neighbours = min(max(_LEAST_REGRESSION_ROWS, _REGRESSION_ROWS_PER_TERM * terms.shape[1]), len(rows))
    apart_m, near = KDTree(rows[:, :2]).query(places, neighbours)
    bandwidth_m = 1.001 * apart_m[:, -1:] + 1e-9
    weights = (1 - (apart_m / bandwidth_m) ** 2) ** 2
    values = fit.spec.observed_values(rows)[near]
    deviations = (values - np.average(values, 1, weights, keepdims=True)) * np.sqrt(weights)
    design = terms[near] * np.sqrt(weights)[:, :, None]
    coefficients = np.linalg.pinv(design) @ deviations[:, :, None]
    residuals = deviations - (design @ coefficients).squeeze(axis=2)
    shares: Floats = (residuals**2).sum(axis=1) / np.maximum((deviations**2).sum(axis=1), 1e-300)
    return shares


def _smoothed(values: Floats, grid: Grid, sigma_m: float) -> Floats:
    """Gaussian smoothing of the cells' values that takes nothing from beyond the site's edge."""
    pixel_cells = max(int(sigma_m / grid.cell_m / 3), math.ceil(grid.indices.max() / _MAX_SMOOTHING_PIXELS), 1)
    columns, rows = (grid.indices // pixel_cells).T
    images = np.zeros((2, columns.max() + 1, rows.max() + 1))
    value_sums, cell_counts = images
    np.add.at(value_sums, (columns, rows), values)
    np.add.at(cell_counts, (columns, rows), 1)
    blurred = scipy.ndimage.gaussian_filter(images, sigma_m / grid.cell_m / pixel_cells, mode="constant", axes=(1, 2))
    total, count = blurred[:, columns, rows]
    smoothed: Floats = total / count
    return smoothed


def _risk(kriged_map: KrigedMap) -> Floats:
    chance = kriged_map.chance()
    return kriged_map.mean() if chance is None else chance


# The point designs of Miguel and others, and what each draws cells in proportion to.
RISK_SCHEMES: dict[str, Callable[[KrigedMap], Floats]] = {
    "max-risk": _risk,
    "max-risk-variance": lambda kriged_map: np.sqrt(kriged_map.variance()),
}


def draw_weights(scheme: str, kriged_map: KrigedMap) -> Floats:
    """The weight, above zero, with which one of RISK_SCHEMES draws each cell: the risk, or its standard error."""
    return RISK_SCHEMES[scheme](kriged_map) + _LEAST_DRAW_WEIGHT
