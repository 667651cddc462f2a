"""Choose which corners a route of the straight style has. Moving them is left to the descent."""

import math
from typing import NamedTuple

import numpy as np

from guidance.planning.bends import corner_angles_rad, is_held, setbacks_m
from guidance.planning.paths.geometry import crosses
from guidance.planning.route import Pose
from guidance.util.arrays import Floats, norms

USUAL_CORNER_RAD = math.radians(12)  # a slighter bend is not worth a driver's attention


class CornerChoice(NamedTuple):
    """How a refinement changes a route's corners before it moves them."""

    min_angle_rad: float  # slighter bends are taken out
    subdivides: bool  # then long straights get new corners


SAME_CORNERS = CornerChoice(USUAL_CORNER_RAD, subdivides=False)
MORE_CORNERS = CornerChoice(USUAL_CORNER_RAD, subdivides=True)
FEWER_CORNERS = CornerChoice(math.radians(35), subdivides=False)


def subdivided(corners: Floats, spacing_m: float) -> Floats:
    """Return the corners with more along each long straight, at least `spacing_m` apart. The route is the same."""
    counts = np.maximum(norms(np.diff(corners, axis=0)) // spacing_m, 1).astype(int)
    places = np.concatenate([index + np.arange(count) / count for index, count in enumerate(counts)] + [[len(counts)]])
    return np.column_stack([np.interp(places, np.arange(len(corners)), axis) for axis in corners.T])


class CornerPruner:
    """Takes out the corners that a driver would not want, wherever the route then still crosses none of `edges`."""

    def __init__(self, start: Pose, end: Pose | None, edges: Floats, radius_m: float, min_straight_m: float) -> None:
        self._start = start
        self._end = end
        self._edges = edges
        self._radius_m = radius_m
        self._min_straight_m = min_straight_m

    def pruned(self, corners: Floats, min_angle_rad: float) -> Floats:
        """Return the corners less those of slight bends, and with two that share a short straight made into one."""
        while (fewer := self._less_one(corners, min_angle_rad)) is not None:
            corners = fewer
        return corners

    def _less_one(self, corners: Floats, min_angle_rad: float) -> Floats | None:
        angles_rad = corner_angles_rad(corners)
        sizes_rad = np.abs(angles_rad)
        for index in np.argsort(sizes_rad)[: np.count_nonzero(sizes_rad < min_angle_rad)].tolist():
            if (fewer := self._replaced(corners, index + 1, 1, corners[:0])) is not None:
                return fewer

        taken_m = setbacks_m(angles_rad, self._radius_m)
        straights_m = norms(np.diff(corners, axis=0)) - taken_m[:-1] - taken_m[1:]
        short = np.flatnonzero(is_held(angles_rad) & (straights_m < self._min_straight_m))
        for index in short[np.argsort(straights_m[short])].tolist():
            merged = np.average(corners[index : index + 2], axis=0, weights=sizes_rad[index - 1 : index + 1] + 1e-9)
            if (fewer := self._replaced(corners, index, 2, merged[None])) is not None:
                return fewer
        return None

    def _replaced(self, corners: Floats, first: int, count: int, new: Floats) -> Floats | None:
        """Return the corners with `count` of them replaced by `new`, or None if the route could not then be driven."""
        fewer = np.vstack([corners[:first], new, corners[first + count :]])
        start, end = self._start, self._end
        has_end_direction = end is not None and end.is_directed
        if len(fewer) - 2 < start.is_directed + has_end_direction - (end is None):
            return None
        if first == 1 and start.is_directed and not _move_onto_ray(fewer[1], start, 1):
            return None
        is_last = first + count == len(corners) - 1
        if is_last and end is not None and has_end_direction and not _move_onto_ray(fewer[-2], end, -1):
            return None
        return None if crosses(fewer[max(first - 2, 0) : first + 3], self._edges) else fewer


def _move_onto_ray(corner: Floats, pose: Pose, side: int) -> bool:
    """Move a corner to the nearest point straight ahead of a pose, or behind it for a `side` of -1, if there is one."""
    direction = side * np.array([math.cos(pose.angle_rad), math.sin(pose.angle_rad)])
    along_m = float((corner - pose.point) @ direction)
    corner[:] = pose.point + along_m * direction
    return along_m > 0
