"""Sample variograms, and the classical weighted least-squares fit to one."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear, minimize_scalar, nnls
from scipy.spatial import KDTree

from guidance.kriging.covariance import Covariance
from guidance.kriging.supports import VALUE
from guidance.util.arrays import Floats, Ints, norms

BINS = 15
MAX_POINTS = 3_000  # with more rows than this, only a sample of the pairs is used
_DENSITY_PROBES = 100  # the rows whose neighbours are counted, to size that sample
_ANGLE_TOLERANCE_RAD = math.pi / 8
_SCAN_POINTS = 80


class Variogram(NamedTuple):
    """A sample variogram, with an entry for each bin that holds any pair. `guidance fit` prints these names."""

    pairs: Floats  # how many
    lag_m: Floats  # the mean distance of the pairs
    semivariance: Floats  # half their mean squared difference


class Estimate(NamedTuple):
    """The parameters that a fit finds. The sill and the nugget are in the value's units squared."""

    covariance: Covariance
    sill: float
    nugget: float


def default_cutoff_m(data: Floats) -> float:
    """Return the longest lag to use by default: a third of the diagonal of the data's bounding box, as in gstat."""
    return math.hypot(*np.ptp(data[:, :2], axis=0)) / 3


def sample_variogram(data: Floats, cutoff_m: float, angle_rad: float | None = None) -> Variogram:
    """Return Matheron's estimator for rows of x, y, value: in all directions, or within 22.5 degrees of one."""
    first, second = _pairs_within(data[:, :2], cutoff_m)
    differences = data[second] - data[first]
    lags_m = norms(differences)
    is_used = lags_m > 0
    if angle_rad is not None:
        along_m = differences[:, :2] @ (math.cos(angle_rad), math.sin(angle_rad))
        is_used &= np.abs(along_m) >= lags_m * math.cos(_ANGLE_TOLERANCE_RAD)
    bins = np.minimum(lags_m[is_used] / cutoff_m * BINS, BINS - 1).astype(np.int64)
    pairs = np.bincount(bins)
    lag_sums_m = np.bincount(bins, lags_m[is_used])
    square_sums = np.bincount(bins, differences[is_used, VALUE] ** 2)
    has_pairs = pairs > 0
    pairs = pairs[has_pairs]
    return Variogram(pairs.astype(float), lag_sums_m[has_pairs] / pairs, square_sums[has_pairs] / pairs / 2)


def fit_variogram(variogram: Variogram, shape: Covariance) -> Estimate:
    """Fit the range, sill and nugget of `shape`'s family, weighting each bin by its pairs over its lag squared.

    The model is semivariance = nugget + sill (1 - correlation(lag / range)). The sill and nugget enter linearly, so
    only the range is searched for, and no first guess is needed.
    """
    root_weights = np.sqrt(variogram.pairs) / variogram.lag_m

    def solve(log_range_m: float) -> tuple[Floats, float]:
        """Return the best [sill, nugget] for a range, and the norm of the weighted residuals."""
        unit_variogram = 1 - shape.at_lags(variogram.lag_m / math.exp(log_range_m))
        regressors = np.column_stack([unit_variogram * root_weights, root_weights])
        return _non_negative_fit(regressors, variogram.semivariance * root_weights)

    log_shortest_m = math.log(variogram.lag_m[0] / 2)
    log_longest_m = math.log(variogram.lag_m[-1] * 10)
    log_range_m = _global_minimum(lambda trial: solve(trial)[1], log_shortest_m, log_longest_m)
    sill, nugget = solve(log_range_m)[0].tolist()
    return Estimate(replace(shape, range_m=math.exp(log_range_m)), sill, nugget)


def _pairs_within(points: Floats, cutoff_m: float) -> tuple[Ints, Ints]:
    """Return the indices of the two ends of pairs of points that are at most `cutoff_m` apart.

    Of many points, a fixed random choice is paired with a bounded number of others, so short lags stay well sampled.
    """
    if len(points) <= MAX_POINTS:
        first, second = KDTree(points).query_pairs(cutoff_m, output_type="ndarray").T
        return first, second
    rng = np.random.default_rng(0)
    anchors = rng.choice(len(points), MAX_POINTS, replace=False)
    probes = points[anchors[:_DENSITY_PROBES]]
    mean_neighbours = KDTree(points).query_ball_point(probes, cutoff_m, return_length=True).mean()
    partners = np.flatnonzero(rng.random(len(points)) < MAX_POINTS / 3 / mean_neighbours)
    pairs = KDTree(points[anchors]).sparse_distance_matrix(KDTree(points[partners]), cutoff_m, output_type="ndarray")
    return anchors[pairs["i"]], partners[pairs["j"]]


def _non_negative_fit(regressors: Floats, values: Floats) -> tuple[Floats, float]:
    """Return the least-squares coefficients that are not negative, and the norm of the residuals."""
    try:
        coefficients, misfit = nnls(regressors, values)
    except (RuntimeError, np.linalg.LinAlgError):  # scipy 1.13 gives up where two regressors are almost parallel
        coefficients = lsq_linear(regressors, values, bounds=(0, np.inf), method="bvls").x
        misfit = np.linalg.norm(regressors @ coefficients - values)
    return coefficients, float(misfit)


def _global_minimum(misfit: Callable[[float], float], low: float, high: float) -> float:
    """Scan an interval, then refine around the best point: a spherical model's misfit has several local minima."""
    trials, step = np.linspace(low, high, _SCAN_POINTS, retstep=True)
    best = min(trials, key=misfit)
    return float(minimize_scalar(misfit, bounds=(max(best - step, low), min(best + step, high))).x)
