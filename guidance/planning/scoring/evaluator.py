"""Score whole routes by simple kriging, in tiles where the site is too large for one solve."""

import math
from dataclasses import dataclass, replace

import numpy as np

from guidance.kriging.tile import Solution
from guidance.kriging.tiling import TiledPoints, Tiling
from guidance.planning.problem import PlanningProblem
from guidance.planning.route import Route
from guidance.planning.scoring.cells import Resolution
from guidance.planning.scoring.criteria import GAIN_FUNCTIONS
from guidance.planning.stopping import Forecast
from guidance.util.arrays import Floats, Ints, group_means, number_squares

MAX_TILE_SUPPORTS = 1_500
_ONE_TILE_RANGES2 = 36  # a site of up to this many square ranges is solved whole
_MOST_TILES = 700


@dataclass(frozen=True, eq=False)
class RouteScore:
    route: Route
    gain: float  # by the brief's criterion
    merit: float  # the gain, less the price of the route's turning
    variance: Floats  # of each cell after the route
    forecast: Forecast

    @property
    def mean_variance(self) -> float:
        return float(self.forecast.mean_variance[-1])

    def worth_per_sample(self, other: "RouteScore") -> float | None:
        """The ratio of the two routes' determinants, each to the power of one over its number of supports.

        Above 1, a support on this route is worth more than one on the other (Bilisoly and McKenna 2003, equation 19).
        """
        mine, theirs = self.forecast.information, other.forecast.information
        if min(len(mine), len(theirs)) < 2:
            return None
        return math.exp(2 * (mine[-1] / (len(mine) - 1) - theirs[-1] / (len(theirs) - 1)))


class RouteEvaluator:
    def __init__(self, problem: PlanningProblem, resolution: Resolution, earlier: Floats) -> None:
        self._problem, self.resolution = problem, resolution
        self._model = replace(problem.model, sill=1.0, nugget=resolution.noise)
        covariance, cells = problem.model.covariance, resolution.points
        low, high = np.reshape(problem.ground.bounds, (2, 2))
        side_m = max(2.5 * covariance.mean_range_m, math.sqrt(problem.ground.area / _MOST_TILES))
        self.is_one_solve = bool(problem.ground.area <= _ONE_TILE_RANGES2 * covariance.mean_range_m**2)
        if self.is_one_solve:
            side_m = 1.01 * float((high - low).max())
        margin_m = covariance.range_m * (1.25 if covariance.family == "gaussian" else 1.0)
        self._tiling = Tiling(covariance, (low + high) / 2, side_m, margin_m)
        self._tiles = [(key, at, covariance.scaled(cells[at])) for key, at in self._tiling.group(cells).items()]
        self._weights = resolution.shares
        self.earlier = (
            thinned(earlier, resolution.spacing_m) if resolution.spacing_m > problem.model.support_m else earlier
        )

    def __call__(self, route: Route) -> RouteScore:
        stations_m = route.stations_m(self.resolution.spacing_m, self._problem.run_in_m)
        return self.at(
            route.at(stations_m), np.minimum(stations_m + self.resolution.spacing_m / 2, route.length_m), route
        )

    def at(self, places: Floats, along_m: Floats, route: Route) -> RouteScore:
        """For supports at given places, each complete at a distance along a route."""
        supports = TiledPoints(self._tiling, np.vstack([self.earlier, places]))
        before, after = np.ones(len(self._weights)), np.ones(len(self._weights))
        drops, information, unreached, uu = np.zeros((4, len(supports)))  # each support's term in four running sums
        for key, indices, cells in self._tiles:
            near, counts = _fewer(supports.near(key), supports.rows, self.resolution.spacing_m)
            if not len(near):
                continue
            points, noises = supports.rows[near], self._model.noise / counts
            solution = Solution(self._model, np.column_stack([points, np.zeros(len(near)), noises]))
            reach = solution.reach(cells)
            explained = reach**2
            before[indices] -= explained[near < len(self.earlier)].sum(axis=0)
            after[indices] -= explained.sum(axis=0)
            drops[near] += explained @ self._weights[indices]
            own = (self._tiling.keys(points) == key).all(axis=1)
            information[near[own]] = np.log(solution.lower.diagonal()[own]) - np.log(noises[own]) / 2
            if self._model.mean == "unknown":
                left = (1 - np.cumsum(reach * solution.u_z[0][:, None], axis=0)) ** 2 @ self._weights[indices]
                unreached[near] += np.diff(left, prepend=self._weights[indices].sum())
                uu[near[own]] = solution.u_z[0][own] ** 2

        new, variances = slice(len(self.earlier), None), 1 - np.r_[0, np.cumsum(drops)]
        if self._model.mean == "unknown":  # the forecast is of the live map; the criteria do without this term
            variances += (1 + np.r_[0, np.cumsum(unreached)]) / np.maximum(
                np.r_[0, np.cumsum(uu)], 1 / (1 + self._model.noise)
            )
        forecast = Forecast(
            np.r_[0, along_m],
            variances[new],
            np.r_[0, np.cumsum(information[new])],
        )
        criterion = GAIN_FUNCTIONS[self._problem.criterion]
        gain, _ = criterion.gain(self.resolution.weights, before, after, float(forecast.information[-1]))
        return RouteScore(route, gain, priced(gain, route, self._problem.turn_cost_m), after, forecast)


def priced(gain: float, route: Route, turn_cost_m: float) -> float:
    """The gain that is left if each half turn wastes `turn_cost_m` of the route."""
    return gain / (1 + turn_cost_m * route.turning_rad / math.pi / max(route.length_m, 1e-9))


def thinned(points: Floats, spacing_m: float) -> Floats:
    """One point for each square that has any. A line keeps about one to each `spacing_m`."""
    return group_means(number_squares(points, spacing_m), points) if len(points) else points


def _fewer(indices: Ints, points: Floats, side_m: float) -> tuple[Ints, Ints]:
    """Of too many supports, the first in each small square; and how many each stands for."""
    kept, counts = np.arange(len(indices)), np.ones(len(indices), np.int64)
    while len(kept) > MAX_TILE_SUPPORTS:
        _, kept, counts = np.unique(number_squares(points[indices], side_m), return_index=True, return_counts=True)
        side_m *= 1.3
    order = np.argsort(kept)
    return indices[kept[order]], counts[order]
