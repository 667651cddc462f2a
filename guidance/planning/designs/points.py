"""Point designs that need no model: by chance, on lattices, and in groups."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import shapely
from scipy.spatial import KDTree

from guidance.kriging.model import Model
from guidance.planning.notes import ImpossibleRequest
from guidance.site.grid import Grid
from guidance.util.arrays import Floats, axes_at, norms

_LATTICES_COMPARED = 30
_CLUSTER_POINTS, _NESTED_STAGES, _NESTED_FACTOR = 5, 3, 3.0


@dataclass(frozen=True, eq=False)
class Plot:
    """What a point design is laid out on."""

    area: shapely.Geometry  # where a point may be
    grid: Grid  # over it
    model: Model
    earlier: Floats
    rng: np.random.Generator
    angle_rad: float = 0.0  # of a lattice
    is_centred: bool = True  # or else a lattice begins at a random offset
    focus: Floats | None = None  # of each cell, besides its weight; for a design by risk, what it is drawn by
    anneals: bool = True

    @property
    def weights(self) -> Floats:
        weights = self.grid.weights * (1 if self.focus is None else self.focus)
        shares: Floats = weights / weights.sum()
        return shares

    def anywhere(self, count: int) -> Floats:
        """Uniformly, through triangles, so that thin or far-apart parcels cost nothing."""
        triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(self.area))
        areas_m2, corners = shapely.area(triangles), shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3]
        chosen = corners[self.rng.choice(len(triangles), count, p=areas_m2 / areas_m2.sum())]
        places: Floats = np.einsum("ij,ijk->ik", self.rng.dirichlet(np.ones(3), count), chosen)
        return places

    def near(self, places: Floats, steps: Callable[[int], Floats]) -> Floats:
        """Each place moved by a random step that keeps it on the site, if one is found."""
        moved, waiting = places.copy(), np.arange(len(places))
        for shrinking in np.r_[np.ones(30), 0.8 ** np.arange(30)]:
            tries = places[waiting] + shrinking * steps(len(waiting))
            is_inside = shapely.contains_xy(self.area, *tries.T)
            moved[waiting[is_inside]], waiting = tries[is_inside], waiting[~is_inside]
        return moved

    def steps(self, count: int, length_m: float) -> Floats:
        angles_rad = self.rng.uniform(0, 2 * math.pi, count)
        return np.column_stack([length_m * np.cos(angles_rad), length_m * np.sin(angles_rad)])


def _on_lattice(plot: Plot, count: int, within: Callable[[Floats], Floats], row_height: float = 1.0) -> Floats:
    """`within` places a point in each cell of a unit lattice, given the cells' columns and rows.

    Of the spacings that put `count` on the site, or the fewest more, the one that leaves ground least far from a point
    is taken. Any points to spare go from the edge.
    """
    turn, ideal_m = axes_at(plot.angle_rad), math.sqrt(plot.area.area / count / row_height)
    outline = shapely.get_coordinates(plot.area) @ turn
    middle, found = (outline.min(axis=0) + outline.max(axis=0)) / 2, list[Floats]()
    reach = np.ceil(np.ptp(outline, axis=0) / ideal_m / (1, row_height) * 0.8).astype(np.int64) + 2
    if reach.prod() > 100 * count + 100_000:
        raise ImpossibleRequest("the site is too scattered for a lattice; design for each parcel by itself")
    cells = (np.indices(2 * reach).reshape(2, -1).T - reach).astype(float)
    units, shift = cells + within(cells), np.zeros(2) if plot.is_centred else plot.rng.random(2)
    for factor in sorted(np.linspace(0.65, 1.35, 175), key=lambda it: abs(it - 1)):
        for half in ((0, 0), (0.5, 0.5), (0, 0.5), (0.5, 0)):
            points = ((units + shift + half) * (1, row_height) * ideal_m * factor + middle) @ turn.T
            points = points[shapely.contains_xy(plot.area, *points.T)]
            if len(points) >= count:
                found.append(points)
        if sum(200 * (len(it) - count) <= count for it in found) >= _LATTICES_COMPARED:
            break
    if not found:
        raise ImpossibleRequest("the site is too thin for a lattice; choose another scheme")
    fewest, probes = max(min(map(len, found)), 1.005 * count), plot.grid.points[:: len(plot.grid.points) // 3_000 + 1]
    best = min((it for it in found if len(it) <= fewest), key=lambda it: (KDTree(it).query(probes)[0] ** 2).mean())
    kept: Floats = best[np.sort(np.argsort(-shapely.distance(plot.area.boundary, shapely.points(best)))[:count])]
    return kept


def grid(plot: Plot, count: int) -> Floats:
    return _on_lattice(plot, count, lambda cells: 0 * cells + 0.5)


def triangular(plot: Plot, count: int) -> Floats:
    return _on_lattice(plot, count, lambda cells: cells[:, ::-1] % 2 * (0.5, 0) + (0.25, 0.5), math.sqrt(3) / 2)


def stratified(plot: Plot, count: int) -> Floats:
    return _on_lattice(plot, count, lambda cells: plot.rng.random(cells.shape))


def unaligned(plot: Plot, count: int) -> Floats:
    """Each row has its own offset along the rows, and each column its own along the columns."""

    def within(cells: Floats) -> Floats:
        numbers = (cells - cells.min()).astype(np.int64)
        offsets = plot.rng.random((numbers.max() + 1, 2))
        return np.column_stack([offsets[numbers[:, 1], 0], offsets[numbers[:, 0], 1]])

    return _on_lattice(plot, count, within)


def cluster(plot: Plot, count: int) -> Floats:
    """Groups of five, each within a sixth of the usual distance between groups."""
    groups = math.ceil(count / _CLUSTER_POINTS)
    radius_m, centres = math.sqrt(plot.area.area / groups) / 6, plot.anywhere(groups).repeat(_CLUSTER_POINTS, axis=0)
    return plot.near(centres[:count], lambda n: np.sqrt(plot.rng.random((n, 1))) * plot.steps(n, radius_m))


def nested(plot: Plot, count: int) -> Floats:
    """Stations on a grid. At each of three stages every point gets a partner, a third as far off as the last."""
    points = grid(plot, math.ceil(count / 2**_NESTED_STAGES))
    step_m = math.sqrt(plot.area.area / len(points))
    while len(points) < count:
        step_m /= _NESTED_FACTOR
        points = np.vstack([points, plot.near(points, partial(plot.steps, length_m=step_m))])
    return points[:count]


def by_focus(plot: Plot, count: int) -> Floats:
    """Cells drawn in proportion to their focus, none twice while there are enough (Miguel and others 2025)."""
    chances = plot.weights
    cells = plot.rng.choice(len(chances), count, replace=bool(count > (chances > 0).sum() / 4), p=chances)
    return plot.near(plot.grid.points[cells], lambda n: plot.rng.uniform(-0.5, 0.5, (n, 2)) * plot.grid.cell_m)


def onto_site(plot: Plot, points: Floats) -> Floats:
    """Any that is off the site goes to the nearest cell."""
    for at in np.flatnonzero(~shapely.contains_xy(plot.area, *points.T)):
        points[at] = plot.grid.points[norms(plot.grid.points - points[at]).argmin()]
    return points
