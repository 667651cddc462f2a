"""The ground that lies furthest from any measurement."""

from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from guidance.site.grid import squares_over
from guidance.util.arrays import Floats, norms

_PROBES = 20_000
_LOCAL_GRID = np.indices((9, 9)).reshape(2, -1).T / 4 - 1  # 9 x 9 offsets from -1 to 1


class Void(NamedTuple):
    """A circle with its centre on the site and nothing measured inside it."""

    x_m: float
    y_m: float
    radius_m: float


def largest_voids(area: shapely.Geometry, measured: Floats, count: int) -> list[Void]:
    """Return up to `count` voids among the `measured` points, the largest first.

    The site and its boundary are probed on a lattice. Probes within two radii of a void are dropped, so that the
    voids lie well apart.
    """
    step_m = (area.area / _PROBES) ** 0.5
    tree = KDTree(measured)
    lattice = squares_over(area, np.array(area.bounds[:2]), step_m).centroids
    boundary = shapely.get_coordinates(area.segmentize(step_m / 2))
    probes = np.vstack([_within(area, lattice), boundary])
    radii_m, _ = tree.query(probes)
    voids: list[Void] = []
    while len(voids) < count and radii_m.max() > 0:
        centre = _furthest_nearby(area, tree, probes[radii_m.argmax()], step_m)
        radius_m, _ = tree.query(centre)
        voids.append(Void(centre[0], centre[1], float(radius_m)))
        radii_m[norms(probes - centre) <= 2 * max(radius_m, step_m)] = 0
    return sorted(voids, key=lambda void: -void.radius_m)


def _furthest_nearby(area: shapely.Geometry, measured: KDTree, centre: Floats, step_m: float) -> Floats:
    """Move a probe to the place near it that is furthest from any measurement, on two ever finer grids."""
    for half_width_m in (step_m, step_m / 4):
        candidates = np.vstack([centre, _within(area, centre + half_width_m * _LOCAL_GRID)])
        distances_m, _ = measured.query(candidates)
        centre = candidates[distances_m.argmax()]
    return centre


def _within(area: shapely.Geometry, points: Floats) -> Floats:
    inside: Floats = points[shapely.intersects_xy(area, *points.T)]
    return inside
