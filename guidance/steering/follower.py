"""Turn a route into the direction to steer now."""

import math
from typing import NamedTuple

import numpy as np

from guidance.planning.route import Route
from guidance.steering.drift import DriftEstimator
from guidance.util.arrays import Floats
from guidance.util.jit import kernel

_RESPONSE_S = 0.3  # how far ahead a helm or an autopilot must be told of a turn
_X, _Y, _ALONG, _ANGLE = range(4)  # the rows of `vertices_of`

Foot = tuple[float, float, float]  # the x and y in metres of a place on a route, and the route's direction in radians


class Steering(NamedTuple):
    """Where to point the vehicle, and where it is on its route. Angles are in the site's frame."""

    angle_rad: float  # to point the vehicle in
    cross_track_m: float  # positive right of the route
    foot: tuple[float, float]  # the place on the route that the vehicle has got to
    off_route_m: float  # from the vehicle to there
    route_rad: float  # the way that the route runs just ahead
    progress_m: float  # along the route, of the foot
    course_rad: float  # that the vehicle is to make good over the ground


class Follower:
    """Line-of-sight steering along one route, with a correction for drift.

    Progress only moves forward, and only as far as the vehicle can have come. So a neighbouring or crossing leg is
    never mistaken for this one, and there is no waypoint to miss and circle.
    """

    def __init__(self, route: Route, agility_m: float, drift: DriftEstimator | None = None) -> None:
        self.route = route
        self.progress_m = 0.0
        self._drift = drift or DriftEstimator()
        self._agility_m = agility_m
        self._length_m = route.length_m
        self._vertices = vertices_of(route)

    @property
    def left_m(self) -> float:
        """The length that is still to be driven."""
        return self._length_m - self.progress_m

    def route_ahead(self) -> Route:
        """The part of the route that is still to be driven."""
        return self.route.cut(self.progress_m)

    def advance(self, x_m: float, y_m: float, most_m: float, lost_m: float) -> Foot:
        """Move on to the nearest place in the next `most_m` of the route, unless that is further off than `lost_m`."""
        along_m, nearest_m = nearest(self._vertices, x_m, y_m, self.progress_m, self.progress_m + most_m)
        if nearest_m <= lost_m:
            self.progress_m = along_m
        return pose_at(self._vertices, self.progress_m)

    def tangent_rad(self, foot: Foot, lead_m: float) -> float:
        """The way that the route runs `lead_m` beyond the foot: the direction of the chord of twice that length."""
        foot_x_m, foot_y_m, foot_rad = foot
        ahead_x_m, ahead_y_m, _ = pose_at(self._vertices, self.progress_m + 2 * lead_m)
        has_chord = math.hypot(ahead_x_m - foot_x_m, ahead_y_m - foot_y_m) > lead_m / 10 + 1e-6
        return math.atan2(ahead_y_m - foot_y_m, ahead_x_m - foot_x_m) if has_chord else foot_rad

    def steer(
        self, x_m: float, y_m: float, moved_m: float, speed_mps: float, epoch_s: float, lost_m: float
    ) -> Steering:
        """Advance to a new position. Further than `lost_m` from the route, the vehicle makes no progress along it.

        The course is that of (close_in_m * tangent - offset), where the offset runs from the foot to the vehicle.
        """
        stride_m = speed_mps * epoch_s
        close_in_m = closing_m(self._agility_m, stride_m)
        foot = self.advance(x_m, y_m, 1.5 * moved_m + close_in_m, lost_m)
        foot_x_m, foot_y_m, foot_rad = foot
        east_m = x_m - foot_x_m
        north_m = y_m - foot_y_m
        off_route_m = math.hypot(east_m, north_m)

        lead_m = 0.75 * stride_m + min(speed_mps * _RESPONSE_S, self._agility_m / 10)
        tangent_rad = self.tangent_rad(foot, lead_m)
        course_rad = math.atan2(
            close_in_m * math.sin(tangent_rad) - north_m, close_in_m * math.cos(tangent_rad) - east_m
        )
        if off_route_m < close_in_m:
            self._drift.update(east_m, north_m, moved_m, close_in_m)
        cross_track_m = east_m * math.sin(foot_rad) - north_m * math.cos(foot_rad)
        angle_rad = course_rad + self._drift.crab_rad(course_rad)
        return Steering(
            angle_rad, cross_track_m, (foot_x_m, foot_y_m), off_route_m, tangent_rad, self.progress_m, course_rad
        )


def closing_m(agility_m: float, stride_m: float) -> float:
    """The distance over which a prompt vehicle's error dies away. `stride_m` is the distance between fixes."""
    return max(0.75 * agility_m, 2.5 * stride_m)


def vertices_of(route: Route) -> Floats:
    """A route as the kernels take it, shape (4, points).

    The rows are x and y, the distance along the route, all in metres, and the direction in radians of the segment that
    begins at the point.
    """
    return np.array([*route.points.T, route.along_m, np.r_[route.angles_rad, math.nan]])


@kernel
def _segment_at(vertices: Floats, along_m: float) -> int:
    """The index of the segment that holds a distance along the route, or else of the first or the last."""
    return max(min(int(np.searchsorted(vertices[_ALONG], along_m, "right")) - 1, vertices.shape[1] - 2), 0)


@kernel
def pose_at(vertices: Floats, along_m: float) -> tuple[float, float, float]:
    """The x and y in metres and the direction in radians at a distance along the route, as `Route.pose_at` gives.

    The place is p + s (cos a, sin a), where p begins the segment, a is its direction and s is the distance past p.
    """
    x_m, y_m, from_m, angle_rad = vertices[:, _segment_at(vertices, along_m)]
    beyond_m = min(along_m, vertices[_ALONG, -1]) - from_m
    return x_m + beyond_m * math.cos(angle_rad), y_m + beyond_m * math.sin(angle_rad), angle_rad


@kernel
def nearest(vertices: Floats, x_m: float, y_m: float, from_m: float, to_m: float) -> tuple[float, float]:
    """The distance along the route of its nearest place between `from_m` and `to_m`, and the distance to that place.

    On each segment the place lies s = (point - p) . (cos a, sin a) past its start p, held within the segment.
    """
    best_m = from_m
    least_m = math.inf
    end = min(_segment_at(vertices, to_m) + 1, vertices.shape[1] - 1)
    for segment in range(_segment_at(vertices, from_m), end):
        east_m = x_m - vertices[_X, segment]
        north_m = y_m - vertices[_Y, segment]
        begins_m = vertices[_ALONG, segment]
        cos = math.cos(vertices[_ANGLE, segment])
        sin = math.sin(vertices[_ANGLE, segment])
        projected_m = begins_m + east_m * cos + north_m * sin
        along_m = min(max(projected_m, begins_m, from_m), vertices[_ALONG, segment + 1], to_m)
        distance_m = math.hypot(east_m - (along_m - begins_m) * cos, north_m - (along_m - begins_m) * sin)
        if distance_m < least_m:
            best_m = along_m
            least_m = distance_m
    return best_m, least_m
