"""Plan for a survey that goes in stages, where one route must lead well into the next."""

from dataclasses import replace

import numpy as np

from guidance.planning.deadline import Deadline
from guidance.planning.notes import ImpossibleRequest
from guidance.planning.plan import Plan
from guidance.planning.planner import Planner
from guidance.planning.problem import PlanningProblem
from guidance.planning.request import PlanRequest
from guidance.planning.route import TRANSIT, Route
from guidance.planning.stopping import StoppingRules

_OPENING_SEARCH_SHARE = 0.7  # of the time
_CUT_BACK_RADII = np.arange(0, 20, 0.25)  # how far from its end a route may be cut, to leave room for a turn


class StagePlanner:
    """The planner as the daemon uses it. Raises ImpossibleRequest, when made or asked, if no legal route exists."""

    def __init__(self, problem: PlanningProblem) -> None:
        self._first_problem = problem
        self._planner = Planner(problem)

    def plan(self, request: PlanRequest, deadline: Deadline | None = None) -> Plan:
        """The best route that is found in the time, with an opening if the request asks for one."""
        deadline = deadline or Deadline(request.seconds)
        problem = request.problem or self._first_problem
        plan = None
        if request.opening_m > 4 * max(problem.agility_m, problem.model.support_m):
            plan = self._plan_with_opening(problem, request, deadline)
        if plan is None:
            plan = self._plan(problem, request, deadline)
        return self._ended_with_room_to_turn(plan) if request.has_next_stage and not problem.end else plan

    def _plan(self, problem: PlanningProblem, request: PlanRequest, deadline: Deadline) -> Plan:
        self._planner = self._planner.with_problem(problem)
        return self._planner.plan(request, deadline)

    def _plan_with_opening(self, problem: PlanningProblem, request: PlanRequest, deadline: Deadline) -> Plan | None:
        """An opening that spans the site by itself, and then a rough route for the rest. None if they do not join.

        The rest will be planned again on what the opening shows. Until then it gives the forecast, and keeps the
        vehicle moving.
        """
        try:
            opening = self._plan_opening(problem, request, deadline.share(_OPENING_SEARCH_SHARE))
            if not len(opening.route.kinds):
                return None
            rest = self._plan(problem, _request_after(opening, request, problem), deadline)
        except ImpossibleRequest:
            return None
        route = Route.join([opening.route, rest.route])
        if self._planner.checker.violations(route, request):
            return None
        return Plan(
            route=route,
            waypoints_m=np.r_[opening.waypoints_m, opening.route.length_m + rest.waypoints_m[1:]],
            is_new=opening.is_new or rest.is_new,
            mean_variance=rest.mean_variance,
            ends_by=rest.ends_by,
            lawnmower_m=None,
            first_route_s=opening.first_route_s,
            notes=opening.notes,
        )

    def _plan_opening(self, problem: PlanningProblem, request: PlanRequest, deadline: Deadline) -> Plan:
        style = "zigzag" if problem.style == "meander" else problem.style  # legs in every direction, for the variogram
        problem = replace(problem, end=None, criterion="mean-variance", style=style, stopping=StoppingRules())
        if problem.is_approximate:
            problem = replace(problem, model=problem.model.for_line_gap(problem.ground.area / request.opening_m))
        current_route = None if request.current_route is None else request.current_route.cut(0, request.opening_m)
        request = replace(request, budget_m=request.opening_m, current_route=current_route)
        return self._ended_with_room_to_turn(self._plan(problem, request, deadline))

    def _ended_with_room_to_turn(self, plan: Plan) -> Plan:
        """The plan, cut where the vehicle can still turn. A route with nothing to follow it may end facing a wall."""
        route = plan.route
        free_space = self._planner.free_space
        for end_m in (route.length_m - free_space.radius_m * _CUT_BACK_RADII).tolist():
            if end_m <= 0 or not free_space.radius_m or route.kinds[route.segment_at(end_m)] == TRANSIT:
                break
            pose = route.pose_at(end_m)
            region = free_space.region_of(pose)
            if region and region.can_circle(pose.point[None], np.array([pose.angle_rad]))[0]:
                waypoints_m = np.r_[plan.waypoints_m[plan.waypoints_m < end_m], end_m]
                return replace(plan, route=route.cut(0, end_m), waypoints_m=waypoints_m)
        return plan


def _request_after(opening: Plan, request: PlanRequest, problem: PlanningProblem) -> PlanRequest:
    """The request as it will stand once the opening has been driven."""
    route = opening.route
    keeps_route = not opening.is_new
    return replace(
        request,
        start=route.end,
        budget_m=request.budget_m - route.length_m,
        earlier_supports=np.vstack([request.earlier_supports, route.supports(problem.model.support_m)]),
        current_route=request.current_route.cut(route.length_m) if keeps_route and request.current_route else None,
        may_stray=False,
        is_under_way=True,
        mean_variance=None,
    )
