"""Weights from the data: where on the site a fall in variance matters most."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from guidance.mapping.fits import Fit
from guidance.mapping.maps import KrigedMap
from guidance.mapping.places import Places, places_of, site_gap_m, smoothed
from guidance.site.grid import Grid
from guidance.util.arrays import Floats

_WEIGHT_FLOOR = 0.08  # of the mean weight: no ground is written off
_DETAIL_GAPS = 0.4  # the scale of what counts as detail, in gaps between lines
_AVERAGE_GAPS = 0.3  # the scale over which detail is averaged
_LEAST_REGRESSION_ROWS = 60
_REGRESSION_ROWS_PER_TERM = 10
_LEAST_DRAW_WEIGHT = 1e-12


class AimInputs(NamedTuple):
    """What an aim works from. Its weights are for `places`."""

    fit: Fit
    kriged_map: KrigedMap
    grid: Grid
    places: Places


def focus(aims: Sequence[str], fit: Fit, kriged_map: KrigedMap, grid: Grid) -> Floats | None:
    """Rows of x, y, weight: the product of the weights of the named AIMS. None while there is nothing to go by."""
    if not len(fit.rows):
        return None
    inputs = AimInputs(fit, kriged_map, grid, places_of(grid, fit.spec.side_m))
    factors = []
    for aim in aims:
        weights = AIMS[aim](inputs)
        if weights is not None and weights.mean() > 0:
            factors.append(weights / weights.mean() + _WEIGHT_FLOOR)
    return np.column_stack([inputs.places.points, np.prod(factors, axis=0)]) if factors else None


def _variation(inputs: AimInputs) -> Floats | None:
    """The local variance of the map, on the scale of the gaps between lines: that is what the lines are missing.

    A model whose amplitude varies needs no such weight. Its own variance is greater on rough ground.
    """
    grid = inputs.grid
    mean = inputs.kriged_map.mean()
    if inputs.fit.varying or not np.ptp(mean):
        return None
    gap_m = site_gap_m(inputs.fit.rows, grid)
    detail = np.abs(mean - smoothed(mean, grid, _DETAIL_GAPS * gap_m))
    return inputs.places.means(smoothed(detail, grid, _AVERAGE_GAPS * gap_m) ** 2)


def _near_threshold(inputs: AimInputs) -> Floats:
    """One where the decision to flag is least clear, and less as the odds move away on either side."""
    odds = inputs.kriged_map.decision_odds(inputs.grid)
    return inputs.places.means(4 * odds / (1 + odds) ** 2)


def _unexplained_by_covariates(inputs: AimInputs) -> Floats | None:
    if len(inputs.fit.rows) < _LEAST_REGRESSION_ROWS:
        return None
    return unexplained(inputs.fit, inputs.places.points)


AIMS: dict[str, Callable[[AimInputs], Floats | None]] = {
    # The values of `focus` in [plan]
    "variation": _variation,
    "threshold": _near_threshold,
    "covariates": _unexplained_by_covariates,
    # The aims in the table of criteria. Track gathers as about the root of the weight, so these two sample in
    # proportion to the risk and to its standard error, as the designs of Miguel and others do.
    "max-risk": lambda inputs: inputs.places.means(inputs.kriged_map.mean() ** 2),
    "max-risk-variance": lambda inputs: inputs.places.means(inputs.kriged_map.variance()),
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
