"""Steering for a person at the wheel: turns are called early, and the heading on a leg is calm."""

import cmath
import math
from copy import copy

import shapely

from guidance.planning.problem import PlanningProblem
from guidance.steering.drift import DriftEstimator
from guidance.steering.follower import Follower, Steering, closing_m
from guidance.steering.reaction import Predictor
from guidance.steering.vehicle_state import VehicleState

# The time in which an error dies away, in reaction times. With no prediction at all, steering would weave below 0.64.
_CALM_REACTIONS = 10.0
_FIRM_REACTIONS = 1.5
_FIRM_SWATHS = 0.5  # steering is firm at this error, or at one of a whole allowance
_FIRM_SPENT = 0.4  # and once this share of the allowance beside a margin is used up
_DRIFT_SHARE_IN_TURNS = 0.2  # of the usual rate of learning: an error in a turn is mostly one of timing
_LEAD_STRIDES = 0.9  # a heading stands for one stride, and a vehicle in a turn takes most of that to come round to it
_STEP_RAD = math.radians(2)  # a smaller change of heading is not passed on at once
_LONGEST_HELD_S = 4.0  # but after this long, so that small errors do not build up


class HandSteering:
    """Steers the place where the vehicle will be when the driver has reacted, and not the place where it is.

    Near the route and in open ground an error is closed slowly, so that the heading does not chase the driver's own
    wander. One serves a whole run, so what it has learned of the driver carries over from route to route.
    """

    def __init__(self, problem: PlanningProblem, drift: DriftEstimator) -> None:
        # Halfway between a person and a program, the first turn is only a little early or late for either.
        first_guess_s = problem.reaction_s if problem.is_reaction_given else problem.reaction_s / 2
        self.predictor = Predictor(first_guess_s, problem.turn_radius_m, problem.speed_mps)
        self._drift = drift
        self._room = _Room(problem)
        self._followers: tuple[Follower, Follower] | None = None  # of the vehicle, and of its predicted place
        self._tangent_rad = math.nan  # of the route at the predicted place, to within a step
        self._course_rad = math.nan  # the latest that was given
        self._crab_rad = 0.0  # that went with it
        self._given_s = -math.inf  # when that was

    def steer(
        self, follower: Follower, vehicle: VehicleState, moved_m: float, lost_m: float, problem: PlanningProblem
    ) -> Steering:
        """Advance the follower to a new fix, as `Follower.steer` does."""
        if self._followers is None or self._followers[0] is not follower:
            self._followers = follower, copy(follower)
        leader = self._followers[1]
        here = complex(vehicle.pose.x_m, vehicle.pose.y_m)
        predicted = self.predictor.place(vehicle, self._course_rad)
        reach_m = 1.5 * moved_m + closing_m(problem.agility_m, vehicle.stride_m)
        lead_m = _LEAD_STRIDES * max(vehicle.stride_m, problem.fine_m / 10)

        most_m = max(reach_m, leader.progress_m - follower.progress_m)  # the driver may have cut a corner
        foot = follower.advance(here.real, here.imag, most_m, lost_m)
        foot_x_m, foot_y_m, foot_rad = foot
        offset = here - complex(foot_x_m, foot_y_m)

        leader.progress_m = max(leader.progress_m, follower.progress_m)
        behind_m = max(follower.progress_m + abs(predicted - here) - leader.progress_m, 0.0)
        ahead = leader.advance(predicted.real, predicted.imag, reach_m + behind_m, lost_m)
        error = predicted - complex(*ahead[:2])
        if leader.left_m < lead_m:  # the end is called early too, so that the driver stops at it
            follower.progress_m = follower.route.length_m

        # The heading at a standstill is the only one that the driver has for the first reaction time.
        setting_off_m = 0.0 if self.predictor.is_under_way else problem.speed_mps * self.predictor.reaction_s
        tangent_rad = leader.tangent_rad(ahead, max(lead_m, min(setting_off_m, problem.turn_radius_m)))
        if _differs(tangent_rad, self._tangent_rad):
            self._tangent_rad = tangent_rad
            self.predictor.note_turn()
        close_in_m = self._close_in_m(vehicle, predicted, abs(error), problem)
        course_rad = cmath.phase(cmath.rect(close_in_m, tangent_rad) - error)
        if abs(error) < min(close_in_m, lost_m):
            share = _DRIFT_SHARE_IN_TURNS if self.predictor.is_turning else 1.0
            self._drift.update(error.real, error.imag, share * moved_m, close_in_m)
        if _differs(course_rad, self._course_rad) or vehicle.receiver_s - self._given_s >= _LONGEST_HELD_S:
            self._given_s = vehicle.receiver_s
            self._course_rad = course_rad
            self._crab_rad = self._drift.crab_rad(course_rad)
        return Steering(
            angle_rad=self._course_rad + self._crab_rad,
            cross_track_m=offset.real * math.sin(foot_rad) - offset.imag * math.cos(foot_rad),
            foot=(foot_x_m, foot_y_m),
            off_route_m=abs(offset),
            route_rad=follower.tangent_rad(foot, lead_m),
            progress_m=follower.progress_m,
            course_rad=self._course_rad,
        )

    def _close_in_m(self, vehicle: VehicleState, predicted: complex, error_m: float, problem: PlanningProblem) -> float:
        """The distance over which an error is to die away. Its inverse, the gain, runs from calm to firm."""
        reaction_m = max(vehicle.latest_mps, problem.speed_mps) * problem.reaction_s
        firm_m = max(closing_m(problem.agility_m, vehicle.stride_m), _FIRM_REACTIONS * reaction_m)
        calm_m = max(firm_m, _CALM_REACTIONS * reaction_m)
        if self._room.problem is not problem:
            self._room = _Room(problem)
        by_error = error_m / min(problem.allowance_m, _FIRM_SWATHS * problem.swath_m)
        by_room = self._room.spent_share(predicted) / _FIRM_SPENT
        firmness = min(max(by_error, by_room), 1.0) ** 2
        return 1 / (firmness / firm_m + (1 - firmness) / calm_m)


class _Room:
    """How much of the allowance is left between a place and the margins. Open ground needs little geometry."""

    def __init__(self, problem: PlanningProblem) -> None:
        self.problem = problem
        self._edge = problem.area.boundary
        self._measured_at = 0j
        self._spare_m = 0.0  # beyond the margin and the allowance, at that place

    def spent_share(self, place: complex) -> float:
        """0 where a route may run, and 1 at a margin."""
        if abs(place - self._measured_at) < self._spare_m:
            return 0.0
        problem = self.problem
        self._measured_at = place
        edge_m = float(shapely.distance(self._edge, shapely.Point(place.real, place.imag)))
        self._spare_m = edge_m - problem.margin_m - problem.allowance_m
        return max(-self._spare_m / problem.allowance_m, 0.0)


def _differs(angle_rad: float, earlier_rad: float) -> bool:
    """Whether a direction is a step or more from an earlier one, or there is no earlier one."""
    return math.isnan(earlier_rad) or abs(math.remainder(angle_rad - earlier_rad, math.tau)) >= _STEP_RAD
