"""The cells that the planner integrates variance over."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from guidance.planning.problem import PlanningProblem
from guidance.site.grid import squares_over
from guidance.util.arrays import Floats, axes_at

_COARSE_CELLS_PER_RANGE = 4
_APPROXIMATE_SPACING_CELLS = 0.8  # between supports, if that is more than usual
_APPROXIMATE_SUPPORTS_ACROSS = 40  # the site, at least
_MIN_CELLS = 150  # at the coarse resolution
_MAX_CELLS = 60_000  # at any resolution
_MIN_NOISE = 1e-6  # in sills
_WEIGHT_FLOOR = 1e-9  # of the greatest weight: the cells' weights can be normalised even if all fall on zeros
_WEIGHT = 2  # the column in rows of x, y, weight


@dataclass(frozen=True)
class Resolution:
    """How finely routes are scored: weighted cells, and the spacing and noise of the supports along a route."""

    points: Floats  # the centroid of the part of each cell that is in the site
    weights: Floats  # for the gain function; they sum to 1
    forecast_weights: Floats  # for the forecast: without the focus, and summing to the mean of the variance factors
    fullness: Floats  # the fraction of each cell that is in the site
    cell_m: float
    spacing_m: float
    noise: float  # in sills; a support that stands for several has less


class Resolutions(NamedTuple):
    """Four lattices. Routes are refined on three and scored on the last, so none gains by fitting particular cells."""

    coarse: Resolution
    medium: Resolution
    fine: Resolution
    final: Resolution

    @classmethod
    def of(cls, problem: PlanningProblem) -> "Resolutions":
        """Lay the lattices over the ground that a problem's routes are scored on.

        Lines parallel to a lattice would all fall on, or all between, its cells. So each has its own odd tilt.
        """
        return cls(
            coarse=_resolution(problem, fineness=1, supports_per_range=5, tilt_rad=0.36),
            medium=_resolution(problem, fineness=1.5, supports_per_range=10, tilt_rad=1.15),
            fine=_resolution(problem, fineness=2, supports_per_range=20, tilt_rad=0.62),
            final=_resolution(problem, fineness=2.2, supports_per_range=20, tilt_rad=0.23),
        )

    @property
    def for_refining(self) -> tuple[Resolution, ...]:
        """The resolutions that routes may be refined on, the coarsest first."""
        return self.coarse, self.medium, self.fine


def _resolution(problem: PlanningProblem, fineness: float, supports_per_range: float, tilt_rad: float) -> Resolution:
    """Build one resolution, with `fineness` cells to the side of a coarse one."""
    model = problem.model
    area_m2 = problem.ground.area
    coarse_m = min(model.covariance.mean_range_m / _COARSE_CELLS_PER_RANGE, math.sqrt(area_m2 / _MIN_CELLS))
    cell_m = max(coarse_m / fineness, math.sqrt(area_m2 / _MAX_CELLS))

    axes = axes_at(tilt_rad)
    centre = np.array(problem.ground.centroid.coords[0])
    tilted_ground = shapely.transform(problem.ground, lambda points: (points - centre) @ axes).buffer(0)
    squares = squares_over(tilted_ground, np.zeros(2), cell_m)
    points = squares.centroids @ axes.T + centre

    forecast_weights = squares.fullness * _cell_weights(problem.priorities, points, cell_m)
    forecast_weights *= _cell_weights(problem.variance_factors, points, cell_m) / forecast_weights.sum()
    weights = forecast_weights * _cell_weights(problem.focus, points, cell_m)
    spacing_m = max(model.support_m, min(model.covariance.minor_range_m, math.sqrt(area_m2)) / supports_per_range)
    if problem.is_approximate:
        widest_m = math.sqrt(area_m2) / _APPROXIMATE_SUPPORTS_ACROSS
        spacing_m = max(spacing_m, min(_APPROXIMATE_SPACING_CELLS * cell_m, widest_m))
    return Resolution(
        points=points,
        weights=weights / weights.sum(),
        forecast_weights=forecast_weights,
        fullness=squares.fullness,
        cell_m=cell_m,
        spacing_m=spacing_m,
        noise=max(model.noise * model.support_m / spacing_m, _MIN_NOISE),
    )


def _cell_weights(weighted_points: Floats | None, cells: Floats, cell_m: float) -> Floats | float:
    """Return each cell's mean, over 3 x 3 probes, of the weight of the nearest row of x, y, weight; 1 with no rows."""
    if weighted_points is None:
        return 1.0
    given = weighted_points[:, _WEIGHT]
    offsets_m = (np.indices((3, 3)).reshape(2, -1).T - 1) * cell_m / 3
    _, nearest = KDTree(weighted_points[:, :2]).query(cells[:, None] + offsets_m)
    weights: Floats = given[nearest].mean(axis=1) + _WEIGHT_FLOOR * given.max()
    return weights
