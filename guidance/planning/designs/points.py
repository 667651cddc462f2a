"""Point designs that need no model: at random, on lattices, and in groups.

Each scheme is a function of a `Plot` and a count, and returns that many points.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import shapely
from scipy.spatial import KDTree

from guidance.kriging.model import Model
from guidance.planning.notes import ImpossibleRequest, PlanNote
from guidance.site.grid import Grid
from guidance.util.arrays import Floats, axes_at, norms

_STEP_SCALES = np.r_[np.ones(30), 0.8 ** np.arange(30)]  # of the tries at a step that stays on the site

# Lattices are tried at these multiples of the ideal spacing, the nearest first, and at each with these shifts.
_SPACING_FACTORS = sorted(np.linspace(0.65, 1.35, 175), key=lambda factor: abs(factor - 1))
_HALF_CELL_SHIFTS = ((0, 0), (0.5, 0.5), (0, 0.5), (0.5, 0))
_POINTS_PER_SPARE = 200  # a lattice fits well if it has at most one point too many in this number
_LATTICES_COMPARED = 30  # of those that fit well
_MAX_PROBES = 3_000  # cells of the grid on which lattices are compared

_CLUSTER_POINTS = 5
_NESTED_STAGES = 3
_NESTED_FACTOR = 3.0


@dataclass(frozen=True, eq=False)
class Plot:
    """The ground that a point design is laid out on, with all else that a scheme may need."""

    area: shapely.Geometry  # where a point may be
    grid: Grid  # over the area
    model: Model
    prior: Floats  # the positions of the prior data
    rng: np.random.Generator
    angle_rad: float = 0.0  # of a lattice
    is_centred: bool = True  # or else a lattice begins at a random offset
    focus: Floats | None = None  # a further factor in each cell's weight; for a design by risk, what it is drawn by
    anneals: bool = True  # or else a second phase stops at its greedy design

    @property
    def weights(self) -> Floats:
        """The grid's weights times the focus, scaled to sum to 1."""
        weights = self.grid.weights if self.focus is None else self.grid.weights * self.focus
        normalised: Floats = weights / weights.sum()
        return normalised

    def uniform_points(self, count: int) -> Floats:
        """Points drawn uniformly over the area: through triangles, so that thin or far-apart parcels cost nothing."""
        triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(self.area))
        areas_m2 = shapely.area(triangles)
        corners = shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :-1]  # a ring repeats its first corner
        chosen = self.rng.choice(len(triangles), count, p=areas_m2 / areas_m2.sum())
        barycentric = self.rng.dirichlet(np.ones(3), count)
        points: Floats = np.einsum("ij,ijk->ik", barycentric, corners[chosen])
        return points

    def displaced(self, points: Floats, draw_steps: Callable[[int], Floats]) -> Floats:
        """Each point moved by a random step that keeps it on the site, or left where it is if none is found."""
        moved = points.copy()
        waiting = np.arange(len(points))
        for scale in _STEP_SCALES:
            candidates = points[waiting] + scale * draw_steps(len(waiting))
            is_inside = shapely.contains_xy(self.area, *candidates.T)
            moved[waiting[is_inside]] = candidates[is_inside]
            waiting = waiting[~is_inside]
        return moved

    def random_steps(self, count: int, length_m: float) -> Floats:
        """Vectors of one length, in uniformly random directions."""
        angles_rad = self.rng.uniform(0, 2 * math.pi, count)
        return np.column_stack([length_m * np.cos(angles_rad), length_m * np.sin(angles_rad)])


def grid(plot: Plot, count: int) -> Floats:
    """A square lattice."""
    return _on_lattice(plot, count, lambda cells: np.full(cells.shape, 0.5))


def triangular(plot: Plot, count: int) -> Floats:
    """A lattice of equilateral triangles: every other row is shifted by half a cell."""

    def offsets_in(cells: Floats) -> Floats:
        _, rows = cells.T
        return np.column_stack([rows % 2 * 0.5 + 0.25, np.full(len(cells), 0.5)])

    return _on_lattice(plot, count, offsets_in, row_height=math.sqrt(3) / 2)


def stratified(plot: Plot, count: int) -> Floats:
    """One point at random in each square of a lattice."""
    return _on_lattice(plot, count, lambda cells: plot.rng.random(cells.shape))


def unaligned(plot: Plot, count: int) -> Floats:
    """One point in each square of a lattice, at an offset in x that its row shares, and in y that its column does."""

    def offsets_in(cells: Floats) -> Floats:
        numbers = (cells - cells.min()).astype(np.int64)
        columns, rows = numbers.T
        x_by_row, y_by_column = plot.rng.random((numbers.max() + 1, 2)).T
        return np.column_stack([x_by_row[rows], y_by_column[columns]])

    return _on_lattice(plot, count, offsets_in)


def cluster(plot: Plot, count: int) -> Floats:
    """Groups of five points, each within a sixth of the usual distance between groups from a random centre."""
    groups = math.ceil(count / _CLUSTER_POINTS)
    radius_m = math.sqrt(plot.area.area / groups) / 6
    centres = plot.uniform_points(groups).repeat(_CLUSTER_POINTS, axis=0)

    def steps_in_disc(steps: int) -> Floats:
        return np.sqrt(plot.rng.random((steps, 1))) * plot.random_steps(steps, radius_m)

    return plot.displaced(centres[:count], steps_in_disc)


def nested(plot: Plot, count: int) -> Floats:
    """Stations on a grid. At each of three stages every point gets a partner, a third as far off as the last."""
    points = grid(plot, math.ceil(count / 2**_NESTED_STAGES))
    step_m = math.sqrt(plot.area.area / len(points))
    while len(points) < count:
        step_m /= _NESTED_FACTOR
        partners = plot.displaced(points, partial(plot.random_steps, length_m=step_m))
        points = np.vstack([points, partners])
    return points[:count]


def by_focus(plot: Plot, count: int) -> Floats:
    """Points in cells drawn in proportion to their focus, none twice if there are plenty (Miguel and others 2025)."""
    chances = plot.weights
    are_cells_scarce = bool(count > (chances > 0).sum() / 4)
    cells = plot.rng.choice(len(chances), count, replace=are_cells_scarce, p=chances)

    def steps_in_cell(steps: int) -> Floats:
        return plot.rng.uniform(-0.5, 0.5, (steps, 2)) * plot.grid.cell_m

    return plot.displaced(plot.grid.points[cells], steps_in_cell)


def onto_site(plot: Plot, points: Floats) -> Floats:
    """Move any point that is off the site to the centre of the nearest cell, in place, and return the points."""
    for index in np.flatnonzero(~shapely.contains_xy(plot.area, *points.T)):
        nearest = norms(plot.grid.points - points[index]).argmin()
        points[index] = plot.grid.points[nearest]
    return points


def _on_lattice(plot: Plot, count: int, offsets_in: Callable[[Floats], Floats], row_height: float = 1.0) -> Floats:
    """One point in each cell of a lattice, which is scaled so that `count` are on the site.

    `offsets_in` places a point in each cell of a unit lattice, given the cells' columns and rows. Of the spacings that
    put `count` on the site, or the fewest more, the one that leaves ground least far from a point is taken. Any points
    to spare go from the edge.
    """
    lattices = _candidate_lattices(plot, count, offsets_in, row_height)
    if not lattices:
        raise ImpossibleRequest("the site is too thin for a lattice; choose another scheme", PlanNote.DESIGN_IMPOSSIBLE)
    max_points = max(min(map(len, lattices)), (1 + 1 / _POINTS_PER_SPARE) * count)
    probes = plot.grid.points[:: len(plot.grid.points) // _MAX_PROBES + 1]

    def mean_squared_distance_m2(points: Floats) -> float:
        distances_m, _ = KDTree(points).query(probes)
        return float((distances_m**2).mean())

    best = min((points for points in lattices if len(points) <= max_points), key=mean_squared_distance_m2)
    innermost_first = np.argsort(-shapely.distance(plot.area.boundary, shapely.points(best)))
    kept: Floats = best[np.sort(innermost_first[:count])]
    return kept


def _candidate_lattices(
    plot: Plot, count: int, offsets_in: Callable[[Floats], Floats], row_height: float
) -> list[Floats]:
    """The points on the site, for each spacing and shift that is tried and that has at least `count` there."""
    axes = axes_at(plot.angle_rad)
    ideal_spacing_m = math.sqrt(plot.area.area / count / row_height)
    outline = shapely.get_coordinates(plot.area) @ axes
    middle = (outline.min(axis=0) + outline.max(axis=0)) / 2

    # Enough columns and rows, on each side of the middle, to span the site at the finest spacing.
    half_counts = np.ceil(np.ptp(outline, axis=0) / ideal_spacing_m / (1, row_height) * 0.8).astype(np.int64) + 2
    if half_counts.prod() > 100 * count + 100_000:
        raise ImpossibleRequest(
            "the site is too scattered for a lattice; design for each parcel by itself", PlanNote.DESIGN_IMPOSSIBLE
        )
    cells = (np.indices(2 * half_counts).reshape(2, -1).T - half_counts).astype(float)
    unit_points = cells + offsets_in(cells)
    if not plot.is_centred:
        unit_points += plot.rng.random(2)

    lattices = []
    for factor in _SPACING_FACTORS:
        for shift in _HALF_CELL_SHIFTS:
            points = ((unit_points + shift) * (1, row_height) * ideal_spacing_m * factor + middle) @ axes.T
            points = points[shapely.contains_xy(plot.area, *points.T)]
            if len(points) >= count:
                lattices.append(points)
        fitting_well = sum(_POINTS_PER_SPARE * (len(lattice) - count) <= count for lattice in lattices)
        if fitting_well >= _LATTICES_COMPARED:
            break
    return lattices
