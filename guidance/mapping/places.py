"""Values on the cells of a grid, smoothed and gathered at few enough places to hand to the planner."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from guidance.site.grid import Grid
from guidance.util.arrays import Floats, Ints, group_means, number_squares

_PLACES_ACROSS = 80  # the site, at most
_MAX_SMOOTHING_PIXELS = 2_000  # along a side


class Places(NamedTuple):
    """Each place is the middle of a square of a grid's cells."""

    place_of_cell: Ints
    points: Floats

    def means(self, cell_values: Floats) -> Floats:
        """The mean of a value over the cells of each place."""
        return group_means(self.place_of_cell, cell_values[:, None]).ravel()


def places_of(grid: Grid, side_m: float) -> Places:
    """The places of a grid over a site that is as large as a square of `side_m`."""
    place_of_cell = number_squares(grid.points, max(side_m / _PLACES_ACROSS, grid.cell_m))
    return Places(place_of_cell, group_means(place_of_cell, grid.points))


def site_gap_m(rows: Floats, grid: Grid) -> float:
    """The spacing of parallel lines that would cover the site as closely as the rows do."""
    to_data_m, _ = scipy.spatial.KDTree(rows[:, :2]).query(grid.points)
    return 4 * float(to_data_m.mean())


def smoothed(values: Floats, grid: Grid, sigma_m: float) -> Floats:
    """Gaussian smoothing of the cells' values that takes nothing from beyond the site's edge."""
    pixel_cells = max(int(sigma_m / grid.cell_m / 3), math.ceil(grid.indices.max() / _MAX_SMOOTHING_PIXELS), 1)
    columns, rows = (grid.indices // pixel_cells).T
    images = np.zeros((2, columns.max() + 1, rows.max() + 1))
    value_sums, cell_counts = images
    np.add.at(value_sums, (columns, rows), values)
    np.add.at(cell_counts, (columns, rows), 1)
    blurred = scipy.ndimage.gaussian_filter(images, sigma_m / grid.cell_m / pixel_cells, mode="constant", axes=(1, 2))
    total, count = blurred[:, columns, rows]
    means: Floats = total / count
    return means
