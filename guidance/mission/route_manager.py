"""Keep a current route: follow it, ask for a better one when there is cause, and report when it is finished."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely

from guidance.mission.endings import Ending, true_cause
from guidance.mission.replan_timer import ReplanTimer
from guidance.mission.state import Ended, MissionState, ReplanWanted, ShareDone, StageOver, Trigger
from guidance.planning.plan import Plan
from guidance.planning.problem import PlanningProblem
from guidance.planning.request import PlanRequest
from guidance.planning.route import TRANSIT
from guidance.planning.stopping import StoppingRules, StopRule
from guidance.steering.by_hand import HandSteering
from guidance.steering.clearance import Clearance, Margins, Stretch
from guidance.steering.drift import DriftEstimator
from guidance.steering.follower import Follower
from guidance.steering.geofence import GeofenceMonitor
from guidance.steering.heading_check import too_near
from guidance.steering.tracking import RouteStatus, track
from guidance.steering.vehicle_state import VehicleState
from guidance.util.arrays import Floats
from guidance.util.notes import Failure, Fault

PLANNER = "planner"  # the source of faults and events about routes
URGENT_SEARCH_S = 1.0  # a vehicle without a route gets one quickly; a full search then improves it
FIRST_SEARCH_S = 0.25  # the first route is improved at once, before much of it is driven
ROUTINE_SEARCHES = 8  # in a survey
_SETTLED = 3  # manoeuvre lengths of a route to drive before the vehicle counts as following it
_TOLERATED_DRIFT = 0.17  # as a fraction of the speed: the usual reserves absorb less than this
_DRIFT_RESERVE = 0.1  # planned for, beyond the drift that is seen
_SPENT_SHARE = 0.02  # a budget with less than this left, or less than two supports, counts as used
_SPENT_SHARE_AT_END_POINT = 0.04
_FIRST_JOIN_FACTOR = 1.2  # on the distance that the vehicle drives during a search
_MOST_JOIN_FACTOR = 10


class _Pending(NamedTuple):
    """The request that the planner is working on."""

    distance_m: float  # driven when it was made
    join_m: float | None  # where along the current route the answer begins; None: where the vehicle was
    goal_number: int
    keep_outs: shapely.Geometry  # that the planner was told of
    is_settled: bool  # the position that it was made from


class RouteManager:
    """It reads the mission's state and never changes it. What should change the state is returned as a Trigger."""

    def __init__(self, problem: PlanningProblem, search_s: float) -> None:
        self.plan: Plan | None = None  # the latest; its route includes the stretch that leads to its join
        self.follower: Follower | None = None  # None while there is no current route
        self.status = RouteStatus()
        self.routes = 0  # adopted so far
        self._search_s = search_s
        self._timer = ReplanTimer()
        self._vehicle: VehicleState | None = None
        self._exemptions: list[Stretch] = []  # from the usual margins, along the current route
        self._is_lost = False
        self._drift = DriftEstimator()
        self._by_hand = HandSteering(problem, self._drift) if problem.reaction_s else None
        self._planned_drift = problem.drift

        # The goal: what the present stage and the operator ask for.
        self._problem = problem
        self._budget_m = math.inf
        self._geofence = GeofenceMonitor(problem)
        self._clearance = Clearance(problem)
        self._goal_number = 0
        self.has_hit_target = False
        self._mean_variance: float | None = None

        # Requests, and what came of the last one.
        self._pending: _Pending | None = None
        self._requests = 0
        self._route_goal_number = 0  # that the current route was planned for
        self._is_withdrawn = False  # the last route was withdrawn, so no plan for an older goal may replace it
        self._refusal: Fault | None = None  # why the planner could not give the vehicle a route from where it is
        self._join_factor: float = _FIRST_JOIN_FACTOR
        self._overrun_m = 0.0  # of the budget, by the shortest way to the end point: asking again would not help

    def set_goal(self, problem: PlanningProblem, budget_m: float) -> None:
        """Drive for a new problem and budget. The current route stands until it is replaced or withdrawn."""
        self._problem = problem
        self._budget_m = budget_m
        self._geofence = GeofenceMonitor(problem)
        self._clearance = Clearance(problem)
        self._goal_number += 1
        self.has_hit_target = False
        self._timer.allow_now()

    def set_rules(self, rules: StoppingRules) -> None:
        """Go by the same goal's stopping rules for a new model. A target in nT is another share of each sill."""
        self._problem = replace(self._problem, stopping=rules)

    def passes_near(self, keep_out: shapely.Geometry) -> bool:
        """Whether what is left of the current route comes nearer to a new keep-out than a route would be planned to."""
        clearance_m = self._problem.margin_m + self._problem.allowance_m
        return self.follower is not None and bool(
            shapely.dwithin(keep_out, self.follower.route_ahead().line, clearance_m)
        )

    def note_blocked(self) -> None:
        """Note that the heading at the latest fix was vetoed, so that a route is sought from where the vehicle is."""
        self._is_lost = True
        if self._vehicle:
            self._timer.cut_wait_short(self._vehicle.at_s)

    def withdraw_route(self) -> None:
        """Give no heading until there is a new route."""
        self._drop_route()
        self._is_withdrawn = True
        self._timer.allow_now()

    def request_replan(self) -> None:
        """Search again as soon as a search may be made."""
        self._timer.is_wanted = True

    def follow(self, vehicle: VehicleState, state: MissionState) -> tuple[RouteStatus, Trigger | None]:
        """Advance to a new fix. Returns the new `status`, and a trigger if, say, the route ends there."""
        moved_m = math.dist(vehicle.pose[:2], self._vehicle.pose[:2]) if self._vehicle else 0.0
        self._vehicle = vehicle
        trigger = self._steer(moved_m, state)
        if self._drift.steady > max(self._planned_drift, _TOLERATED_DRIFT):
            self._planned_drift = self._drift.steady + _DRIFT_RESERVE
            self.request_replan()
            trigger = trigger or ReplanWanted()
        return self.status, trigger

    def check_stopping(
        self, distance_m: float, mean_variance: float, state: MissionState, is_confirmed: bool = True
    ) -> Trigger | None:
        """Test the budget, and the target if the variance `is_confirmed`.

        With an end point, only arriving there ends the survey.
        """
        self._mean_variance = mean_variance
        target = self._problem.stopping.target_variance
        is_newly_hit = is_confirmed and target is not None and mean_variance <= target and not self.has_hit_target
        if is_newly_hit:
            self.has_hit_target = True
            self.request_replan()
        if self._problem.end is not None:
            return ReplanWanted() if is_newly_hit else None
        if self.has_hit_target and not state.has_next_stage:
            return Ended(Ending(self._problem.stopping.target_rule))
        if distance_m >= self._budget_m:
            return Ended(Ending(StopRule.BUDGET))
        return StageOver() if self.has_hit_target else None

    def take_request(self, supports: Floats) -> PlanRequest | None:
        """The vehicle's part of a question for the planner, if one is due. `supports` are the live map's."""
        vehicle = self._vehicle
        follower = self.follower
        if vehicle is None or self._pending or self._timer.is_backing_off(vehicle.at_s):
            return None
        if follower is None or self._is_lost:
            return self._request_from_here(vehicle, supports)
        most_m = self._left_in_budget_m(vehicle) + self._problem.fine_m + self._overrun_m
        overruns_budget = self._problem.end is not None and follower.left_m > most_m
        if not (overruns_budget or self._timer.is_due(vehicle.distance_m)):
            return None
        join_m = self._join_m(vehicle, follower)
        return None if join_m is None else self._request_from_join(vehicle, follower, join_m, supports)

    def apply_failure(self, failure: Failure, state: MissionState) -> Trigger | None:
        """Take in that the planner found no route, or crashed. The current route stands, if there is one."""
        if self._pending and self._pending.join_m is None:
            self._refusal = Fault(PLANNER, failure.note.text)
        self._pending = None
        if self._vehicle:
            self._timer.back_off(self._vehicle.at_s)
        self.request_replan()
        return self._steer(0.0, state)

    def apply_plan(self, plan: Plan, state: MissionState) -> Trigger | None:
        """Take in the planner's answer, and adopt its route if that can still be driven."""
        pending = self._pending
        vehicle = self._vehicle
        self._pending = None
        if pending is None or vehicle is None or state.is_done:
            return None
        is_for_old_goal = pending.goal_number != self._goal_number
        if is_for_old_goal and (self._is_withdrawn or pending.keep_outs is not self._problem.keep_outs):
            self.request_replan()
            return None
        if pending.join_m is not None:
            return self._apply_continuation(plan, pending, pending.join_m, vehicle, state)
        self._refusal = None
        if plan.route.length_m < self._problem.fine_m:
            if not pending.is_settled:  # one wild fix at a start must not end the survey
                self.request_replan()
                return None
            return self._apply_empty_plan(plan.ends_by, is_for_old_goal, vehicle, state)
        if hazard := self._clearance.conflict(plan.route):  # the planner's last resort, for a vehicle that is hemmed in
            self._refusal = too_near(hazard)
            self._drop_route()
            self._timer.rest(vehicle.at_s)
            return self._steer(0.0, state)
        return self._apply_fresh_route(plan, pending, vehicle, state)

    def _request_from_here(self, vehicle: VehicleState, supports: Floats) -> PlanRequest:
        """For a vehicle that has no route, or has left it. The search is short."""
        return PlanRequest(
            start=vehicle.pose,
            budget_m=self._left_in_budget_m(vehicle),
            seconds=min(URGENT_SEARCH_S if self.routes else FIRST_SEARCH_S, self._search_s),
            earlier_supports=supports.copy(),
            current_route=self.follower.route_ahead() if self.follower else None,
            may_stray=True,
            is_under_way=self._is_under_way(vehicle),
            drift=self._planned_drift,
            mean_variance=self._mean_variance,
            seed=self._open_request(vehicle, None),
        )

    def _request_from_join(
        self, vehicle: VehicleState, follower: Follower, join_m: float, supports: Floats
    ) -> PlanRequest:
        """For a vehicle that drives on during a full search. The route up to `join_m` is committed."""
        committed = follower.route.cut(follower.progress_m, join_m)
        return PlanRequest(
            start=follower.route.pose_at(join_m),
            budget_m=max(self._left_in_budget_m(vehicle) - committed.length_m, 0),
            seconds=self._search_s,
            earlier_supports=np.vstack([supports, committed.supports(self._problem.model.support_m)]),
            current_route=follower.route.cut(join_m),
            is_under_way=self._is_under_way(vehicle),
            drift=self._planned_drift,
            seed=self._open_request(vehicle, join_m),
            committed=committed.points,
            committed_m=committed.length_m,
        )

    def _open_request(self, vehicle: VehicleState, join_m: float | None) -> int:
        """Note that a request is out. Returns its number, which seeds its search."""
        keep_outs = self._problem.keep_outs
        self._pending = _Pending(vehicle.distance_m, join_m, self._goal_number, keep_outs, vehicle.is_settled)
        self._timer.clear()  # a cause that comes up during the search then gets a search of its own
        self._requests += 1
        return self._requests - 1

    def _join_m(self, vehicle: VehicleState, follower: Follower) -> float | None:
        """A place on the route that the vehicle will not reach before a search ends; None if little lies beyond it."""
        problem = self._problem
        route = follower.route
        speed_mps = max(vehicle.speed_mps, problem.speed_mps)
        join_m = follower.progress_m + speed_mps * self._join_factor * (self._search_s + 1) + problem.agility_m
        for from_m, to_m in route.stretches(route.kinds == TRANSIT):
            if from_m <= join_m < to_m + problem.fine_m:
                join_m = to_m + problem.fine_m
        least_m = max(4 * problem.agility_m, 3 * problem.model.support_m)
        return join_m if route.length_m - join_m > least_m else None

    def _apply_empty_plan(
        self, rule: StopRule, is_for_old_goal: bool, vehicle: VehicleState, state: MissionState
    ) -> Trigger | None:
        """The planner says that there is nothing left to drive."""
        if state.may_stand_by and rule.is_target and not state.has_next_stage:
            self._drop_route()
            return None if self._timer.is_wanted else ShareDone()
        if is_for_old_goal:
            return None
        return StageOver() if state.has_next_stage else self._ended(rule, vehicle)

    def _apply_fresh_route(
        self, plan: Plan, pending: _Pending, vehicle: VehicleState, state: MissionState
    ) -> Trigger | None:
        self._note_planned_for(pending)
        trigger = self._adopt(plan, max(vehicle.distance_m - pending.distance_m, 0), state)
        self._timer.back_off(vehicle.at_s)  # in case the driver leaves this route too
        # The first route is improved at once. After a stray, that waits until the vehicle is seen to follow.
        settle_m = _SETTLED * self._problem.agility_m if self.routes > 1 else 0
        self._timer.clear()
        self._timer.schedule(vehicle.distance_m + settle_m)
        return trigger

    def _apply_continuation(
        self, plan: Plan, pending: _Pending, join_m: float, vehicle: VehicleState, state: MissionState
    ) -> Trigger | None:
        follower = self.follower
        if follower is None or self.plan is None or follower.progress_m >= join_m or self._is_lost:
            if not self._is_lost:  # the vehicle passed the join first, so the next one is put further ahead
                self._join_factor = min(2 * self._join_factor, _MOST_JOIN_FACTOR)
            self.request_replan()
            return None
        self._note_planned_for(pending)
        joined = plan.preceded_by(self.plan, follower.progress_m, join_m)
        trigger = None
        if joined.is_new:
            trigger = self._adopt(joined, 0.0, state)
        else:
            self.plan = replace(joined, route=follower.route, waypoints_m=self.plan.waypoints_m)
        total_m = vehicle.distance_m + joined.route.length_m
        self._timer.schedule(vehicle.distance_m + total_m / ROUTINE_SEARCHES)
        self._timer.rest(vehicle.at_s)
        self._overrun_m = max(total_m - self._budget_m, 0)
        return trigger

    def _note_planned_for(self, pending: _Pending) -> None:
        self._route_goal_number = pending.goal_number
        self._is_withdrawn = False

    def _adopt(self, plan: Plan, moved_m: float, state: MissionState) -> Trigger | None:
        self.plan = plan
        self.follower = Follower(plan.route, self._problem.agility_m, self._drift)
        self._exemptions = self._clearance.exemptions(plan.route)
        self.routes += 1
        return self._steer(moved_m, state)

    def _drop_route(self) -> None:
        self.follower = None
        self.status = RouteStatus(fault=self.status.fault)

    def _steer(self, moved_m: float, state: MissionState) -> Trigger | None:
        """Work out `status` at the latest fix. Returns what it means if the route ends there."""
        vehicle = self._vehicle
        self.status = RouteStatus(fault=self._refusal)
        if vehicle is None or state.is_done:
            return None
        trigger = None
        if self.follower is not None:
            self.status = self._status_on_route(self.follower, vehicle, moved_m)
            if self.follower.left_m <= max(vehicle.stride_m / 2, self._problem.fine_m / 10):
                trigger = self._arrive(vehicle, state)
        if self._geofence.is_in_keep_out(vehicle.pose[:2]):
            self.status = RouteStatus(fault=Fault(PLANNER, "the vehicle is inside a keep-out zone"))
        return trigger

    def _status_on_route(self, follower: Follower, vehicle: VehicleState, moved_m: float) -> RouteStatus:
        tracking = track(follower, vehicle, moved_m, self._problem, self._geofence, self._by_hand)
        self._is_lost = tracking.is_lost
        if not tracking.is_lost:
            self._refusal = None
            if follower.progress_m > _SETTLED * self._problem.agility_m:
                self._timer.reset_back_off()
        if self._refusal:
            return RouteStatus(fault=self._refusal)
        if tracking.obstacle:
            self._timer.cut_wait_short(vehicle.at_s)  # the vehicle is waiting, not wandering
            return RouteStatus(
                fault=Fault(PLANNER, f"{tracking.obstacle.value} lies between the vehicle and its route")
            )
        return RouteStatus(tracking.steering, margins=self._margins_at(follower.progress_m))

    def _margins_at(self, progress_m: float) -> Margins:
        """An exemption holds a little beyond its transit, since the way ahead reaches into that and out of it."""
        reach_m = _SETTLED * self._problem.agility_m
        for from_m, to_m, margins in self._exemptions:
            if from_m - reach_m <= progress_m <= to_m + self._problem.fine_m:
                return margins
        return self._clearance.usual

    def _arrive(self, vehicle: VehicleState, state: MissionState) -> Trigger | None:
        """What the end of the route means. None: the target is missed or much budget is left, so plan another."""
        self._drop_route()
        if self._route_goal_number != self._goal_number:  # the present goal still needs a route of its own
            self._timer.allow_now()
            return None
        rule = self.plan.ends_by if self.plan else StopRule.BUDGET
        is_spent = self._is_budget_spent(vehicle, _SPENT_SHARE)
        if state.has_next_stage and not is_spent:
            return StageOver()
        if self._problem.end is not None:
            return self._ended(rule, vehicle)
        if is_spent and rule is not StopRule.DESIGN:
            return Ended(Ending(StopRule.BUDGET))
        return None if rule is StopRule.BUDGET or rule.is_target else Ended(Ending(rule))

    def _ended(self, rule: StopRule, vehicle: VehicleState) -> Ended:
        """The ending of a survey that has nothing more to drive. With an end point, the vehicle is there."""
        has_end_point = self._problem.end is not None
        is_spent = self._is_budget_spent(vehicle, _SPENT_SHARE_AT_END_POINT if has_end_point else _SPENT_SHARE)
        return Ended(Ending(true_cause(rule, is_spent, self.has_hit_target, has_end_point), has_end_point))

    def _is_budget_spent(self, vehicle: VehicleState, share: float) -> bool:
        return self._budget_m - vehicle.distance_m < max(share * vehicle.distance_m, 2 * self._problem.model.support_m)

    def _left_in_budget_m(self, vehicle: VehicleState) -> float:
        return max(self._budget_m - vehicle.distance_m, 0)

    def _is_under_way(self, vehicle: VehicleState) -> bool:
        return self.routes > 0 or vehicle.distance_m > 2 * self._problem.agility_m
