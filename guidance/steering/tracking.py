"""Where a vehicle is in relation to its route, and whether it can get back onto it."""

import math
from typing import NamedTuple

from guidance.planning.problem import PlanningProblem
from guidance.steering.by_hand import HandSteering
from guidance.steering.clearance import Margins
from guidance.steering.follower import Follower, Steering
from guidance.steering.geofence import GeofenceMonitor, Obstacle
from guidance.steering.vehicle_state import VehicleState
from guidance.util.notes import Fault

_WRONG_WAY_RAD = math.radians(75)
_LOST_ALLOWANCES = 1.5  # a person who is nearer than this to the route is steered back to it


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
    follower: Follower,
    vehicle: VehicleState,
    moved_m: float,
    problem: PlanningProblem,
    geofence: GeofenceMonitor,
    by_hand: HandSteering | None = None,
) -> Tracking:
    """Advance the follower to a vehicle that has moved so far since the last fix. A person steers it `by_hand`."""
    x_m, y_m, angle_rad = vehicle.pose
    lost_m = max(0.75 * problem.agility_m, 2 * problem.fine_m, 3 * vehicle.sigma_m, vehicle.stride_m)
    wrong_way_rad = _WRONG_WAY_RAD
    if by_hand:
        lost_m = max(lost_m, _LOST_ALLOWANCES * problem.allowance_m)
        steering = by_hand.steer(follower, vehicle, moved_m, lost_m, problem)
        angle_rad += by_hand.predictor.turn_to_come_rad
        wrong_way_rad += vehicle.stride_m / problem.agility_m  # a heading in a turn is that of the next fix
    else:
        steering = follower.steer(x_m, y_m, moved_m, vehicle.speed_mps, vehicle.epoch_s, lost_m)
    is_far = steering.off_route_m > lost_m
    turn_rad = math.remainder(steering.angle_rad - angle_rad, 2 * math.pi)
    is_wrong_way = problem.turn_radius_m > problem.fine_m and abs(turn_rad) > wrong_way_rad
    obstacle = geofence.obstacle((x_m, y_m), steering.foot, is_far)
    return Tracking(steering, is_far or is_wrong_way or obstacle is not None, obstacle)
