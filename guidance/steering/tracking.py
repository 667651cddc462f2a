"""Where a vehicle is in relation to its route, and whether it can get back onto it."""

import math
from typing import NamedTuple, Self

from guidance.planning.problem import PlanningProblem
from guidance.planning.route import Pose
from guidance.sensing.estimate import NavigationEstimate
from guidance.steering.clearance import Margins
from guidance.steering.follower import Follower, Steering
from guidance.steering.geofence import GeofenceMonitor, Obstacle
from guidance.util.notes import Fault

_WRONG_WAY_RAD = math.radians(75)


class VehicleState(NamedTuple):
    """The vehicle at one trusted fix."""

    at_s: float
    pose: Pose
    distance_m: float  # driven in the whole survey
    speed_mps: float
    epoch_s: float  # the time between fixes
    sigma_m: float  # the standard error of the position
    is_settled: bool = True  # False for the first fixes of a run, which nothing has borne out yet

    @classmethod
    def of(cls, estimate: NavigationEstimate, turn_radius_m: float) -> Self:
        """The state at a trusted estimate. A walker turns on the spot, so its pose has no direction."""
        pose = Pose(estimate.x_m, estimate.y_m, estimate.angle_rad if turn_radius_m else math.nan)
        at_s = estimate.position.at_s
        return cls(at_s, pose, estimate.distance_m, estimate.speed_mps, estimate.epoch_s, estimate.sigma_m)

    @property
    def stride_m(self) -> float:
        """The distance from one fix to the next."""
        return self.speed_mps * self.epoch_s


class Tracking(NamedTuple):
    """How well a route is being followed."""

    steering: Steering
    is_lost: bool  # the vehicle is too far from the route, points the wrong way, or is cut off from it
    obstacle: Obstacle | None  # on the straight way back to the route


class RouteStatus(NamedTuple):
    """How to steer along the current route, or what prevents that. With neither, a route is awaited."""

    steering: Steering | None = None
    fault: Fault | None = None
    margins: Margins | None = None  # that hold on this part of the route; set with `steering`


def track(
    follower: Follower, vehicle: VehicleState, moved_m: float, problem: PlanningProblem, geofence: GeofenceMonitor
) -> Tracking:
    """Advance the follower to a vehicle that has moved so far since the last fix."""
    x_m, y_m, angle_rad = vehicle.pose
    lost_m = max(0.75 * problem.agility_m, 2 * problem.fine_m, 3 * vehicle.sigma_m, vehicle.stride_m)
    steering = follower.steer(x_m, y_m, moved_m, vehicle.speed_mps, vehicle.epoch_s, lost_m)
    is_far = steering.off_route_m > lost_m
    turn_rad = math.remainder(steering.angle_rad - angle_rad, 2 * math.pi)
    is_wrong_way = problem.turn_radius_m > problem.fine_m and abs(turn_rad) > _WRONG_WAY_RAD
    obstacle = geofence.obstacle((x_m, y_m), steering.foot, is_far)
    return Tracking(steering, is_far or is_wrong_way or obstacle is not None, obstacle)
