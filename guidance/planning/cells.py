"""The cells that the planner integrates variance over."""

import math
from dataclasses import dataclass

import numpy as np

from guidance.arrays import Floats, number_squares
from guidance.planning.brief import Brief
from guidance.site.grid import Grid

MAX_CELLS = 200_000
_MIN_CELLS = 150

# Lines parallel to a lattice would all fall on, or all between, its cells and be scored wrongly. No site or pattern
# prefers this angle.
_TILT_RAD = math.atan(2 / (3 + math.sqrt(5)))


@dataclass(frozen=True)
class Resolution:
    """How finely routes are scored: weighted cells, and the spacing and noise of the supports along a route."""

    points: Floats
    weights: Floats  # sums to 1
    fullness: Floats  # the share of each cell that is in the site
    cell_m: float
    spacing_m: float
    noise: float  # in sills; a support that stands for several has less


def resolutions(brief: Brief) -> tuple[Resolution, Resolution, Resolution]:
    """Coarse for sifting seeds, medium for polishing, fine for the verdict."""
    model, area_m2 = brief.model, brief.area.area
    range_m = model.covariance.mean_range_m
    grid = Grid.over(brief.area, max(range_m / 24, math.sqrt(area_m2 / 400_000)), brief.priorities)
    cos, sin = math.cos(_TILT_RAD), math.sin(_TILT_RAD)
    tilted = grid.points @ np.array([[cos, -sin], [sin, cos]])
    kept = grid.weights > 0

    def resolution(cells_per_range: float, spacing_m: float) -> Resolution:
        shrink = 4 / cells_per_range
        cell_m = min(range_m / cells_per_range, shrink * math.sqrt(area_m2 / _MIN_CELLS))
        cell_m = max(cell_m, 2 * shrink * math.sqrt(area_m2 / MAX_CELLS))
        squares = number_squares(tilted[kept], cell_m)
        weights = np.bincount(squares, grid.weights[kept]).astype(float)
        points = np.column_stack([np.bincount(squares, grid.weights[kept] * axis) for axis in grid.points[kept].T])
        fullness = np.bincount(squares).astype(float) * (grid.cell_m / cell_m) ** 2
        noise = max(model.noise * model.support_m / spacing_m, 1e-6)
        return Resolution(points / weights[:, None], weights, fullness, cell_m, spacing_m, noise)

    scale_m = min(model.covariance.minor_range_m, math.sqrt(area_m2))
    return (
        resolution(4, max(model.support_m, scale_m / 5)),
        resolution(6, max(model.support_m, scale_m / 10)),
        resolution(8, max(model.support_m, scale_m / 20)),
    )
