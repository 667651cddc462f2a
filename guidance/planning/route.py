"""Poses and routes, in the site's metric frame. Angles are anticlockwise from the x axis."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely

from guidance.util.arrays import Bools, Floats, Ints, norms

# The kinds of segment. Journals store these values, so they must not change.
FREE = 0  # surveys, and may have any drivable shape
LINE = 1  # surveys along a straight line
TRANSIT = 2  # only gets somewhere: no other kind may leave the regions that routes are planned in

SAME_PLACE_M = 1e-6
_MIN_BEND_RAD = 1e-3  # a smaller change of direction does not end a straight


class Pose(NamedTuple):
    """A position and a direction of travel. A NaN angle means any direction."""

    x_m: float
    y_m: float
    angle_rad: float = math.nan

    @property
    def point(self) -> Floats:
        """The position as an array, [x, y]."""
        return np.array([self.x_m, self.y_m])

    @property
    def is_directed(self) -> bool:
        """Whether the direction is given."""
        return not math.isnan(self.angle_rad)

    def ahead(self, distance_m: float) -> "Pose":
        """Return the pose `distance_m` straight ahead, or behind if that is negative."""
        x_m, y_m, angle_rad = self
        return Pose(x_m + distance_m * math.cos(angle_rad), y_m + distance_m * math.sin(angle_rad), angle_rad)


@dataclass(frozen=True, eq=False)
class Route:
    """An immutable polyline, dense enough to show its turns, with a kind for each segment.

    A place on a route is given by its distance from the start. A single point is a route of no length.
    """

    points: Floats  # (n, 2): at least one, and no two neighbours in the same place
    kinds: Ints  # (n - 1,): FREE, LINE or TRANSIT

    @classmethod
    def through(cls, points: Floats, kinds: int | Ints = FREE) -> "Route":
        """Make a route from points, dropping repeats. `kinds` is one kind for all segments, or one for each."""
        has_length = norms(np.diff(points, axis=0)) > SAME_PLACE_M
        return cls(points[np.r_[True, has_length]], np.broadcast_to(kinds, len(has_length))[has_length])

    @classmethod
    def join(cls, parts: Iterable["Route"]) -> "Route":
        """Concatenate routes, each of which begins where the one before it ends."""
        first, *rest = parts
        points = np.vstack([first.points, *(part.points[1:] for part in rest)])
        return cls(points, np.concatenate([first.kinds, *(part.kinds for part in rest)]))

    @cached_property
    def along_m(self) -> Floats:
        """The distance from the start to each point."""
        return np.concatenate([[0.0], np.cumsum(norms(np.diff(self.points, axis=0)))])

    @cached_property
    def angles_rad(self) -> Floats:
        """The direction of each segment, unwrapped so that there are no jumps of a whole turn."""
        steps = np.diff(self.points, axis=0)
        return np.unwrap(np.arctan2(steps[:, 1], steps[:, 0]))

    @property
    def length_m(self) -> float:
        """The distance from the start to the end."""
        return float(self.along_m[-1])

    @property
    def turning_rad(self) -> float:
        """The total angle turned, counting left and right alike."""
        return float(np.abs(np.diff(self.angles_rad)).sum())

    @property
    def line(self) -> shapely.Geometry:
        """The route as a shapely LineString, or as a Point if it has no length."""
        return shapely.linestrings(self.points) if len(self.points) > 1 else shapely.Point(self.points[0])

    def at(self, along_m: Floats) -> Floats:
        """Return the point at each distance. A distance beyond an end gives that end."""
        return np.column_stack([np.interp(along_m, self.along_m, axis) for axis in self.points.T])

    def segment_at(self, along_m: float) -> int:
        """Return the index of the segment at a distance: at a vertex the later one, and beyond an end the nearest."""
        return min(max(int(self.along_m.searchsorted(along_m, "right")) - 1, 0), len(self.kinds) - 1)

    def pose_at(self, along_m: float) -> Pose:
        """Return the pose at a distance, clamped to the route. A route of no length gives an undirected pose."""
        if not len(self.kinds):
            return Pose(*self.points[0].tolist())
        segment = self.segment_at(along_m)
        beyond_m = min(max(along_m, 0), self.length_m) - float(self.along_m[segment])
        x_m, y_m = self.points[segment].tolist()
        return Pose(x_m, y_m, float(self.angles_rad[segment])).ahead(beyond_m)

    @property
    def end(self) -> Pose:
        """The pose in which the route finishes."""
        return self.pose_at(self.length_m)

    def cut(self, from_m: float, to_m: float = math.inf) -> "Route":
        """Return the part between two distances, which are clamped to the route."""
        from_m = min(max(from_m, 0), self.length_m)
        to_m = min(max(to_m, from_m), self.length_m)
        if not len(self.kinds):
            return self
        first, last = self.segment_at(from_m), self.segment_at(to_m)
        points = np.vstack([self.pose_at(from_m).point, self.points[first + 1 : last + 1], self.pose_at(to_m).point])
        return Route.through(points, self.kinds[first : last + 1])

    def reversed(self) -> "Route":
        """Return the route driven from its end to its start."""
        return Route(self.points[::-1].copy(), self.kinds[::-1])

    def stretches(self, chosen: Bools) -> list[tuple[float, float]]:
        """Return (from_m, to_m) for each unbroken run of the segments that `chosen` marks."""
        changes = np.flatnonzero(np.diff(np.r_[0, chosen, 0]))
        return [(from_m, to_m) for from_m, to_m in self.along_m[changes].reshape(-1, 2).tolist()]

    def supports(self, spacing_m: float, run_in_m: float = 0.0) -> Floats:
        """Return the positions of the supports that driving the route would give. See `stations_m`."""
        return self.at(self.stations_m(spacing_m, run_in_m))

    def stations_m(self, spacing_m: float, run_in_m: float = 0.0) -> Floats:
        """Return the distances at which supports will fall: one in the middle of each `spacing_m`.

        A towed sensor gives none until it is `run_in_m` into a straight.
        """
        stations_m = np.arange(spacing_m / 2, self.length_m, spacing_m)
        if not run_in_m or not len(stations_m):
            return stations_m
        is_bend = np.r_[True, np.abs(np.diff(self.angles_rad)) > _MIN_BEND_RAD]
        bends_m = self.along_m[:-1][is_bend]
        since_bend_m = stations_m - bends_m[bends_m.searchsorted(stations_m) - 1]
        return stations_m[since_bend_m >= run_in_m]
