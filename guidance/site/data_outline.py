"""Draw a boundary round the places where readings were taken."""

import numpy as np
import shapely
from scipy.spatial import Delaunay

from guidance.util.arrays import Floats, norms

_BRIDGED_GAPS = 5  # ground between the data belongs to the site where it is no wider than so many gaps
_MOST_CELLS_ACROSS = 200
_WIDEST_LINE_SHARE = 0.05  # of its length: the strip round data that lies along one line
_LEAST_MARGIN_M = 0.5


def outline_round(points: Floats, gap_m: float | None) -> list[shapely.Polygon]:
    """The parcels that the points cover, with a margin of half a gap and no holes.

    `gap_m` is the usual width of the ground between them; None if they lie along one straight line.
    """
    extent_m = float(np.ptp(points, axis=0).max())
    if gap_m is None:
        margin_m = max(_WIDEST_LINE_SHARE * extent_m, _LEAST_MARGIN_M)
        return [shapely.multipoints(points).convex_hull.buffer(margin_m, cap_style="square", join_style="mitre")]

    cell_m = max(gap_m / 2, extent_m / _MOST_CELLS_ACROSS)
    _, one_of_each = np.unique(np.floor(points / cell_m), axis=0, return_index=True)
    places = points[one_of_each]
    corners = places[Delaunay(places - places[0], qhull_options="QJ").simplices] if len(places) > 3 else places[None]
    longest_m = norms((corners - np.roll(corners, 1, axis=1)).reshape(-1, 2)).reshape(len(corners), -1).max(axis=1)
    covered = shapely.convex_hull(shapely.multipoints(corners[longest_m <= _BRIDGED_GAPS * 2 * cell_m]))
    ground = shapely.union_all(covered) if len(covered) else shapely.multipoints(places).convex_hull
    widened = ground.buffer(max(1.5 * cell_m, _LEAST_MARGIN_M), join_style="mitre", mitre_limit=1.5)
    filled = shapely.union_all([shapely.Polygon(part.exterior) for part in shapely.get_parts(widened)])
    return list(shapely.get_parts(filled.simplify(cell_m / 3)))
