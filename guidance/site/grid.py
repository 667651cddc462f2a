"""The square cells that the site is mapped on, and their priority weights."""

import math
from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial import KDTree

from guidance.arrays import Floats, Ints

MAX_CELLS = 1_000_000
MIN_CELLS = 1_000
PATCH_CELLS = 32  # cells along the side of a patch, the unit in which the map is published


@dataclass(frozen=True)
class Grid:
    """The cells whose centres lie in the site, ordered patch by patch."""

    corner: Floats  # the outer corner of the cell in column 0, row 0
    cell_m: float
    indices: Ints  # column and row of each cell
    points: Floats  # its centre
    weights: Floats  # sums to 1
    patch_starts: Ints  # patch p holds cells patch_starts[p] up to patch_starts[p + 1]

    @classmethod
    def over(cls, area: shapely.Geometry, cell_m: float, priorities: Floats | None = None) -> "Grid":
        """Cells of `cell_m`, or as near to that as the limits on their number allow.

        `priorities` are rows of x, y, weight; a cell takes the weight of the nearest. Raises ValueError if that
        leaves no cell with any weight.
        """
        cell_m = min(max(cell_m, math.sqrt(area.area / MAX_CELLS)), math.sqrt(area.area / MIN_CELLS))
        low, high = np.reshape(area.bounds, (2, 2))
        corner = (low + high - np.maximum(np.round((high - low) / cell_m), 1) * cell_m) / 2
        within = np.indices((PATCH_CELLS, PATCH_CELLS)).reshape(2, -1).T
        indices = _patches(area, corner, cell_m * PATCH_CELLS)[:, None, :] * PATCH_CELLS + within
        points = corner + (indices + 0.5) * cell_m
        inside = shapely.contains_xy(area, points[..., 0], points[..., 1])
        counts = inside.sum(axis=1)
        weights = np.ones(counts.sum())
        if priorities is not None:
            weights = priorities[KDTree(priorities[:, :2]).query(points[inside])[1], 2]
        if not weights.sum() > 0:
            raise ValueError("no part of the site has a weight above zero")
        starts = np.r_[0, np.cumsum(counts[counts > 0])]
        return cls(corner, cell_m, indices[inside], points[inside], weights / weights.sum(), starts)


def _patches(area: shapely.Geometry, corner: Floats, side_m: float) -> Ints:
    """Column and row of each patch that meets the site. Far-apart parcels cost nothing for the gap between them."""
    shapely.prepare(area)
    found = []
    for parcel in shapely.get_parts(area):
        first, last = np.floor((np.reshape(parcel.bounds, (2, 2)) - corner) / side_m).astype(np.int64)
        patches = first + np.indices(last - first + 1).reshape(2, -1).T
        low = corner + patches * side_m
        found.append(patches[shapely.intersects(area, shapely.box(*low.T, *(low + side_m).T))])
    return np.unique(np.vstack(found), axis=0)
