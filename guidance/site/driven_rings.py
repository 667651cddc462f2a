"""Mend a ring that was recorded by driving or walking round it, and so crosses itself. All is in metres.

The ring cuts the plane into faces, and goes round each a whole number of times. Ground that it goes round once is
inside. A face that it goes round backwards or twice must be a sliver or a small loop; a large one is an error, because
the corners may be out of order.
"""

import bisect
from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from guidance.util.arrays import Floats, Ints, norms

_MIN_POINTS = 5  # a ring of four that crosses itself has two corners swapped
_SPECK_M2 = 5.0  # a face this small is GPS noise, however small the ring
_SLIVER_WIDTH_M = 4.0
_LOOP_ACROSS_M = 40.0  # what a vehicle needs to turn round

# The most that faces may take of the ring's area. One with few corners could be a drawing's mistake, so it gets less.
_DRIVEN_FACE_CORNERS = 8
_DRIVEN_FACE_SHARE = 0.05
_DRAWN_SLIVER_SHARE = 0.02
_DRAWN_LOOP_SHARE = 0.005
_TOTAL_SHARE = 0.15

# A ring of few points may have been typed. Two corners swapped in it leave a triangle that is neither small nor slim.
_TYPED_POINTS = 20
_SMALL_TRIANGLE_SHARE = 0.1  # its longest side, over the side of a square with the ring's area
_SLIM_TRIANGLE_SHARE = 0.1  # its height, over its longest side
_SLIM_TRIANGLE_M = 1.5  # and its height

_SAME_PASS_M = 8.0  # two passes this close are along one edge
_MAX_SAMPLES = 100_000  # of a path, in the search for a second pass
_THINNINGS_M = (0.0, 1.0, 2.0, 4.0)  # tried in turn, where a receiver that stood still has left many crossings
_MAX_CROSSINGS = 5_000
_BATCH = 64  # of geometries in one query, which bounds its memory


class CrossedRing(ValueError):
    """A ring has no area, or crosses itself by more than driving explains."""

    def __init__(self, near: Floats | None = None) -> None:
        """`near` is a point of the part that is at fault, if one can be singled out."""
        super().__init__()
        self.near = near


class MendedRing(NamedTuple):
    """What a ring encloses, and what was done to find that."""

    ground: shapely.Geometry  # with a hole where the ring went in and round an obstacle
    enclosed: shapely.Geometry  # every face, with no hole and no loop left out
    slivers: list[shapely.Polygon]  # and small loops, the largest first
    overshoot_m: float = 0.0  # the length of a second pass that was cut off


def mend_ring(points: Floats) -> MendedRing:
    """Mend a ring, closed or not, that is not a valid polygon as it stands. Raises CrossedRing."""
    path = points[np.append(True, np.diff(points, axis=0).any(axis=1))]
    if (path[0] == path[-1]).all():
        path = path[:-1]
    if len(path) < _MIN_POINTS:
        raise CrossedRing
    path = _thinned(path)
    try:
        return _without_slivers(path)
    except CrossedRing:
        lap = _first_lap(path)
        if not _MIN_POINTS - 1 <= len(lap) < len(path):
            raise
    return _without_slivers(lap)._replace(overshoot_m=float(_along_m(path)[-1] - _along_m(lap)[-1]))


def _without_slivers(path: Floats) -> MendedRing:
    faces = _faces(path)
    if not len(faces):
        raise CrossedRing
    areas_m2 = shapely.area(faces)
    turns = _winding_numbers(path, faces)
    if turns @ areas_m2 < 0:
        turns = -turns
    whole_m2 = float(areas_m2[turns > 0].sum())
    is_minor = np.array([_is_minor(face, whole_m2) for face in faces])
    if len(path) <= _TYPED_POINTS:
        is_minor &= [not _could_be_swapped_corners(face, whole_m2) for face in faces]

    is_stray = (turns < 0) | (turns > 1)
    at_fault = is_stray if areas_m2[is_stray].sum() > _TOTAL_SHARE * whole_m2 else is_stray & ~is_minor
    if at_fault.any():
        worst = faces[at_fault][areas_m2[at_fault].argmax()]
        raise CrossedRing(shapely.get_coordinates(worst.representative_point())[0])

    is_gap = np.array([turn == 0 and _is_thin(face) for turn, face in zip(turns, faces, strict=True)]) & is_minor
    parts = shapely.get_parts(shapely.union_all(faces[(turns > 0) | is_gap]))
    is_kept = np.array([not _is_minor(part, whole_m2) for part in parts], dtype=bool)
    if not is_kept.any():
        raise CrossedRing
    slivers = sorted(faces[is_stray | is_gap], key=lambda face: -face.area)
    return MendedRing(
        shapely.union_all([_without_specks(part) for part in parts[is_kept]]), shapely.union_all(faces), slivers
    )


def _is_minor(face: shapely.Polygon, whole_m2: float) -> bool:
    """Whether a face is a sliver or a small loop, beside a ring of that area."""
    if face.area <= min(_SPECK_M2, _TOTAL_SHARE * whole_m2):
        return True
    is_driven = len(face.exterior.coords) > _DRIVEN_FACE_CORNERS
    if face.area > (_DRIVEN_FACE_SHARE if is_driven else _DRAWN_SLIVER_SHARE) * whole_m2:
        return False
    if _is_thin(face):
        return True
    is_small = 2 * shapely.minimum_bounding_radius(face) <= _LOOP_ACROSS_M
    return bool(is_small and (is_driven or face.area <= _DRAWN_LOOP_SHARE * whole_m2))


def _could_be_swapped_corners(face: shapely.Polygon, whole_m2: float) -> bool:
    sides_m = norms(np.diff(shapely.get_coordinates(face.exterior), axis=0))
    is_small = sides_m.max() <= _SMALL_TRIANGLE_SHARE * np.sqrt(whole_m2)
    is_slim = 2 * face.area / sides_m.max() <= min(_SLIM_TRIANGLE_SHARE * sides_m.max(), _SLIM_TRIANGLE_M)
    return len(sides_m) == 3 and not (is_small or is_slim)


def _without_specks(part: shapely.Polygon) -> shapely.Polygon:
    return shapely.Polygon(part.exterior, [hole for hole in part.interiors if shapely.Polygon(hole).area > _SPECK_M2])


def _is_thin(face: shapely.Polygon) -> bool:
    return bool(face.area <= _SPECK_M2 or face.buffer(-_SLIVER_WIDTH_M / 2).is_empty)


def _legs(path: Floats) -> Floats:
    """The two ends of each leg, the one that closes the ring included."""
    return np.stack([path, np.roll(path, -1, axis=0)], axis=1)


def _faces(path: Floats) -> shapely.Geometry:
    """An array of the polygons that the closed path cuts the plane into."""
    pieces = shapely.union_all([shapely.LineString(np.vstack([path, path[:1]]))])
    return shapely.get_parts(shapely.polygonize(shapely.get_parts(pieces)))


def _winding_numbers(path: Floats, faces: shapely.Geometry) -> Ints:
    """How often the path goes anticlockwise round each face: the signed count of legs that cross a ray to the east."""
    legs = _legs(path)
    inside = shapely.get_coordinates(shapely.point_on_surface(faces))
    far = np.column_stack([np.full(len(inside), path[:, 0].max() + 1), inside[:, 1]])
    ray, leg = shapely.STRtree(shapely.linestrings(legs)).query(shapely.linestrings(np.stack([inside, far], axis=1)))
    (start_x, start_y), (end_x, end_y) = (legs[leg] - inside[ray, None]).transpose(1, 2, 0)
    upwards = (end_y > 0).astype(int) - (start_y > 0)
    is_to_the_east = upwards * (start_x * end_y - start_y * end_x) > 0
    return np.bincount(ray, upwards * is_to_the_east, len(faces)).astype(np.int64)


def _thinned(path: Floats) -> Floats:
    """The path with no more points left out than brings its crossings within the limit. Raises CrossedRing."""
    for spacing_m in _THINNINGS_M:
        thinned: Floats = shapely.get_coordinates(shapely.remove_repeated_points(shapely.LineString(path), spacing_m))
        if len(thinned) >= _MIN_POINTS and not _has_too_many_crossings(thinned):
            return thinned
    raise CrossedRing


def _has_too_many_crossings(path: Floats) -> bool:
    legs = shapely.linestrings(_legs(path))
    tree = shapely.STRtree(legs)
    crossings = 0.0
    for first in range(0, len(legs), _BATCH):
        batch = legs[first : first + _BATCH]
        meetings = tree.query(batch, "intersects").shape[1]
        crossings += (meetings - 3 * len(batch)) / 2  # each leg meets itself and its two neighbours
        if crossings > _MAX_CROSSINGS:
            return True
    return False


def _first_lap(path: Floats) -> Floats:
    """The path up to where all that is left of it follows an earlier pass."""
    along_m = _along_m(path)
    enclosed = shapely.union_all(_faces(path))
    if enclosed.is_empty:
        return path
    width_m = 2 * shapely.maximum_inscribed_circle(enclosed).length
    # The two sides of a narrow ring must not be taken for one, nor the neighbouring corners of a typed one.
    within_m = min(_SAME_PASS_M, width_m / (4 if len(path) > _TYPED_POINTS else 12))
    step_m = max(within_m / 4, along_m[-1] / _MAX_SAMPLES)
    stations_m = np.union1d(along_m, np.arange(0, along_m[-1], step_m))
    samples = np.column_stack([np.interp(stations_m, along_m, axis) for axis in path.T])

    def is_repeated_after(index: int) -> bool:
        earlier, later = np.split(samples, [np.searchsorted(stations_m, along_m[index]) + 1])
        distances_m, _ = KDTree(earlier).query(later, distance_upper_bound=within_m)
        return bool(np.isfinite(distances_m).all())

    first = bisect.bisect_left(range(len(path) - 1), True, key=is_repeated_after)
    # That is still short of the start by up to `within_m`, so go on to the nearest point.
    beyond = np.searchsorted(along_m, along_m[first] + 2 * within_m, side="right")
    return path[: first + int(norms(path[first:beyond] - path[0]).argmin()) + 1]


def _along_m(path: Floats) -> Floats:
    return np.append(0, np.cumsum(norms(np.diff(path, axis=0))))
