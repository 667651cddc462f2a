"""The square cells that the site is mapped on, and their priority weights."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from guidance.util.arrays import Floats, Ints

MAX_CELLS = 1_000_000
MIN_CELLS = 1_000
PATCH_CELLS = 32  # cells along the side of a patch, the unit in which the map is published


class Squares(NamedTuple):
    """The squares of a lattice that overlap an area, ordered patch by patch."""

    indices: Ints  # column and row
    centroids: Floats  # of the part within the area
    fullness: Floats  # the share within the area


@dataclass(frozen=True)
class Grid:
    """The cells whose centres lie in the site, ordered patch by patch."""

    corner: Floats  # the outer corner of the cell in column 0, row 0
    cell_m: float
    indices: Ints  # column and row of each cell
    points: Floats  # its centre
    areas_m2: Floats  # the ground that it stands for
    weights: Floats  # that, times its priority; sums to 1
    patch_starts: Ints  # patch p holds cells patch_starts[p] up to patch_starts[p + 1]
    priorities: Floats | None  # the rows of x, y, weight that the weights came from

    @classmethod
    def over(cls, area: shapely.Geometry, cell_m: float, priorities: Floats | None = None) -> "Grid":
        """Cells of `cell_m`, or as near to that as the limits on their number allow.

        `priorities` are rows of x, y, weight; a cell takes the weight of the nearest. Raises ValueError if that
        leaves no cell with any weight.
        """
        cell_m = min(max(cell_m, math.sqrt(area.area / MAX_CELLS)), math.sqrt(area.area / MIN_CELLS))
        low, high = np.reshape(area.bounds, (2, 2))
        corner = (low + high - np.maximum(np.round((high - low) / cell_m), 1) * cell_m) / 2
        squares = squares_over(area, corner, cell_m)
        centres = corner + (squares.indices + 0.5) * cell_m
        inside = shapely.contains_xy(area, *centres.T)
        if not inside.any():
            raise ValueError("the site is too thin to be mapped")
        indices, points, weights = squares.indices[inside], centres[inside], squares.fullness[inside]
        np.add.at(weights, KDTree(points).query(squares.centroids[~inside])[1], squares.fullness[~inside])
        areas_m2 = weights * cell_m**2
        if priorities is not None:
            weights *= priorities[KDTree(priorities[:, :2]).query(points)[1], 2]
        if not weights.sum() > 0:
            raise ValueError("no part of the site has a weight above zero")
        is_new_patch = np.diff(indices // PATCH_CELLS, axis=0).any(axis=1)
        starts = np.flatnonzero(np.r_[True, is_new_patch, True])
        return cls(corner, cell_m, indices, points, areas_m2, weights / weights.sum(), starts, priorities)


def squares_over(area: shapely.Geometry, corner: Floats, side_m: float) -> Squares:
    """Squares on the edge are clipped exactly. Counting them as all in or all out biases a mean by several per cent."""
    within = np.indices((PATCH_CELLS, PATCH_CELLS)).reshape(2, -1).T
    indices = (_patches(area, corner, side_m * PATCH_CELLS)[:, None, :] * PATCH_CELLS + within).reshape(-1, 2)
    centroids = corner + (indices + 0.5) * side_m
    fullness = shapely.contains_xy(area, *centroids.T).astype(float)

    outline = area.simplify(side_m / 100)
    on_edge = (shapely.get_coordinates(outline.segmentize(side_m / 8)) - corner) // side_m
    cut = np.flatnonzero(np.isin(indices @ (1, 2**31), on_edge.astype(np.int64) @ (1, 2**31)))
    pieces = shapely.intersection(
        shapely.box(*(centroids[cut] - side_m / 2).T, *(centroids[cut] + side_m / 2).T), outline
    )
    fullness[cut] = shapely.area(pieces) / side_m**2
    has_area = fullness[cut] > 0
    centroids[cut[has_area]] = shapely.get_coordinates(shapely.centroid(pieces[has_area]))
    return Squares(indices[fullness > 0], centroids[fullness > 0], fullness[fullness > 0])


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
