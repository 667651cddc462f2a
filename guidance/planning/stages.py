"""Plan a survey that goes in stages: an opening that shows the model, a cover that follows it, and a sweep."""

from dataclasses import replace

import numpy as np
import shapely

from guidance.fleet.territories import Territories
from guidance.planning.deadline import Deadline
from guidance.planning.notes import ImpossibleRequest
from guidance.planning.plan import Plan
from guidance.planning.planner import Planner
from guidance.planning.problem import PlanningProblem
from guidance.planning.request import PlanRequest
from guidance.planning.route import TRANSIT, Route
from guidance.planning.stopping import StoppingRules


class StagePlanner:
    """Raises ImpossibleRequest, when made or when asked, if no legal route exists."""

    def __init__(self, problem: PlanningProblem) -> None:
        self._first_problem, self._planner = problem, Planner(problem)
        self._territories = Territories(problem, problem.fleet) if problem.fleet else None

    def plan(self, request: PlanRequest, deadline: Deadline | None = None) -> Plan:
        deadline, problem = deadline or Deadline(request.seconds), request.problem or self._first_problem
        if request.crew and self._territories:
            territory = self._territories.of(*request.crew).intersection(problem.area).buffer(0)
            problem = replace(problem, territory=territory or None)
            near = problem.ground.buffer(1.5 * problem.model.covariance.range_m)
            request = replace(
                request, earlier=request.earlier[shapely.contains_xy(near, *request.earlier.T)], mean_variance=None
            )
        plan = None
        if request.opening_m > 4 * max(problem.agility_m, problem.model.support_m):
            plan = self._opened(problem, request, deadline)
        plan = plan or self._plan(problem, request, deadline)
        return self._with_room(plan) if request.has_next_stage and not problem.end else plan

    def _plan(self, problem: PlanningProblem, request: PlanRequest, deadline: Deadline) -> Plan:
        self._planner = self._planner.with_problem(problem)
        return self._planner.plan(request, deadline)

    def _opened(self, problem: PlanningProblem, request: PlanRequest, deadline: Deadline) -> Plan | None:
        """An opening that spans the site by itself, and after it a rough route for what is left.

        That second part will be planned again on what the opening shows. Until then it gives the forecast, and keeps
        the vehicle moving. None if the two cannot be joined.
        """
        current_route = request.current_route
        style = "zigzag" if problem.style == "meander" else problem.style  # legs in every direction, for the variogram
        first_problem = replace(problem, end=None, criterion="mean-variance", style=style, stopping=StoppingRules())
        first_request = replace(
            request, budget_m=request.opening_m, current_route=current_route and current_route.cut(0, request.opening_m)
        )
        try:
            first = self._with_room(self._plan(first_problem, first_request, deadline.share(0.7)))
            route = first.route
            if not len(route.kinds):
                return None
            second_request = replace(
                request,
                start=route.end,
                budget_m=request.budget_m - route.length_m,
                earlier=np.vstack([request.earlier, route.supports(problem.model.support_m)]),
                current_route=None if first.is_new or current_route is None else current_route.cut(route.length_m),
                may_stray=False,
                is_under_way=True,
                mean_variance=None,
            )
            second = self._plan(problem, second_request, deadline)
        except ImpossibleRequest:
            return None
        whole = Route.join([route, second.route])
        if self._planner.checker.faults(whole, request):
            return None
        return Plan(
            whole,
            np.r_[first.waypoints_m, route.length_m + second.waypoints_m[1:]],
            first.is_new or second.is_new,
            second.mean_variance,
            second.ends_by,
            None,
            first.first_route_s,
            first.notes,
        )

    def _with_room(self, plan: Plan) -> Plan:
        """The plan, ended where the vehicle can still turn. A route with nothing to follow it may end facing a wall."""
        route, free_space = plan.route, self._planner.free_space
        for at_m in (route.length_m - free_space.radius_m * np.arange(0, 20, 0.25)).tolist():
            pose = route.pose_at(at_m)
            if at_m <= 0 or not free_space.radius_m or route.kinds[route.segment_at(at_m)] == TRANSIT:
                break
            if (room := free_space.room_of(pose)) and room.can_circle(pose.point[None], np.array([pose.angle_rad]))[0]:
                waypoints_m = np.r_[plan.waypoints_m[plan.waypoints_m < at_m], at_m]
                return replace(plan, route=route.cut(0, at_m), waypoints_m=waypoints_m)
        return plan
