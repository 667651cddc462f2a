"""Score whole routes by simple kriging, in tiles where the site is too large for one solve.

With L L' the supports' covariance and V = L^-1 C(supports, cells), support i lowers the variance of cell j by
V[i, j]^2, given the supports before it. Supports are factorised in driving order, so one solve gives the variance
after every support along the route. Variances are in sills throughout.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from guidance.kriging.tile import Solution
from guidance.kriging.tiling import Key, TiledPoints, Tiling
from guidance.planning.problem import PlanningProblem
from guidance.planning.route import Route
from guidance.planning.scoring.cells import Resolution
from guidance.planning.scoring.criteria import GAIN_FUNCTIONS
from guidance.planning.scoring.ties import Ties
from guidance.planning.scoring.turning import net_of_turning
from guidance.planning.stopping import Forecast
from guidance.util.arrays import Floats, Ints, group_means, number_squares

MAX_TILE_SUPPORTS = 1_500
THINNING_GROWTH = 1.3  # the factor on the side of the squares, each time thinning leaves too many supports
_ONE_SOLVE_RANGES2 = 36  # a site of up to this many square ranges is solved whole
_TILE_RANGES = 2.5  # the side of a tile, unless that would make too many
_MAX_TILES = 700


@dataclass(frozen=True, eq=False)
class RouteScore:
    """What driving a route is predicted to achieve."""

    route: Route
    gain: float  # by the problem's gain function
    merit: float  # the gain, less the price of the route's turning and of the ties that it lacks
    variance: Floats  # of each cell after the route
    forecast: Forecast
    untied_share: float = 0.0  # of the route, where ties are worth anything

    @property
    def mean_variance(self) -> float:
        """The weighted mean variance at the route's end, as a fraction of the sill."""
        return float(self.forecast.mean_variance[-1])

    def worth_per_sample(self, other: "RouteScore") -> float | None:
        """Return the ratio of the two routes' determinants, each to the power of one over its number of supports.

        Above 1, a support on this route is worth more than one on the other (Bilisoly and McKenna 2003, equation 19).
        None if either route has no support.
        """
        count = len(self.forecast.information) - 1
        other_count = len(other.forecast.information) - 1
        if min(count, other_count) < 1:
            return None
        return math.exp(2 * (self.forecast.information[-1] / count - other.forecast.information[-1] / other_count))


class _Tile(NamedTuple):
    key: Key
    cell_indices: Ints
    cells: Floats  # [xs, ys] in ranges


class _Totals:
    """What the tiles add up to: each cell's variance, and each support's term in the forecast's running sums."""

    def __init__(self, cell_count: int, support_count: int) -> None:
        self.variance_before = np.ones(cell_count)
        self.variance_after = np.ones(cell_count)
        self.variance_reduction = np.zeros(support_count)  # of the weighted mean
        self.information = np.zeros(support_count)
        # Only for an unknown mean, with u = L^-1 1:
        self.weight_deficit = np.zeros(support_count)  # the change in the weighted mean of (1 - V'u)^2
        self.mean_precision = np.zeros(support_count)  # u^2


class RouteEvaluator:
    """Scores routes at one resolution, given the places of the supports that there already are.

    Attributes:
        resolution: The cells, and the spacing of the supports along a route.
        is_one_solve: Whether the site is small enough to be a single tile.
    """

    def __init__(self, problem: PlanningProblem, resolution: Resolution, earlier_supports: Floats) -> None:
        covariance = problem.model.covariance
        self._problem = problem
        self.resolution = resolution
        self._model = replace(problem.model, sill=1.0, nugget=resolution.noise)
        self._gain_function = GAIN_FUNCTIONS[problem.criterion]
        self.is_one_solve = bool(problem.ground.area <= _ONE_SOLVE_RANGES2 * covariance.mean_range_m**2)
        self._tiling = _tiling(problem, self.is_one_solve)
        self._tiles = [
            _Tile(key, indices, covariance.scaled(resolution.points[indices]))
            for key, indices in self._tiling.group(resolution.points).items()
        ]
        if resolution.spacing_m > problem.model.support_m:
            earlier_supports = thinned(earlier_supports, resolution.spacing_m)
        self._earlier_supports = earlier_supports

    def __call__(self, route: Route) -> RouteScore:
        """Score a route, with supports along it at the resolution's spacing."""
        spacing_m = self.resolution.spacing_m
        stations_m = route.stations_m(spacing_m, self._problem.run_in_m)
        complete_at_m = np.minimum(stations_m + spacing_m / 2, route.length_m)
        return self.score_supports(route.at(stations_m), complete_at_m, route)

    def score_supports(self, places: Floats, along_m: Floats, route: Route) -> RouteScore:
        """Score supports at given places, each complete at a distance along `route`, which sets the turning's price."""
        supports = TiledPoints(self._tiling, np.vstack([self._earlier_supports, places]))
        totals = _Totals(len(self.resolution.points), len(supports))
        for tile in self._tiles:
            self._add_tile(tile, supports, totals)
        forecast = self._forecast(totals, along_m)
        gain = self._gain_function.gain(
            self.resolution.weights, totals.variance_before, totals.variance_after, float(forecast.information[-1])
        ).value
        merit = net_of_turning(gain, route, self._problem)
        untied_share = self._ties.untied_share(places) if self._problem.tie_worth else 0.0
        merit -= self._problem.tie_worth * untied_share
        return RouteScore(route, gain, merit, totals.variance_after, forecast, untied_share)

    @cached_property
    def _ties(self) -> Ties:
        problem = self._problem
        side_m = math.sqrt(problem.ground.area)
        return Ties(self._earlier_supports, side_m, self.resolution.spacing_m, problem.model.support_m)

    def _add_tile(self, tile: _Tile, supports: TiledPoints, totals: _Totals) -> None:
        """Krige one tile's cells from the supports near it, and add the result to `totals`."""
        near, counts = _limit_supports(supports.near(tile.key), supports.rows, self.resolution.spacing_m)
        if not len(near):
            return
        points = supports.rows[near]
        noises = self._model.noise / counts
        solution = Solution(self._model, np.column_stack([points, np.zeros(len(near))]), noises)
        whitened_cross_cov = solution.whitened_cross_cov(tile.cells)
        reduction = whitened_cross_cov**2  # [support, cell]
        weights = self.resolution.forecast_weights[tile.cell_indices]
        totals.variance_before[tile.cell_indices] -= reduction[near < len(self._earlier_supports)].sum(axis=0)
        totals.variance_after[tile.cell_indices] -= reduction.sum(axis=0)
        totals.variance_reduction[near] += reduction @ weights

        # A support is near several tiles. The terms that belong to no cell are taken from the tile that it lies in.
        is_own = (self._tiling.keys(points) == tile.key).all(axis=1)
        totals.information[near[is_own]] = np.log(solution.lower.diagonal()[is_own]) - np.log(noises[is_own]) / 2
        if self._model.mean == "unknown":
            whitened_ones, _ = solution.u_z
            weight_sums = np.cumsum(whitened_cross_cov * whitened_ones[:, None], axis=0)
            deficits = (1 - weight_sums) ** 2 @ weights
            totals.weight_deficit[near] += np.diff(deficits, prepend=weights.sum())
            totals.mean_precision[near[is_own]] = whitened_ones[is_own] ** 2

    def _forecast(self, totals: _Totals, along_m: Floats) -> Forecast:
        """Accumulate the supports' terms along the route.

        The forecast is of the live map, so for an unknown mean it includes ordinary kriging's (1 - V'u)^2 / u'u. The
        gain functions do without that term.
        """
        unsurveyed = 1.0 if self._problem.variance_factors is None else self.resolution.forecast_weights.sum()
        mean_variance = unsurveyed - _running_sum(totals.variance_reduction)
        if self._model.mean == "unknown":
            one_support_precision = 1 / (1 + self._model.noise)
            mean_precision = np.maximum(_running_sum(totals.mean_precision), one_support_precision)
            mean_variance += (1 + _running_sum(totals.weight_deficit)) / mean_precision
        first_new = len(self._earlier_supports)
        return Forecast(np.r_[0, along_m], mean_variance[first_new:], _running_sum(totals.information[first_new:]))


def thinned(points: Floats, spacing_m: float) -> Floats:
    """Return the mean of the points in each square that has any. A line keeps about one to each `spacing_m`."""
    return group_means(number_squares(points, spacing_m), points) if len(points) else points


def _tiling(problem: PlanningProblem, is_one_solve: bool) -> Tiling:
    covariance = problem.model.covariance
    low, high = np.reshape(problem.ground.bounds, (2, 2))
    if is_one_solve:
        side_m = 1.01 * float((high - low).max())
    else:
        side_m = max(_TILE_RANGES * covariance.mean_range_m, math.sqrt(problem.ground.area / _MAX_TILES))
    margin_ranges = 1.25 if covariance.family == "gaussian" else 1.0  # near supports screen far ones less if smooth
    return Tiling(covariance, (low + high) / 2, side_m, covariance.range_m * margin_ranges)


def _limit_supports(indices: Ints, points: Floats, side_m: float) -> tuple[Ints, Ints]:
    """Return at most MAX_TILE_SUPPORTS of `indices`, in order, and how many supports each stands for.

    Of too many, the first in each square is kept. The squares grow from `side_m` until few enough are left.
    """
    kept = np.arange(len(indices))
    counts = np.ones(len(indices), np.int64)
    while len(kept) > MAX_TILE_SUPPORTS:
        _, kept, counts = np.unique(number_squares(points[indices], side_m), return_index=True, return_counts=True)
        side_m *= THINNING_GROWTH
    order = np.argsort(kept)
    return indices[kept[order]], counts[order]


def _running_sum(terms: Floats) -> Floats:
    """Return the sums of the first 0, 1, ... n terms."""
    sums: Floats = np.r_[0, np.cumsum(terms)]
    return sums
