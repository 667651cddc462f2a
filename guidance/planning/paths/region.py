"""Ground that a vehicle of a given turn radius can find its way across."""

import math
from functools import cached_property
from itertools import pairwise

import numpy as np
import shapely

from guidance.planning.paths import geometry
from guidance.planning.route import Pose
from guidance.util.arrays import Bools, Floats, norms

MAX_EDGES = 1_500
_WAYPOST_COUNTS = (48, 160, 600)  # the few nearest the straight line usually do, and are much quicker to search


def shrunk(area: shapely.Geometry, by_m: float) -> shapely.Geometry:
    """`area` less at least `by_m` all round, with few enough edges to plan on."""
    tolerance_m = by_m / 4
    while True:
        smaller = area.buffer(-by_m - 1.3 * tolerance_m, quad_segs=3).simplify(tolerance_m)
        if shapely.get_num_coordinates(smaller) <= MAX_EDGES or tolerance_m > math.sqrt(area.area) / 100:
            return smaller
        tolerance_m *= 2


class Region:
    def __init__(self, area: shapely.Geometry, radius_m: float) -> None:
        self.area, self.radius_m = area, radius_m
        shapely.prepare(area)
        self.edges = np.vstack([np.empty((0, 4)), *(np.hstack([ring[:-1], ring[1:]]) for ring in _rings(area))])
        self._buffer = geometry.link_buffer()

    def contains(self, pose: Pose) -> bool:
        return bool(shapely.contains_xy(self.area, pose.x_m, pose.y_m))

    def clearance_m(self, points: Floats) -> Floats:
        return geometry.clearances(np.ascontiguousarray(points), self.edges)[:, 0]

    def can_circle(self, points: Floats, angles_rad: Floats) -> Bools:
        """Whether a vehicle at each pose could circle to the left or the right for ever. If so, it is not trapped."""
        left = self.radius_m * np.column_stack([-np.sin(angles_rad), np.cos(angles_rad)])
        return np.maximum(self.clearance_m(points + left), self.clearance_m(points - left)) > self.radius_m

    def link(self, start: Pose, goal: Pose, most_m: float = math.inf) -> Floats | None:
        """A short drivable path between two poses that are both in the space, if one under `most_m` is found."""
        ends = np.array([start, goal])
        length_m, count = geometry.clear_link(ends[0], ends[1], self.radius_m, self.edges, most_m, self._buffer)
        if count and length_m <= math.dist(start[:2], goal[:2]) + 7.4 * self.radius_m + 1e-6:  # a turn on the spot
            return self._buffer[:count].copy()
        posts = self._wayposts
        posts = posts[np.argsort(norms(posts - ends[0]) + norms(posts - ends[1]))]
        for most_posts in _WAYPOST_COUNTS:
            poses = np.vstack([ends[0], posts[:most_posts], ends[1]])
            before = geometry.search_links(poses, self.radius_m, self._edges_near(poses), most_m, self._buffer)
            if before[-1] >= 0:
                pipeline = [len(poses) - 1]
                while pipeline[-1]:
                    pipeline.append(int(before[pipeline[-1]]))
                return self._trace(poses[pipeline[::-1]])
            if len(posts) <= most_posts:
                break
        return None

    def _edges_near(self, poses: Floats) -> Floats:
        """Those that a link between two of the poses could meet: none swings out by more than four radii."""
        low, high = poses[:, :2].min(axis=0) - 4 * self.radius_m, poses[:, :2].max(axis=0) + 4 * self.radius_m
        first, second = self.edges[:, :2], self.edges[:, 2:]
        near: Floats = self.edges[
            ((np.maximum(first, second) >= low) & (np.minimum(first, second) <= high)).all(axis=1)
        ]
        return near

    def _trace(self, poses: Floats) -> Floats:
        pieces = [poses[:1, :2]]
        for start, goal in pairwise(poses):
            count = geometry.clear_link(start, goal, self.radius_m, self.edges, math.inf, self._buffer)[1]
            pieces.append(self._buffer[1:count].copy())
        return np.vstack(pieces)

    @cached_property
    def _wayposts(self) -> Floats:
        """Poses that skirt each corner jutting into the space, close in and a turn's width out, in both directions."""
        near_m = max(self.radius_m / 50, math.sqrt(self.area.area) * 1e-6)
        posts = [_corners(self.area.buffer(-near_m, join_style="mitre", mitre_limit=2), only_jutting=True)]
        if not self.radius_m:
            return np.column_stack([posts[0][:, :2], np.full(len(posts[0]), math.nan)])
        for inset_m in (self.radius_m / 3, self.radius_m * 1.5):
            inner = self.area.buffer(-inset_m, quad_segs=2).simplify(inset_m / 2)
            posts.append(_corners(inner, only_jutting=inset_m < self.radius_m))
        return np.vstack([*posts, np.vstack(posts) + np.array([0, 0, math.pi])])


def _rings(area: shapely.Geometry) -> list[Floats]:
    """Closed rings, each with the area on its left."""
    tidy = shapely.orient_polygons(shapely.remove_repeated_points(area))
    return [shapely.get_coordinates(ring) for ring in shapely.get_rings(shapely.get_parts(tidy))]


def _corners(area: shapely.Geometry, only_jutting: bool) -> Floats:
    """A pose at each corner, pointing midway between its two edges."""
    poses = [np.empty((0, 3))]
    for ring in _rings(area):
        steps = np.diff(ring, axis=0)
        after = np.arctan2(steps[:, 1], steps[:, 0])
        bend = (after - np.roll(after, 1) + math.pi) % (2 * math.pi) - math.pi
        poses.append(np.column_stack([ring[:-1], after - bend / 2])[(bend < 0) | (not only_jutting)])
    return np.vstack(poses)
