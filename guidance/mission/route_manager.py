"""Keep a route in hand: follow it, ask for a better one when there is cause, and know when the survey is over."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from guidance.planning.plan import Plan
from guidance.planning.problem import PlanningProblem
from guidance.planning.request import PlanRequest
from guidance.planning.route import TRANSIT, Pose, Route
from guidance.planning.stopping import STOP_REASONS, StopRule
from guidance.steering.drift import Drift
from guidance.steering.follower import Follower, Steering
from guidance.steering.geofence import GeofenceMonitor
from guidance.util.arrays import Floats

URGENT_SEARCH_S = 1.0  # a vehicle without a route gets one quickly; a full search then improves it
FIRST_SEARCH_S = 0.25  # the first is improved at once, before much of it is driven
REVIEWS = 8  # routine searches in a survey
_FIRST_RETRY_S, _LAST_RETRY_S = 3.0, 48.0
_SETTLED = 3  # manoeuvre lengths of a route driven before the vehicle counts as following it
_TOLERATED_DRIFT, _DRIFT_STEP = 0.17, 0.1  # fractions of the speed; the usual reserves absorb less than the first
_WRONG_WAY_RAD = math.radians(75)


class Situation(NamedTuple):
    """What the pilot is told at each fix."""

    at_s: float
    pose: Pose
    distance_m: float  # driven in all
    speed_mps: float
    epoch_s: float
    sigma_m: float

    @property
    def stride_m(self) -> float:
        """From one fix to the next."""
        return self.speed_mps * self.epoch_s


class _Asked(NamedTuple):
    distance_m: float
    join_m: float | None  # where along the route in hand the answer begins; None: where the vehicle was
    stage: int


class RouteManager:
    def __init__(self, problem: PlanningProblem, budget_m: float, search_s: float) -> None:
        self.budget_m = budget_m
        self.plan: Plan | None = None  # its route is the follower's, and includes the stretch before the join
        self.follower: Follower | None = None
        self.steering: Steering | None = None
        self.problem = ""  # why no heading can be given, if it is not just that a route is awaited
        self.verdict = ""  # why the survey is over
        self.routes = 0  # adopted so far
        self.is_between_stages = False  # one is over, and the next has not begun
        self.may_stand_by = False  # other vehicles work towards the same target
        self.is_standing_by = False  # its own share is done
        self.geofence = GeofenceMonitor(problem)
        self._has_next_stage, self._stage, self._plan_stage = False, 0, 0
        self._problem, self._search_s = problem, search_s
        self._now: Situation | None = None
        self._asked: _Asked | None = None
        self._requests = 0
        self._refusal = ""
        self._is_lost = self._has_hit_target = False
        self._review_at_m = math.inf  # the distance driven at which the next routine search is due
        self._retry_at_s, self._retry_s = -math.inf, _FIRST_RETRY_S
        self._join_factor = 1.2
        self._mean_variance: float | None = None
        self._drift, self._planned_drift = Drift(), problem.drift
        self._overrun_m = 0.0  # of the budget, by the shortest way home: asking again would not help

    def begin(self, problem: PlanningProblem, has_next_stage: bool) -> None:
        """Drive a new stage. If it `has_next_stage`, what would end the survey ends only the stage."""
        self._problem, self._has_next_stage, self._stage = problem, has_next_stage, self._stage + 1
        self.is_between_stages = self.is_standing_by = self._has_hit_target = False
        self._retry_at_s = -math.inf
        self.geofence = GeofenceMonitor(problem)

    def drop_route(self) -> None:
        """Give no heading until there is a new route."""
        self.follower = self.steering = None
        self._plan_stage, self._retry_at_s = -1, -math.inf

    def review(self) -> None:
        """Something has changed that the route in hand did not foresee."""
        self._review_at_m, self.is_standing_by = -math.inf, False

    def advance(self, now: Situation) -> None:
        moved_m = math.dist(now.pose[:2], self._now.pose[:2]) if self._now else 0.0
        self._now = now
        self._follow(moved_m)
        if self._drift.steady > max(self._planned_drift, _TOLERATED_DRIFT):
            self._planned_drift = self._drift.steady + _DRIFT_STEP
            self.review()

    def consider_stopping(self, distance_m: float, mean_variance: float) -> None:
        """With an end point, only arriving there ends the survey."""
        target, self._mean_variance = self._problem.stopping.target_variance, mean_variance
        if target is not None and mean_variance <= target and not self._has_hit_target:
            self._has_hit_target = True
            self.review()
        if self._problem.end is None and not self.verdict:
            if self._has_hit_target:
                self._finish(StopRule.TARGET)
            if distance_m >= self.budget_m and not self.verdict:
                self.verdict = STOP_REASONS[StopRule.BUDGET]

    def request(self, supports: Floats) -> PlanRequest | None:
        """The question to put to the planner now, if there is one. Each must be answered before the next is asked."""
        now, follower = self._now, self.follower
        is_idle = self.verdict or self.is_between_stages or self.is_standing_by
        if now is None or is_idle or self._asked or now.at_s < self._retry_at_s:
            return None
        if follower is None or self._is_lost:
            return replace(
                self._ask(now, None),
                seconds=min(URGENT_SEARCH_S if self.routes else FIRST_SEARCH_S, self._search_s),
                earlier=supports.copy(),
                current_route=follower.route.cut(follower.progress_m) if follower else None,
                may_stray=True,
                mean_variance=self._mean_variance,
            )
        most_m = max(self.budget_m - now.distance_m, 0) + self._problem.fine_m + self._overrun_m
        is_short = self._problem.end is not None and follower.left_m > most_m
        if not (is_short or now.distance_m >= self._review_at_m) or (join_m := self._join_m(now, follower)) is None:
            return None
        request, committed = self._ask(now, join_m), follower.route.cut(follower.progress_m, join_m)
        return replace(
            request,
            start=follower.route.pose_at(join_m),
            budget_m=request.budget_m - committed.length_m,
            earlier=np.vstack([supports, committed.supports(self._problem.model.support_m)]),
            current_route=follower.route.cut(join_m),
            committed=committed.points,
            committed_m=committed.length_m,
        )

    def refuse(self, reason: str) -> None:
        """The planner found no route, or failed. The route in hand, if there is one, stands."""
        if self._asked and self._asked.join_m is None:
            self._refusal = reason
        self._asked = None
        self._back_off()
        self.review()
        self._follow(0.0)

    def accept(self, plan: Plan) -> None:
        asked, self._asked, now, follower = self._asked, None, self._now, self.follower
        if asked is None or now is None or self.verdict:
            return
        if asked.stage != self._stage and (self._plan_stage < 0 or self.geofence.bars(plan.route)):
            self.review()  # it answers a question that no longer holds
            return
        if asked.join_m is None:
            self._refusal = ""
            if plan.route.length_m < self._problem.fine_m:
                if self.may_stand_by and plan.ends_by == StopRule.TARGET and not self._has_next_stage:
                    self.is_standing_by, self.follower, self.steering = self._review_at_m > -math.inf, None, None
                elif asked.stage == self._stage:
                    self._finish(plan.ends_by)
                return
            self._plan_stage = asked.stage
            self._adopt(plan, now.distance_m - asked.distance_m)
            self._back_off()
            # The first route is improved at once. After a stray, that waits until the vehicle is seen to follow.
            self._review_at_m = now.distance_m + (_SETTLED * self._problem.agility_m if self.routes > 1 else 0)
        elif follower and self.plan and follower.progress_m < asked.join_m and not self._is_lost:
            plan, self._plan_stage = _joined(self.plan, follower.progress_m, asked.join_m, plan), asked.stage
            if plan.is_new:
                self._adopt(plan, 0.0)
            else:
                self.plan = replace(plan, route=follower.route, waypoints_m=self.plan.waypoints_m)
            self._review_at_m = min(
                self._review_at_m, now.distance_m + (now.distance_m + plan.route.length_m) / REVIEWS
            )
            self._retry_at_s = now.at_s + _FIRST_RETRY_S
            self._overrun_m = max(now.distance_m + plan.route.length_m - self.budget_m, 0)
        else:  # the vehicle passed the join first, or left the route
            self._join_factor = min(self._join_factor * (1 if self._is_lost else 2), 10)
            self.review()

    def _ask(self, now: Situation, join_m: float | None) -> PlanRequest:
        """Note that a question is out, and return it as from where the vehicle is."""
        seed, self._requests = self._requests, self._requests + 1
        self._asked = _Asked(now.distance_m, join_m, self._stage)
        self._review_at_m = math.inf  # a cause that comes up during the search then gets a search of its own
        is_under_way = self.routes > 0 or now.distance_m > 2 * self._problem.agility_m
        budget_m = max(self.budget_m - now.distance_m, 0)
        return PlanRequest(
            now.pose, budget_m, self._search_s, is_under_way=is_under_way, drift=self._planned_drift, seed=seed
        )

    def _finish(self, rule: StopRule) -> None:
        if self._has_next_stage:
            self.is_between_stages = True
        else:
            self.verdict = STOP_REASONS[rule]

    def _adopt(self, plan: Plan, moved_m: float) -> None:
        self.plan, self.follower = plan, Follower(plan.route, self._problem.agility_m, self._drift)
        self.routes += 1
        self._follow(max(moved_m, 0))

    def _back_off(self) -> None:
        """A driver who has left the route on purpose is not handed a new one every second."""
        if self._now:
            self._retry_at_s, self._retry_s = self._now.at_s + self._retry_s, min(2 * self._retry_s, _LAST_RETRY_S)

    def _follow(self, moved_m: float) -> None:
        now, follower, problem = self._now, self.follower, self._problem
        self.steering, self.problem = None, self._refusal
        if now is None or self.verdict:
            return
        if follower is not None:
            lost_m = max(0.75 * problem.agility_m, 2 * problem.fine_m, 3 * now.sigma_m, now.stride_m)
            steering = follower.steer(*now.pose[:2], moved_m, now.speed_mps, now.epoch_s, lost_m)
            turn_rad = math.remainder(steering.angle_rad - now.pose.angle_rad, 2 * math.pi)
            is_wrong_way = problem.turn_radius_m > problem.fine_m and abs(turn_rad) > _WRONG_WAY_RAD
            obstacle = self.geofence.obstacle(now.pose[:2], steering.foot, steering.distance_m > lost_m)
            self._is_lost = steering.distance_m > lost_m or is_wrong_way or bool(obstacle)
            if not self._is_lost:
                self.problem = self._refusal = ""
                if follower.progress_m > _SETTLED * problem.agility_m:
                    self._retry_s = _FIRST_RETRY_S
            if obstacle and not self.problem:
                self.problem = f"{obstacle} lies between the vehicle and its route"
                self._retry_at_s = min(self._retry_at_s, now.at_s + _FIRST_RETRY_S)  # it is waiting, not wandering
            if not self.problem:
                self.steering = steering
            if follower.left_m <= max(now.stride_m / 2, problem.fine_m / 10):
                self._arrive(now)
        if self.geofence.is_in_keep_out(now.pose[:2]):
            self.steering, self.problem = None, "the vehicle is inside a keep-out zone"

    def _arrive(self, now: Situation) -> None:
        """At the route's end the survey is over, unless it fell short of its target or of much of its budget."""
        ends_by = self.plan.ends_by if self.plan else StopRule.BUDGET
        spare_m = self.budget_m - now.distance_m
        is_spent = spare_m < max(0.02 * now.distance_m, 2 * self._problem.model.support_m)
        if self._plan_stage != self._stage:
            self._retry_at_s = -math.inf  # that was an earlier stage's route
        elif self._has_next_stage and not is_spent:
            self.is_between_stages = True
        elif self._problem.end is not None:
            is_short = ends_by == StopRule.TARGET and not self._has_hit_target
            outcome = ", just short of the target" if is_short else f", and {STOP_REASONS[ends_by]}"
            is_called_home = ends_by == StopRule.BUDGET and math.isinf(self.budget_m)
            self.verdict = "the end point is reached" + outcome * (not is_called_home)
        elif is_spent and ends_by != StopRule.DESIGN:
            self.verdict = STOP_REASONS[StopRule.BUDGET]
        elif ends_by not in (StopRule.BUDGET, StopRule.TARGET):
            self.verdict = STOP_REASONS[ends_by]
        self.follower = self.steering = None

    def _join_m(self, now: Situation, follower: Follower) -> float | None:
        """A place on the route that the vehicle will not reach before the search ends; None if little lies beyond."""
        speed_mps = max(now.speed_mps, self._problem.speed_mps)
        join_m = follower.progress_m + speed_mps * self._join_factor * (self._search_s + 1) + self._problem.agility_m
        for from_m, to_m in follower.route.stretches(follower.route.kinds == TRANSIT):
            if from_m <= join_m < to_m + self._problem.fine_m:
                join_m = to_m + self._problem.fine_m
        is_worthwhile = follower.route.length_m - join_m > max(
            4 * self._problem.agility_m, 3 * self._problem.model.support_m
        )
        return join_m if is_worthwhile else None


def _joined(old: Plan, from_m: float, join_m: float, new: Plan) -> Plan:
    """`new`, preceded by the stretch of the old route that leads to it."""
    kept_m = old.waypoints_m[(from_m < old.waypoints_m) & (old.waypoints_m < join_m)]
    return replace(
        new,
        route=Route.join([old.route.cut(from_m, join_m), new.route]),
        waypoints_m=np.r_[kept_m, join_m + new.waypoints_m] - from_m,
        lawnmower_m=None if new.lawnmower_m is None else new.lawnmower_m + join_m - from_m,
    )
