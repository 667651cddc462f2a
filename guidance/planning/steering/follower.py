"""Turn a route into the direction to steer now."""

import math
from typing import NamedTuple

import numpy as np

from guidance.planning.route import Route
from guidance.planning.steering.drift import Drift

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
        self._agility_m = agility_m

    @property
    def left_m(self) -> float:
        return self.route.length_m - self.progress_m

    def steer(
        self, x_m: float, y_m: float, moved_m: float, speed_mps: float, epoch_s: float, lost_m: float
    ) -> Steering:
        """Advance to a new position. Further than `lost_m` from the route, the vehicle makes no progress along it."""
        route, stride_m = self.route, speed_mps * epoch_s
        close_in_m = max(0.75 * self._agility_m, 2.5 * stride_m)  # the distance over which an error dies away
        along_m, distance_m = self._nearest(x_m, y_m, self.progress_m + 1.5 * moved_m + close_in_m)
        if distance_m <= lost_m:
            self.progress_m = along_m
        foot = route.pose_at(self.progress_m)
        east_m, north_m = x_m - foot.x_m, y_m - foot.y_m
        distance_m = math.hypot(east_m, north_m)

        lead_m = 0.75 * stride_m + min(speed_mps * _RESPONSE_S, self._agility_m / 10)
        ahead = route.pose_at(self.progress_m + 2 * lead_m)
        is_chord = math.dist(ahead[:2], foot[:2]) > lead_m / 10 + 1e-6
        tangent_rad = math.atan2(ahead.y_m - foot.y_m, ahead.x_m - foot.x_m) if is_chord else foot.angle_rad
        course_rad = math.atan2(
            close_in_m * math.sin(tangent_rad) - north_m, close_in_m * math.cos(tangent_rad) - east_m
        )
        if distance_m < close_in_m:
            self._drift.learn(east_m, north_m, moved_m, close_in_m)
        cross_track_m = east_m * math.sin(foot.angle_rad) - north_m * math.cos(foot.angle_rad)
        return Steering(course_rad + self._drift.crab_rad(course_rad), cross_track_m, foot[:2], distance_m, tangent_rad)

    def _nearest(self, x_m: float, y_m: float, up_to_m: float) -> tuple[float, float]:
        """The nearest place on the route between the progress so far and `up_to_m`, and the distance to it."""
        route = self.route
        span = slice(route.segment_at(self.progress_m), route.segment_at(up_to_m) + 1)
        east_m, north_m = ((x_m, y_m) - route.points[span]).T
        cos, sin, from_m = np.cos(route.angles_rad[span]), np.sin(route.angles_rad[span]), route.along_m[span]
        along_m = from_m + east_m * cos + north_m * sin
        along_m = np.minimum(np.maximum(along_m, np.maximum(from_m, self.progress_m)), route.along_m[1:][span])
        along_m = np.minimum(along_m, up_to_m)
        distances_m = np.hypot(east_m - (along_m - from_m) * cos, north_m - (along_m - from_m) * sin)
        best = distances_m.argmin()
        return float(along_m[best]), float(distances_m[best])
