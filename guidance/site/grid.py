"""The square cells that the site is mapped on, and their weights."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from guidance.util.arrays import Bools, Floats, Ints

MAX_CELLS = 1_000_000
MIN_CELLS = 1_000
PATCH_CELLS = 32  # cells along the side of a patch, the unit in which the map is published

_OUTLINE_TOLERANCES_PER_SIDE = 100  # an outline is simplified to within this fraction of a square's side
_OUTLINE_SAMPLES_PER_SIDE = 8  # and sampled this finely, to find the squares that it cuts
_INDEX_KEY = (1, 2**31)  # makes one integer of a column and a row


class Squares(NamedTuple):
    """The squares of a lattice that overlap an area, ordered patch by patch."""

    indices: Ints  # column and row
    centroids: Floats  # of the part within the area
    fullness: Floats  # the fraction of the square that is within the area


@dataclass(frozen=True)
class Grid:
    """The cells whose centres lie in the site, ordered patch by patch."""

    corner: Floats  # the outer corner of the cell in column 0, row 0
    cell_m: float
    indices: Ints  # column and row of each cell
    points: Floats  # the centre of each cell
    areas_m2: Floats  # the ground that each cell stands for
    weights: Floats  # area times priority, scaled to sum to 1
    patch_starts: Ints  # patch p holds cells patch_starts[p] up to patch_starts[p + 1]
    priorities: Floats | None  # the rows of x, y, weight that the weights came from

    @classmethod
    def over(
        cls, area: shapely.Geometry, cell_m: float, priorities: Floats | None = None, is_exact: bool = False
    ) -> "Grid":
        """A grid centred on `area`, with cells of `cell_m` or as near to that as the limits on their number allow.

        `priorities` are rows of x, y, weight; a cell takes the weight of the nearest. Raises ValueError if that
        leaves no cell with any weight, or if no cell's centre is in the area, or if a size that `is_exact` gives
        too many cells.
        """
        least_m = math.sqrt(area.area / MAX_CELLS)
        if not is_exact:
            cell_m = min(max(cell_m, least_m), math.sqrt(area.area / MIN_CELLS))
        elif cell_m < least_m:
            raise ValueError(f"cells of {cell_m:g} m would be over {MAX_CELLS:,}; use {1.01 * least_m:.3g} m or more")
        low, high = np.reshape(area.bounds, (2, 2))
        size_m = np.maximum(np.round((high - low) / cell_m), 1) * cell_m
        corner = (low + high - size_m) / 2
        squares = squares_over(area, corner, cell_m)
        centres = corner + (squares.indices + 0.5) * cell_m
        is_cell = shapely.contains_xy(area, *centres.T)
        if is_exact and not is_cell.any():
            raise ValueError(f"no cell of {cell_m:g} m has its centre on the site; use smaller cells")
        if not is_cell.any():
            raise ValueError("the site is too thin to be mapped")
        indices = squares.indices[is_cell]
        points = centres[is_cell]

        # The ground in a square whose centre is off the site goes to the nearest cell.
        areas_in_cells = squares.fullness[is_cell]
        _, nearest = KDTree(points).query(squares.centroids[~is_cell])
        np.add.at(areas_in_cells, nearest, squares.fullness[~is_cell])
        areas_m2 = areas_in_cells * cell_m**2

        weights = areas_in_cells
        if priorities is not None:
            weights = weights * _nearest_priorities(priorities, points)
        if not weights.sum() > 0:
            where = f" at the centres of cells of {cell_m:g} m" if is_exact else ""
            raise ValueError(f"no part of the site has a weight above zero{where}")
        is_new_patch = np.diff(indices // PATCH_CELLS, axis=0).any(axis=1)
        patch_starts = np.flatnonzero(np.r_[True, is_new_patch, True])
        return cls(corner, cell_m, indices, points, areas_m2, weights / weights.sum(), patch_starts, priorities)


def squares_over(area: shapely.Geometry, corner: Floats, side_m: float) -> Squares:
    """The squares that overlap `area`, of the lattice that has a corner at `corner`.

    Squares on the edge are clipped exactly. Counting them as all in or all out biases a mean by several per cent.
    """
    patches = _patches_over(area, corner, side_m * PATCH_CELLS)
    within_patch = np.indices((PATCH_CELLS, PATCH_CELLS)).reshape(2, -1).T
    indices = (patches[:, None, :] * PATCH_CELLS + within_patch).reshape(-1, 2)
    centroids = corner + (indices + 0.5) * side_m
    fullness = shapely.contains_xy(area, *centroids.T).astype(float)

    outline = area.simplify(side_m / _OUTLINE_TOLERANCES_PER_SIDE)
    cut = np.flatnonzero(_are_on_outline(indices, outline, corner, side_m))
    boxes = shapely.box(*(centroids[cut] - side_m / 2).T, *(centroids[cut] + side_m / 2).T)
    pieces = shapely.intersection(boxes, outline)
    fullness[cut] = shapely.area(pieces) / side_m**2
    has_area = fullness[cut] > 0
    centroids[cut[has_area]] = shapely.get_coordinates(shapely.centroid(pieces[has_area]))

    overlaps = fullness > 0
    return Squares(indices[overlaps], centroids[overlaps], fullness[overlaps])


def _nearest_priorities(priorities: Floats, points: Floats) -> Floats:
    _, _, weights = priorities.T
    _, nearest = KDTree(priorities[:, :2]).query(points)
    nearest_weights: Floats = weights[nearest]
    return nearest_weights


def _are_on_outline(indices: Ints, outline: shapely.Geometry, corner: Floats, side_m: float) -> Bools:
    samples = shapely.get_coordinates(outline.segmentize(side_m / _OUTLINE_SAMPLES_PER_SIDE))
    sampled_indices = ((samples - corner) // side_m).astype(np.int64)
    return np.isin(indices @ _INDEX_KEY, sampled_indices @ _INDEX_KEY)


def _patches_over(area: shapely.Geometry, corner: Floats, side_m: float) -> Ints:
    """Column and row of each patch that meets the site. Far-apart parcels cost nothing for the gap between them."""
    shapely.prepare(area)
    found = []
    for parcel in shapely.get_parts(area):
        first, last = np.floor((np.reshape(parcel.bounds, (2, 2)) - corner) / side_m).astype(np.int64)
        patches = first + np.indices(last - first + 1).reshape(2, -1).T
        low = corner + patches * side_m
        boxes = shapely.box(*low.T, *(low + side_m).T)
        found.append(patches[shapely.intersects(area, boxes)])
    return np.unique(np.vstack(found), axis=0)
