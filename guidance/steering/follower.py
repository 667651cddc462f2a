"""Turn a route into the direction to steer now."""

import math
from typing import NamedTuple

import numpy as np

from guidance.planning.route import Route
from guidance.steering.drift import Drift
from guidance.util.arrays import Floats
from guidance.util.jit import kernel

_RESPONSE_S = 0.3  # how far ahead a helm or an autopilot must be told of a turn


class Steering(NamedTuple):
    angle_rad: float  # to point the vehicle in, in the site's frame
    cross_track_m: float  # positive right of the route
    foot: tuple[float, float]  # the place on the route that the vehicle has got to
    distance_m: float  # from there
    route_rad: float  # the way that the route runs just ahead


class Follower:
    """Progress only moves forward, and only as far as the vehicle can have come.

    So a neighbouring or crossing leg is never mistaken for this one, and there is no waypoint to miss and circle.
    """

    def __init__(self, route: Route, agility_m: float, drift: Drift | None = None) -> None:
        self.route, self.progress_m = route, 0.0
        self._drift = drift or Drift()
        self._agility_m, self._length_m = agility_m, route.length_m
        self._vertices = vertices_of(route)

    @property
    def left_m(self) -> float:
        return self._length_m - self.progress_m

    def steer(
        self, x_m: float, y_m: float, moved_m: float, speed_mps: float, epoch_s: float, lost_m: float
    ) -> Steering:
        """Advance to a new position. Further than `lost_m` from the route, the vehicle makes no progress along it."""
        stride_m = speed_mps * epoch_s
        close_in_m = max(0.75 * self._agility_m, 2.5 * stride_m)  # the distance over which an error dies away
        up_to_m = self.progress_m + 1.5 * moved_m + close_in_m
        along_m, distance_m = nearest(self._vertices, x_m, y_m, self.progress_m, up_to_m)
        if distance_m <= lost_m:
            self.progress_m = along_m
        foot_x_m, foot_y_m, foot_rad = pose_at(self._vertices, self.progress_m)
        east_m, north_m = x_m - foot_x_m, y_m - foot_y_m
        distance_m = math.hypot(east_m, north_m)

        lead_m = 0.75 * stride_m + min(speed_mps * _RESPONSE_S, self._agility_m / 10)
        ahead_x_m, ahead_y_m, _ = pose_at(self._vertices, self.progress_m + 2 * lead_m)
        is_chord = math.hypot(ahead_x_m - foot_x_m, ahead_y_m - foot_y_m) > lead_m / 10 + 1e-6
        tangent_rad = math.atan2(ahead_y_m - foot_y_m, ahead_x_m - foot_x_m) if is_chord else foot_rad
        course_rad = math.atan2(
            close_in_m * math.sin(tangent_rad) - north_m, close_in_m * math.cos(tangent_rad) - east_m
        )
        if distance_m < close_in_m:
            self._drift.learn(east_m, north_m, moved_m, close_in_m)
        cross_track_m = east_m * math.sin(foot_rad) - north_m * math.cos(foot_rad)
        angle_rad = course_rad + self._drift.crab_rad(course_rad)
        return Steering(angle_rad, cross_track_m, (foot_x_m, foot_y_m), distance_m, tangent_rad)


def vertices_of(route: Route) -> Floats:
    """As the kernels take it: [x, y, distance along it, direction of the segment that begins there]."""
    return np.array([*route.points.T, route.along_m, np.r_[route.angles_rad, math.nan]])


@kernel
def _segment_at(vertices: Floats, along_m: float) -> int:
    return max(min(int(np.searchsorted(vertices[2], along_m, "right")) - 1, vertices.shape[1] - 2), 0)


@kernel
def pose_at(vertices: Floats, along_m: float) -> tuple[float, float, float]:
    """As `Route.pose_at`."""
    x_m, y_m, from_m, angle_rad = vertices[:, _segment_at(vertices, along_m)]
    beyond_m = min(along_m, vertices[2, -1]) - from_m
    return x_m + beyond_m * math.cos(angle_rad), y_m + beyond_m * math.sin(angle_rad), angle_rad


@kernel
def nearest(vertices: Floats, x_m: float, y_m: float, from_m: float, to_m: float) -> tuple[float, float]:
    """The nearest place on a stretch of the route, and the distance to it."""
    best_m, least_m = from_m, math.inf
    for at in range(_segment_at(vertices, from_m), min(_segment_at(vertices, to_m) + 1, vertices.shape[1] - 1)):
        east_m, north_m, begins_m = x_m - vertices[0, at], y_m - vertices[1, at], vertices[2, at]
        cos, sin = math.cos(vertices[3, at]), math.sin(vertices[3, at])
        along_m = min(max(begins_m + east_m * cos + north_m * sin, begins_m, from_m), vertices[2, at + 1], to_m)
        distance_m = math.hypot(east_m - (along_m - begins_m) * cos, north_m - (along_m - begins_m) * sin)
        if distance_m < least_m:
            best_m, least_m = along_m, distance_m
    return best_m, least_m
