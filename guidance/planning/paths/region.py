"""Turn-limited path finding inside one polygon."""

import math
from functools import cached_property
from itertools import pairwise

import numpy as np
import shapely

from guidance.planning.paths import geometry
from guidance.planning.route import Pose
from guidance.util.arrays import Bools, Floats, norms

MAX_EDGES = 1_500
_ROADMAP_SIZES = (48, 160, 600)  # the few poses nearest the straight line usually do, and are much quicker to search
_ABOUT_TURN_RADII = 7.4  # the length of a path that comes back to its start facing the other way: 7 pi / 3, rounded up
_MAX_SWING_RADII = 4  # no Dubins path swings out further than this from its ends


def shrunk(area: shapely.Geometry, by_m: float) -> shapely.Geometry:
    """Return `area` less at least `by_m` all round, simplified until it has few enough edges to plan on."""
    tolerance_m = by_m / 4
    while True:
        smaller = area.buffer(-by_m - 1.3 * tolerance_m, quad_segs=3).simplify(tolerance_m)
        if shapely.get_num_coordinates(smaller) <= MAX_EDGES or tolerance_m > math.sqrt(area.area) / 100:
            return smaller
        tolerance_m *= 2


class Region:
    """A polygon, holes and all, in which to find paths that turn no tighter than `radius_m`.

    `edges` is its outline in the form that `geometry` takes.
    """

    def __init__(self, area: shapely.Geometry, radius_m: float) -> None:
        self.area = area
        self.radius_m = radius_m
        shapely.prepare(area)
        self.edges = np.vstack([np.empty((0, 4)), *(np.hstack([ring[:-1], ring[1:]]) for ring in _rings(area))])
        self._buffer = geometry.link_buffer()

    def contains(self, pose: Pose) -> bool:
        """Return whether the pose's position is strictly inside the region."""
        return bool(shapely.contains_xy(self.area, pose.x_m, pose.y_m))

    def clearance_m(self, points: Floats) -> Floats:
        """Return each point's distance from the outline, negative outside the region."""
        return geometry.clearances(np.ascontiguousarray(points), self.edges)[:, geometry.CLEARANCE]

    def can_circle(self, points: Floats, angles_rad: Floats) -> Bools:
        """Return whether a vehicle at each pose could circle for ever, to left or right. If so, it is not trapped."""
        left = self.radius_m * np.column_stack([-np.sin(angles_rad), np.cos(angles_rad)])
        return np.maximum(self.clearance_m(points + left), self.clearance_m(points - left)) > self.radius_m

    def link(self, start: Pose, goal: Pose, max_m: float = math.inf) -> Floats | None:
        """Return the points of a short drivable path between two poses, or None if none under `max_m` is found.

        Both poses must be in the region. A single Dubins path is used if it is clear and makes no needless loop;
        otherwise the roadmap is searched.
        """
        start_row, goal_row = np.array([start, goal])
        length_m, count = geometry.direct_link(start_row, goal_row, self.radius_m, self.edges, max_m, self._buffer)
        if count and length_m <= math.dist(start[:2], goal[:2]) + _ABOUT_TURN_RADII * self.radius_m + 1e-6:
            return self._buffer[:count].copy()
        return self._link_by_roadmap(start_row, goal_row, max_m)

    def _link_by_roadmap(self, start: Floats, goal: Floats, max_m: float) -> Floats | None:
        """Search ever more of the roadmap, beginning with the poses that are least out of the way."""
        roadmap = self._roadmap
        roadmap = roadmap[np.argsort(norms(roadmap - start) + norms(roadmap - goal))]
        for size in _ROADMAP_SIZES:
            poses = np.vstack([start, roadmap[:size], goal])
            predecessors = geometry.search_roadmap(poses, self.radius_m, self._edges_near(poses), max_m, self._buffer)
            if predecessors[-1] != geometry.NO_PREDECESSOR:
                backwards = [len(poses) - 1]
                while backwards[-1] != 0:
                    backwards.append(int(predecessors[backwards[-1]]))
                return self._trace(poses[backwards[::-1]])
            if len(roadmap) <= size:
                break
        return None

    def _edges_near(self, poses: Floats) -> Floats:
        """Return the edges that a link between two of the poses could meet."""
        swing_m = _MAX_SWING_RADII * self.radius_m
        low = poses[:, :2].min(axis=0) - swing_m
        high = poses[:, :2].max(axis=0) + swing_m
        starts, ends = np.hsplit(self.edges, 2)
        is_near = ((np.maximum(starts, ends) >= low) & (np.minimum(starts, ends) <= high)).all(axis=1)
        near: Floats = self.edges[is_near]
        return near

    def _trace(self, poses: Floats) -> Floats:
        """Return the points of the direct links from each pose to the next."""
        pieces = [poses[:1, :2]]
        for start, goal in pairwise(poses):
            _, count = geometry.direct_link(start, goal, self.radius_m, self.edges, math.inf, self._buffer)
            pieces.append(self._buffer[1:count].copy())
        return np.vstack(pieces)

    @cached_property
    def _roadmap(self) -> Floats:
        """Poses that skirt each corner jutting into the region, close in and a turn's width out, in both directions."""
        near_m = max(self.radius_m / 50, math.sqrt(self.area.area) * 1e-6)
        closest = _corner_poses(self.area.buffer(-near_m, join_style="mitre", mitre_limit=2), only_jutting=True)
        if not self.radius_m:  # a vehicle that turns on the spot may pass in any direction
            return np.column_stack([closest[:, :2], np.full(len(closest), math.nan)])
        layers = [closest]
        for inset_m in (self.radius_m / 3, self.radius_m * 1.5):
            inner = self.area.buffer(-inset_m, quad_segs=2).simplify(inset_m / 2)
            layers.append(_corner_poses(inner, only_jutting=inset_m < self.radius_m))
        one_way = np.vstack(layers)
        return np.vstack([one_way, one_way + np.array([0, 0, math.pi])])


def _rings(area: shapely.Geometry) -> list[Floats]:
    """Return the outline as closed rings, each with the area on its left."""
    oriented = shapely.orient_polygons(shapely.remove_repeated_points(area))
    return [shapely.get_coordinates(ring) for ring in shapely.get_rings(shapely.get_parts(oriented))]


def _corner_poses(area: shapely.Geometry, only_jutting: bool) -> Floats:
    """Return a pose at each corner, or each that juts into the area, pointing midway between its two edges."""
    poses = [np.empty((0, 3))]
    for ring in _rings(area):
        steps = np.diff(ring, axis=0)
        after_rad = np.arctan2(steps[:, 1], steps[:, 0])
        bends_rad = (after_rad - np.roll(after_rad, 1) + math.pi) % (2 * math.pi) - math.pi
        corners = np.column_stack([ring[:-1], after_rad - bends_rad / 2])
        poses.append(corners[bends_rad < 0] if only_jutting else corners)
    return np.vstack(poses)
