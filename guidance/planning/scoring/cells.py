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

_MIN_CELLS, _MAX_CELLS = 150, 60_000  # at the coarse level, and at any


@dataclass(frozen=True)
class Resolution:
    """How finely routes are scored: weighted cells, and the spacing and noise of the supports along a route."""

    points: Floats
    weights: Floats  # for the criterion; sums to 1
    shares: Floats  # for the forecast of the mean variance: the same, without the focus
    fullness: Floats  # the share of each cell that is in the site
    cell_m: float
    spacing_m: float
    noise: float  # in sills; a support that stands for several has less


class Resolutions(NamedTuple):
    """Routes are refined on the first three and judged on the last, so none gains by fitting particular cells."""

    coarse: Resolution
    medium: Resolution
    fine: Resolution
    final: Resolution

    @classmethod
    def of(cls, problem: PlanningProblem) -> "Resolutions":
        # Lines parallel to a lattice would all fall on, or all between, its cells. Each is tilted by its own odd angle.
        levels = ((1, 5, 0.36), (1.5, 10, 1.15), (2, 20, 0.62), (2.2, 20, 0.23))
        return cls(*(_resolution(problem, *level) for level in levels))


def _resolution(problem: PlanningProblem, fineness: float, supports_per_range: float, tilt_rad: float) -> Resolution:
    model, area_m2 = problem.model, problem.ground.area
    coarse_m = min(model.covariance.mean_range_m / 4, math.sqrt(area_m2 / _MIN_CELLS))
    cell_m = max(coarse_m / fineness, math.sqrt(area_m2 / _MAX_CELLS))
    tilt, middle = axes_at(tilt_rad), np.array(problem.ground.centroid.coords[0])
    tilted = shapely.transform(problem.ground, lambda points: (points - middle) @ tilt).buffer(0)
    squares = squares_over(tilted, np.zeros(2), cell_m)
    points = squares.centroids @ tilt.T + middle
    shares = squares.fullness * _sampled(problem.priorities, points, cell_m)
    weights = shares * _sampled(problem.focus, points, cell_m)
    spacing_m = max(model.support_m, min(model.covariance.minor_range_m, math.sqrt(area_m2)) / supports_per_range)
    noise = max(model.noise * model.support_m / spacing_m, 1e-6)
    return Resolution(
        points, weights / weights.sum(), shares / shares.sum(), squares.fullness, cell_m, spacing_m, noise
    )


def _sampled(rows: Floats | None, points: Floats, cell_m: float) -> Floats | float:
    """Each cell's mean of the nearest rows' weights."""
    if rows is None:
        return 1.0
    offsets_m = (np.indices((3, 3)).reshape(2, -1).T - 1) * cell_m / 3
    nearest = KDTree(rows[:, :2]).query(points[:, None] + offsets_m)[1]
    weights: Floats = rows[nearest, 2].mean(axis=1) + 1e-9 * rows[:, 2].max()
    return weights
