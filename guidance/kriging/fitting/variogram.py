"""Sample variograms, and the classical weighted least-squares fit to one."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar, nnls
from scipy.spatial import KDTree

from guidance.kriging.covariance import Covariance
from guidance.util.arrays import Floats, norms

BINS = 15
MAX_POINTS = 3_000


class Variogram(NamedTuple):
    """The bins that hold any pair."""

    pairs: Floats
    lag_m: Floats  # the mean distance of the pairs
    semivariance: Floats


class Estimate(NamedTuple):
    covariance: Covariance
    sill: float
    nugget: float


def default_cutoff_m(data: Floats) -> float:
    """A third of the diagonal of the data's bounding box, as in gstat."""
    return math.hypot(*np.ptp(data[:, :2], axis=0)) / 3


def sample_variogram(data: Floats, cutoff_m: float, angle_rad: float | None = None) -> Variogram:
    """Matheron's estimator for rows of x, y, value: in all directions, or within 22.5 degrees of one.

    Of many rows, a fixed random choice is paired with a bounded number of others, so short lags stay well sampled.
    """
    rng = np.random.default_rng(0)
    if len(data) <= MAX_POINTS:
        first, second = KDTree(data[:, :2]).query_pairs(cutoff_m, output_type="ndarray").T
    else:
        chosen = rng.choice(len(data), MAX_POINTS, replace=False)
        anchors = KDTree(data[chosen, :2])
        neighbours = KDTree(data[:, :2]).query_ball_point(data[chosen[:100], :2], cutoff_m, return_length=True).mean()
        others = np.flatnonzero(rng.random(len(data)) < MAX_POINTS / 3 / neighbours)
        found = anchors.sparse_distance_matrix(KDTree(data[others, :2]), cutoff_m, output_type="ndarray")
        first, second = chosen[found["i"]], others[found["j"]]
    steps = data[second] - data[first]
    lags_m = norms(steps)
    is_used = lags_m > 0
    if angle_rad is not None:
        is_used &= np.abs(steps[:, :2] @ (math.cos(angle_rad), math.sin(angle_rad))) >= lags_m * math.cos(math.pi / 8)
    bins = np.minimum(lags_m[is_used] / cutoff_m * BINS, BINS - 1).astype(np.int64)
    pairs, lag_sums, squares = (np.bincount(bins, it) for it in (None, lags_m[is_used], steps[is_used, 2] ** 2))
    held = pairs > 0
    return Variogram(pairs[held].astype(float), lag_sums[held] / pairs[held], squares[held] / pairs[held] / 2)


def fit_variogram(variogram: Variogram, shape: Covariance) -> Estimate:
    """The range, sill and nugget of `shape`'s family, with each bin weighted by its pairs over its lag squared.

    The sill and nugget enter linearly, so only the range is searched for, and no first guess is needed.
    """
    roots = np.sqrt(variogram.pairs) / variogram.lag_m

    def solve(log_range_m: float) -> tuple[Floats, float]:
        rises = 1 - shape.at_lags(variogram.lag_m / math.exp(log_range_m))
        parts, misfit = nnls(np.column_stack([rises * roots, roots]), variogram.semivariance * roots)
        return parts, misfit

    log_range_m = _least(lambda it: solve(it)[1], math.log(variogram.lag_m[0] / 2), math.log(variogram.lag_m[-1] * 10))
    sill, nugget = solve(log_range_m)[0].tolist()
    return Estimate(replace(shape, range_m=math.exp(log_range_m)), sill, nugget)


def _least(misfit: Callable[[float], float], low: float, high: float) -> float:
    """Scan, then settle: a spherical model's misfit has several dips."""
    places, step = np.linspace(low, high, 80, retstep=True)
    near = min(places, key=misfit)
    return float(minimize_scalar(misfit, bounds=(max(near - step, low), min(near + step, high))).x)
