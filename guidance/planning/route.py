"""A route: a polyline dense enough to show its turns."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely

from guidance.util.arrays import Bools, Floats, Ints, norms

# What a segment is for. Only a transit may run outside the ground that is planned on.
FREE, LINE, TRANSIT = range(3)

SAME_PLACE_M = 1e-6


class Pose(NamedTuple):
    """A place and a direction of travel, in the site's frame. A NaN angle means any direction."""

    x_m: float
    y_m: float
    angle_rad: float = math.nan

    @property
    def point(self) -> Floats:
        return np.array([self.x_m, self.y_m])

    @property
    def is_directed(self) -> bool:
        return not math.isnan(self.angle_rad)

    def ahead(self, distance_m: float) -> "Pose":
        x_m, y_m, angle = self
        return Pose(x_m + distance_m * math.cos(angle), y_m + distance_m * math.sin(angle), angle)


@dataclass(frozen=True, eq=False)
class Route:
    points: Floats  # at least one, and no two neighbours in the same place
    kinds: Ints  # of each segment

    @classmethod
    def through(cls, points: Floats, kinds: int | Ints = FREE) -> "Route":
        moves = norms(np.diff(points, axis=0)) > SAME_PLACE_M
        return cls(points[np.r_[True, moves]], np.broadcast_to(kinds, len(moves))[moves])

    @classmethod
    def join(cls, parts: Iterable["Route"]) -> "Route":
        """Routes that each begin where the one before ends, as one."""
        first, *rest = parts
        points = np.vstack([first.points, *(part.points[1:] for part in rest)])
        return cls(points, np.concatenate([first.kinds, *(part.kinds for part in rest)]))

    @cached_property
    def along_m(self) -> Floats:
        """The distance from the start to each point."""
        return np.concatenate([[0.0], np.cumsum(norms(np.diff(self.points, axis=0)))])

    @cached_property
    def angles_rad(self) -> Floats:
        """The direction of each segment, without jumps of a whole turn."""
        steps = np.diff(self.points, axis=0)
        return np.unwrap(np.arctan2(steps[:, 1], steps[:, 0]))

    @property
    def length_m(self) -> float:
        return float(self.along_m[-1])

    @property
    def turning_rad(self) -> float:
        return float(np.abs(np.diff(self.angles_rad)).sum())

    @property
    def line(self) -> shapely.Geometry:
        return shapely.linestrings(self.points) if len(self.points) > 1 else shapely.Point(self.points[0])

    def at(self, along_m: Floats) -> Floats:
        return np.column_stack([np.interp(along_m, self.along_m, axis) for axis in self.points.T])

    def segment_at(self, along_m: float) -> int:
        return min(max(int(self.along_m.searchsorted(along_m, "right")) - 1, 0), len(self.kinds) - 1)

    def pose_at(self, along_m: float) -> Pose:
        if not len(self.kinds):
            return Pose(*self.points[0].tolist())
        index = self.segment_at(along_m)
        beyond_m = min(max(along_m, 0), self.length_m) - float(self.along_m[index])
        x_m, y_m = self.points[index].tolist()
        return Pose(x_m, y_m, float(self.angles_rad[index])).ahead(beyond_m)

    @property
    def end(self) -> Pose:
        return self.pose_at(self.length_m)

    def cut(self, from_m: float, to_m: float = math.inf) -> "Route":
        from_m = min(max(from_m, 0), self.length_m)
        to_m = min(max(to_m, from_m), self.length_m)
        if not len(self.kinds):
            return self
        first, last = self.segment_at(from_m), self.segment_at(to_m)
        points = np.vstack([self.pose_at(from_m).point, self.points[first + 1 : last + 1], self.pose_at(to_m).point])
        return Route.through(points, self.kinds[first : last + 1])

    def reversed(self) -> "Route":
        return Route(self.points[::-1].copy(), self.kinds[::-1])

    def stretches(self, chosen: Bools) -> list[tuple[float, float]]:
        """From where to where each unbroken run of chosen segments goes."""
        changes = np.flatnonzero(np.diff(np.r_[0, chosen, 0]))
        return [(from_m, to_m) for from_m, to_m in self.along_m[changes].reshape(-1, 2).tolist()]

    def supports(self, spacing_m: float, run_in_m: float = 0.0) -> Floats:
        return self.at(self.stations_m(spacing_m, run_in_m))

    def stations_m(self, spacing_m: float, run_in_m: float = 0.0) -> Floats:
        """Where along the route supports will fall. A towed sensor gives none until `run_in_m` into a straight."""
        stations_m = np.arange(spacing_m / 2, self.length_m, spacing_m)
        if run_in_m and len(stations_m):
            is_bend = np.r_[True, np.abs(np.diff(self.angles_rad)) > 1e-3]
            bends_m = self.along_m[:-1][is_bend]
            return stations_m[stations_m - bends_m[bends_m.searchsorted(stations_m) - 1] >= run_in_m]
        return stations_m
