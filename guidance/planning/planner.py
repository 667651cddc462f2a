"""Answer a request with a plan: a sweep, extra passes, a fixed design, or else the best route that a search finds."""

import copy
import math
from dataclasses import replace

import shapely

from guidance.planning.deadline import Deadline
from guidance.planning.fixed import design_strokes, leg_along, off_site_m, out_of_reach_m, undriven_strokes
from guidance.planning.notes import ImpossibleRequest, PlanNote
from guidance.planning.passes import leg_through_passes
from guidance.planning.paths.builder import RouteBuilder
from guidance.planning.paths.constraints import ConstraintChecker
from guidance.planning.paths.free_space import FreeSpace
from guidance.planning.paths.simplifying import waypoints_along_m
from guidance.planning.plan import Plan
from guidance.planning.problem import Design, PlanningProblem, Sweep
from guidance.planning.request import PlanRequest
from guidance.planning.route import Route
from guidance.planning.scoring.cells import Resolutions
from guidance.planning.scoring.evaluator import RouteEvaluator
from guidance.planning.scoring.turning import crowding_cost_m
from guidance.planning.search import RouteSearch
from guidance.planning.selection import RouteSelector, is_current_route, outside_notes
from guidance.planning.stopping import StopRule
from guidance.planning.sweep import SweepPlanner
from guidance.util.arrays import Floats
from guidance.util.notes import Note

_BUDGET_USED_ABOVE = 0.95  # a sweep that takes this much of the budget, less a turn, was limited by it
_PASS_ALLOWANCE_M = 0.3
_KEEP_DESIGN_ABOVE = 0.9  # the current route stands if it is this fraction of what a new one would drive


class Planner:
    """Plans routes for one planning problem, keeping the geometry that is costly to build between requests.

    Raises ImpossibleRequest, when made or when asked, if no legal route exists.
    """

    def __init__(self, problem: PlanningProblem) -> None:
        self.problem = problem
        self.checker = ConstraintChecker(problem)
        self.free_space = FreeSpace(problem)
        self.resolutions = Resolutions.of(problem)
        self._strokes = design_strokes(problem, self.free_space, problem.design) if problem.design else None

    def with_problem(self, problem: PlanningProblem) -> "Planner":
        """Return a planner for the same vehicle, with another model, end, weights or rules.

        Only new keep-outs cost much. A fixed design keeps its strokes.
        """
        if problem is self.problem:
            return self
        other = copy.copy(self)
        other.problem = problem
        other.checker = ConstraintChecker(problem)
        other.resolutions = Resolutions.of(problem)
        if problem.keep_outs != self.problem.keep_outs:
            other.free_space = FreeSpace(problem)
        return other

    def plan(self, request: PlanRequest, deadline: Deadline | None = None) -> Plan:
        """Return a legal plan, searching until `deadline` or else for the request's seconds.

        A vehicle under way is led to its end point even if the budget will not cover that.
        """
        problem = self.problem
        deadline = deadline or Deadline(request.seconds)
        builder, notes = self._route_builder(request)
        try:
            builder.check_budget(request.budget_m)
        except ImpossibleRequest as refusal:
            if not request.is_under_way or request.budget_m >= builder.min_route_m:
                raise
            if problem.end is None:  # what is left would not bring the vehicle back onto the site
                return _plan_to_stop(request)
            builder.head_straight_home(request)
            if request.budget_m and builder.min_route_m > request.budget_m + problem.agility_m:
                notes.append(refusal.note)
            request = replace(request, budget_m=builder.min_route_m)

        if problem.passes is not None:
            leg = leg_through_passes(problem.passes, builder, request, self._current_leg(builder, request))
            route = self._whole_route(builder, leg, request)
            return self._plan_from_route(route, request, StopRule.PASSES, _PASS_ALLOWANCE_M, notes)
        if problem.sweep:
            return self._plan_sweep(problem.sweep, builder, request, notes)
        if problem.design and self._strokes is not None:
            return self._plan_design(problem.design, self._strokes, builder, request, notes)
        problem = _priced_for_crowding(problem, request)
        search = RouteSearch(problem, self.checker, builder, self.resolutions, request, deadline)
        return RouteSelector(problem, self.checker, builder, search, request).plan(deadline, notes)

    def _route_builder(self, request: PlanRequest) -> tuple[RouteBuilder, list[Note]]:
        """Return the request's builder and the notes on it.

        Once a stronger drift has been seen, turns are planned wider from then on, if there is room for that.
        """
        drift_notes = []
        if request.drift > self.free_space.drift:
            try:
                wider = FreeSpace(self.problem, request.drift)
                builder = RouteBuilder(self.problem, wider, request)
            except ImpossibleRequest:
                text = "there is no room for turns wide enough for the drift; the vehicle may stray"
                drift_notes.append(Note(PlanNote.NO_ROOM_FOR_DRIFT, text))
            else:
                self.free_space = wider
                return builder, list(builder.notes)
        builder = RouteBuilder(self.problem, self.free_space, request)
        return builder, [*builder.notes, *drift_notes]

    def _plan_sweep(self, sweep: Sweep, builder: RouteBuilder, request: PlanRequest, notes: list[Note]) -> Plan:
        leg = SweepPlanner(sweep, builder, request, self.problem.area).best_leg(self._current_leg(builder, request))
        turn_m = 4 * self.problem.agility_m
        is_budget_used = builder.ways_in_and_out_m + leg.length_m > _BUDGET_USED_ABOVE * request.budget_m - turn_m
        ends_by = StopRule.SWEEP if sweep.can_finish and not is_budget_used else StopRule.BUDGET
        allowance_m = min(builder.free_space.allowance_m, sweep.swath_m / 4)
        return self._plan_from_route(self._whole_route(builder, leg, request), request, ends_by, allowance_m, notes)

    def _plan_design(
        self, design: Design, strokes: Floats, builder: RouteBuilder, request: PlanRequest, notes: list[Note]
    ) -> Plan:
        """Plan what is left of a fixed design.

        The current route stands while it can. One that a budget cut short may now be able to go further.
        Raises ImpossibleRequest if the survey would end here only because the vehicle is cut off from the rest.
        """
        max_length_m = request.budget_m - builder.ways_in_and_out_m
        slack_m = 8 * self.problem.agility_m
        left = undriven_strokes(self.problem, strokes, request)
        undriven = leg_along(builder, left)
        route = self._whole_route(builder, builder.trim_to(undriven, max_length_m), request)
        for current in self._current_routes(builder, request):
            is_long_enough = current.length_m > _KEEP_DESIGN_ABOVE * route.length_m - slack_m
            if is_long_enough and not self.checker.violations(current, request):
                route = current
                break

        barred_m, cut_off_m = out_of_reach_m(builder, left)
        least_m = 2 * self.problem.model.support_m  # less than this is not worth a word
        has_more_to_do = self.problem.end is not None or request.has_next_stage or request.committed_m > 0
        if route.length_m < self.problem.fine_m and not has_more_to_do and min(cut_off_m, max_length_m) > least_m:
            raise ImpossibleRequest(
                f"the vehicle is cut off from the {cut_off_m:,.0f} m of the design that are left; "
                "move it by hand, remove a keep-out, or finish",
                PlanNote.HEMMED_IN,
            )

        if undriven.length_m > max_length_m + slack_m:
            cut_m = undriven.length_m - max_length_m
            text = f"the budget leaves {cut_m:,.0f} m of the design undriven"
            notes.append(Note(PlanNote.DESIGN_CUT_SHORT, text, cut_m))
        left_out_m = off_site_m(design, self.checker.allowed)
        if left_out_m > slack_m:
            text = f"{left_out_m:,.0f} m of the given route is off the site or within margin_m, and is left out"
            notes.append(Note(PlanNote.DESIGN_OFF_SITE, text, left_out_m))
        elif (lost_m := barred_m + cut_off_m) > least_m:
            text = f"{lost_m:,.0f} m of the design is now barred or out of reach, and is left out"
            notes.append(Note(PlanNote.DESIGN_OFF_SITE, text, lost_m))
        ends_by = StopRule.BUDGET if undriven.length_m > max_length_m else StopRule.DESIGN
        return self._plan_from_route(route, request, ends_by, builder.free_space.allowance_m, notes)

    def _whole_route(self, builder: RouteBuilder, leg: Route, request: PlanRequest) -> Route:
        """Add the ways in and out to a survey leg. With nothing to drive, there is no call to come into the site."""
        if leg.length_m or self.problem.end:
            return builder.complete_route(leg)
        return _empty_route(request)

    def _current_leg(self, builder: RouteBuilder, request: PlanRequest) -> Route | None:
        """Return the current route's survey leg, rejoined and cut to the budget, if that is still legal."""
        if request.current_route is None:
            return None
        leg = builder.rejoin(request.current_route)
        if leg is None:
            return None
        leg = builder.trim_to(leg, request.budget_m - builder.ways_in_and_out_m)
        return None if self.checker.violations(builder.complete_route(leg), request) else leg

    def _current_routes(self, builder: RouteBuilder, request: PlanRequest) -> list[Route]:
        """Return the ways to keep to the current route, in order of preference: as it is, and rejoined."""
        if request.current_route is None:
            return []
        leg = self._current_leg(builder, request)
        if leg is None:
            return [request.current_route]
        return [request.current_route, builder.complete_route(leg)]

    def _plan_from_route(
        self, route: Route, request: PlanRequest, ends_by: StopRule, allowance_m: float, notes: list[Note]
    ) -> Plan:
        """Check and forecast a route that needed no search. Its waypoints trace it within `allowance_m`."""
        self.checker.check(route, request)
        is_for_objects = self.problem.sweep or self.problem.passes is not None
        resolution = self.resolutions.coarse if is_for_objects else self.resolutions.final
        return Plan(
            route=route,
            waypoints_m=waypoints_along_m(route, self.problem, self.checker, allowance_m),
            is_new=not is_current_route(route, self.problem, request),
            mean_variance=RouteEvaluator(self.problem, resolution, request.earlier_supports)(route).mean_variance,
            ends_by=ends_by,
            lawnmower_m=None,
            first_route_s=0.0,
            notes=(*notes, *outside_notes(route, self.problem)),
        )


def _priced_for_crowding(problem: PlanningProblem, request: PlanRequest) -> PlanningProblem:
    """Return the problem with turning priced for how close the track will lie, where the budget alone sets that."""
    stopping = problem.stopping
    if math.isinf(request.budget_m) or stopping.target_variance or stopping.rate_rule:
        return problem
    driven_m = shapely.contains_xy(problem.ground, *request.earlier_supports.T).sum() * problem.model.support_m
    spacing_m = problem.ground.area / max(driven_m + request.budget_m, problem.fine_m)
    return replace(problem, turn_cost_m=problem.turn_cost_m + crowding_cost_m(spacing_m, problem.agility_m))


def _empty_route(request: PlanRequest) -> Route:
    return Route.through(request.start.point[None])


def _plan_to_stop(request: PlanRequest) -> Plan:
    """Return the plan that ends the survey where the vehicle is, because the budget is used."""
    route = _empty_route(request)
    return Plan(
        route=route,
        waypoints_m=route.along_m,
        is_new=True,
        mean_variance=request.mean_variance or 1.0,
        ends_by=StopRule.BUDGET,
        lawnmower_m=None,
        first_route_s=0.0,
    )
