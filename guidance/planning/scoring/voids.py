"""The ground that lies furthest from any measurement."""

from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from guidance.site.grid import squares_over
from guidance.util.arrays import Floats, norms

_PROBES = 20_000
_CLOSER = np.indices((9, 9)).reshape(2, -1).T / 4 - 1


class Void(NamedTuple):
    """A circle with its centre on the site and nothing measured inside it."""

    x_m: float
    y_m: float
    radius_m: float


def largest_voids(area: shapely.Geometry, measured: Floats, count: int) -> list[Void]:
    """The largest first, and well apart."""
    step_m, tree = (area.area / _PROBES) ** 0.5, KDTree(measured)
    inner = squares_over(area, np.array(area.bounds[:2]), step_m).centroids
    probes = np.vstack(
        [inner[shapely.intersects_xy(area, *inner.T)], shapely.get_coordinates(area.segmentize(step_m / 2))]
    )
    radii_m, voids = tree.query(probes)[0], list[Void]()
    while len(voids) < count and radii_m.max() > 0:
        centre = probes[radii_m.argmax()]
        for reach_m in (step_m, step_m / 4):
            near = centre + reach_m * _CLOSER
            near = np.vstack([centre, near[shapely.intersects_xy(area, *near.T)]])
            centre = near[tree.query(near)[0].argmax()]
        voids.append(Void(centre[0], centre[1], float(tree.query(centre)[0])))
        radii_m[norms(probes - centre) <= 2 * max(voids[-1].radius_m, step_m)] = 0
    return sorted(voids, key=lambda void: -void.radius_m)
