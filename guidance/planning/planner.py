"""Answer a request with a plan: a sweep, a fixed design, or else the best route that a search finds."""

import copy
from dataclasses import replace

import shapely

from guidance.planning.deadline import Deadline
from guidance.planning.fixed import design_strokes, remaining
from guidance.planning.notes import ImpossibleRequest, PlanNote
from guidance.planning.paths.builder import RouteBuilder
from guidance.planning.paths.constraints import ConstraintChecker
from guidance.planning.paths.free_space import FreeSpace
from guidance.planning.paths.simplifying import waypoints_along_m
from guidance.planning.plan import Plan
from guidance.planning.problem import PlanningProblem, Sweep
from guidance.planning.request import PlanRequest
from guidance.planning.route import Route
from guidance.planning.scoring.cells import Resolutions
from guidance.planning.scoring.evaluator import RouteEvaluator
from guidance.planning.search import Search
from guidance.planning.selection import RouteSelector, is_current_route
from guidance.planning.stopping import StopRule
from guidance.planning.sweep import Sweeper
from guidance.util.arrays import Floats
from guidance.util.notes import Note


class Planner:
    """Raises ImpossibleRequest, when made or when asked, if no legal route exists."""

    def __init__(self, problem: PlanningProblem) -> None:
        self.problem = problem
        self.checker = ConstraintChecker(problem)
        self.free_space = FreeSpace(problem)
        self.resolutions = Resolutions.of(problem)
        self._strokes = design_strokes(problem, self.free_space, problem.design) if problem.design else None

    def with_problem(self, problem: PlanningProblem) -> "Planner":
        """For the same vehicle, with another model, end, weights or rules. Only new keep-outs cost much."""
        if problem is self.problem:
            return self
        other = copy.copy(self)
        other.problem, other.checker, other.resolutions = problem, ConstraintChecker(problem), Resolutions.of(problem)
        if problem.keep_outs != self.problem.keep_outs:
            other.free_space = FreeSpace(problem)
        return other

    def plan(self, request: PlanRequest, deadline: Deadline | None = None) -> Plan:
        deadline = deadline or Deadline(request.seconds)
        builder = self._builder(request)
        notes = list(builder.notes)
        try:
            builder.check_budget(request.budget_m)
        except ImpossibleRequest as shortfall:
            if not request.is_under_way or request.budget_m >= builder.least_m:
                raise
            if self.problem.end is None:  # what is left would not bring the vehicle back onto the ground
                nowhere = Route.through(request.start.point[None])
                return Plan(nowhere, nowhere.along_m, True, request.mean_variance or 1.0, StopRule.BUDGET, None, 0.0)
            builder.head_straight_home(request)
            if request.budget_m and builder.least_m > request.budget_m + self.problem.agility_m:
                notes.append(shortfall.note)
            request = replace(request, budget_m=builder.least_m)
        if self.problem.sweep:
            return self._sweep(self.problem.sweep, builder, request, notes)
        if self.problem.design and self._strokes is not None:
            return self._fixed(self._strokes, builder, request, notes)
        search = Search(self.problem, self.checker, builder, self.resolutions, request, deadline)
        return RouteSelector(self.problem, self.checker, builder, search, request).plan(deadline, notes)

    def _sweep(self, sweep: Sweep, builder: RouteBuilder, request: PlanRequest, notes: list[Note]) -> Plan:
        body = Sweeper(sweep, builder, request, self.problem.area).body(self._rejoined(builder, request))
        is_spent = builder.fixed_m + body.length_m > 0.95 * request.budget_m - 4 * self.problem.agility_m
        ends_by = StopRule.SWEEP if sweep.can_finish and not is_spent else StopRule.BUDGET
        return self._unsearched(
            self._whole(builder, body, request),
            request,
            ends_by,
            min(builder.free_space.allowance_m, sweep.swath_m / 4),
            notes,
        )

    def _fixed(self, strokes: Floats, builder: RouteBuilder, request: PlanRequest, notes: list[Note]) -> Plan:
        """The route in hand stands while it can. One that a budget cut short may now be able to go further."""
        most_m, whole = request.budget_m - builder.fixed_m, remaining(self.problem, builder, strokes, request)
        route, slack_m = self._whole(builder, builder.fitted(whole, most_m), request), 8 * self.problem.agility_m
        rejoined = self._rejoined(builder, request)
        for kept in filter(None, (request.current_route, rejoined and builder.whole(rejoined))):
            if kept.length_m > 0.9 * route.length_m - slack_m and not self.checker.faults(kept, request):
                route = kept
                break
        if whole.length_m > most_m + slack_m:
            notes.append(
                Note(
                    PlanNote.DESIGN_CUT_SHORT,
                    f"the budget leaves {whole.length_m - most_m:,.0f} m of the design undriven",
                    whole.length_m - most_m,
                )
            )
        given = shapely.MultiLineString(list(self.problem.design.lines if self.problem.design else ()))
        if (barred_m := given.difference(self.checker.allowed).length) > slack_m:
            notes.append(
                Note(
                    PlanNote.DESIGN_OFF_SITE,
                    f"{barred_m:,.0f} m of the given route is off the site or within margin_m, and is left out",
                    barred_m,
                )
            )
        ends_by = StopRule.BUDGET if whole.length_m > most_m else StopRule.DESIGN
        return self._unsearched(route, request, ends_by, builder.free_space.allowance_m, notes)

    def _whole(self, builder: RouteBuilder, body: Route, request: PlanRequest) -> Route:
        """With nothing to drive, there is no call to come into the site."""
        return builder.whole(body) if body.length_m or self.problem.end else Route.through(request.start.point[None])

    def _rejoined(self, builder: RouteBuilder, request: PlanRequest) -> Route | None:
        """The route in hand as a body, if it is still legal."""
        current_route = request.current_route and builder.rejoined(request.current_route)
        current_route = current_route and builder.fitted(current_route, request.budget_m - builder.fixed_m)
        return (
            None
            if current_route is None or self.checker.faults(builder.whole(current_route), request)
            else current_route
        )

    def _unsearched(
        self, route: Route, request: PlanRequest, ends_by: StopRule, allowance_m: float, notes: list[Note]
    ) -> Plan:
        self.checker.check(route, request)
        waypoints_m = waypoints_along_m(route, self.problem, self.checker, allowance_m)
        is_new = not is_current_route(route, self.problem, request)
        resolution = self.resolutions.coarse if self.problem.sweep else self.resolutions.final
        mean_variance = RouteEvaluator(self.problem, resolution, request.earlier)(route).mean_variance
        return Plan(route, waypoints_m, is_new, mean_variance, ends_by, None, 0.0, tuple(notes))

    def _builder(self, request: PlanRequest) -> RouteBuilder:
        """Once a stronger drift has been seen, turns are planned wider, if there is room for that."""
        if request.drift > self.free_space.drift:
            try:
                free_space = FreeSpace(self.problem, request.drift)
                builder, self.free_space = RouteBuilder(self.problem, free_space, request), free_space
            except ImpossibleRequest:
                builder = RouteBuilder(self.problem, self.free_space, request)
                builder.notes += (
                    Note(
                        PlanNote.NO_ROOM_FOR_DRIFT,
                        "there is no room for turns wide enough for the drift; the vehicle may stray",
                    ),
                )
            return builder
        return RouteBuilder(self.problem, self.free_space, request)
