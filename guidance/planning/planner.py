"""Answer a request with a plan: a sweep, a fixed design, or else the best route that a search finds."""

import copy
from dataclasses import replace

import shapely

from guidance.planning.deadline import Deadline
from guidance.planning.fixed import design_strokes, remaining
from guidance.planning.paths.builder import Course
from guidance.planning.paths.constraints import Rules
from guidance.planning.paths.free_space import Terrain
from guidance.planning.paths.simplifying import waypoints_along_m
from guidance.planning.problem import Brief, ImpossibleRequest, Plan, Request, Sweep
from guidance.planning.route import Route
from guidance.planning.scoring.cells import Resolutions
from guidance.planning.scoring.evaluator import Judge
from guidance.planning.search import Search
from guidance.planning.selection import Answer, is_in_hand
from guidance.planning.sweep import Sweeper
from guidance.util.arrays import Floats


class Planner:
    """Raises ImpossibleRequest, when made or when asked, if no legal route exists."""

    def __init__(self, brief: Brief) -> None:
        self.brief = brief
        self.rules = Rules(brief)
        self.terrain = Terrain(brief)
        self.resolutions = Resolutions.of(brief)
        self._strokes = design_strokes(brief, self.terrain, brief.design) if brief.design else None

    def rebriefed(self, brief: Brief) -> "Planner":
        """For the same vehicle, with another model, end, weights or rules. Only new keep-outs cost much."""
        if brief is self.brief:
            return self
        other = copy.copy(self)
        other.brief, other.rules, other.resolutions = brief, Rules(brief), Resolutions.of(brief)
        if brief.keep_outs != self.brief.keep_outs:
            other.terrain = Terrain(brief)
        return other

    def plan(self, request: Request, deadline: Deadline | None = None) -> Plan:
        deadline = deadline or Deadline(request.seconds)
        course = self._course(request)
        notes = list(course.notes)
        try:
            course.check_budget(request.budget_m)
        except ImpossibleRequest as shortfall:
            if not request.is_under_way or request.budget_m >= course.least_m:
                raise
            if self.brief.end is None:  # what is left would not bring the vehicle back onto the ground
                nowhere = Route.through(request.start.point[None])
                return Plan(nowhere, nowhere.along_m, True, request.mean_variance or 1.0, "budget_m", None, 0.0)
            course.head_straight_home(request)
            if request.budget_m and course.least_m > request.budget_m + self.brief.agility_m:
                notes.append(str(shortfall))
            request = replace(request, budget_m=course.least_m)
        if self.brief.sweep:
            return self._sweep(self.brief.sweep, course, request, notes)
        if self.brief.design and self._strokes is not None:
            return self._fixed(self._strokes, course, request, notes)
        search = Search(self.brief, self.rules, course, self.resolutions, request, deadline)
        return Answer(self.brief, self.rules, course, search, request).plan(deadline, notes)

    def _sweep(self, sweep: Sweep, course: Course, request: Request, notes: list[str]) -> Plan:
        body = Sweeper(sweep, course, request, self.brief.area).body(self._rejoined(course, request))
        is_spent = course.fixed_m + body.length_m > 0.95 * request.budget_m - 4 * self.brief.agility_m
        ends_by = "sweep" if sweep.can_finish and not is_spent else "budget_m"
        return self._unsearched(
            self._whole(course, body, request),
            request,
            ends_by,
            min(course.terrain.allowance_m, sweep.swath_m / 4),
            notes,
        )

    def _fixed(self, strokes: Floats, course: Course, request: Request, notes: list[str]) -> Plan:
        """The route in hand stands while it can. One that a budget cut short may now be able to go further."""
        most_m, whole = request.budget_m - course.fixed_m, remaining(self.brief, course, strokes, request)
        route, slack_m = self._whole(course, course.fitted(whole, most_m), request), 8 * self.brief.agility_m
        rejoined = self._rejoined(course, request)
        for kept in filter(None, (request.in_hand, rejoined and course.whole(rejoined))):
            if kept.length_m > 0.9 * route.length_m - slack_m and not self.rules.faults(kept, request):
                route = kept
                break
        if whole.length_m > most_m + slack_m:
            notes.append(f"the budget leaves {whole.length_m - most_m:,.0f} m of the design undriven")
        given = shapely.MultiLineString(list(self.brief.design.lines if self.brief.design else ()))
        if (barred_m := given.difference(self.rules.allowed).length) > slack_m:
            notes.append(f"{barred_m:,.0f} m of the given route is off the site or within margin_m, and is left out")
        ends_by = "budget_m" if whole.length_m > most_m else "design"
        return self._unsearched(route, request, ends_by, course.terrain.allowance_m, notes)

    def _whole(self, course: Course, body: Route, request: Request) -> Route:
        """With nothing to drive, there is no call to come into the site."""
        return course.whole(body) if body.length_m or self.brief.end else Route.through(request.start.point[None])

    def _rejoined(self, course: Course, request: Request) -> Route | None:
        """The route in hand as a body, if it is still legal."""
        in_hand = request.in_hand and course.rejoined(request.in_hand)
        in_hand = in_hand and course.fitted(in_hand, request.budget_m - course.fixed_m)
        return None if in_hand is None or self.rules.faults(course.whole(in_hand), request) else in_hand

    def _unsearched(self, route: Route, request: Request, ends_by: str, allowance_m: float, notes: list[str]) -> Plan:
        self.rules.check(route, request)
        waypoints_m = waypoints_along_m(route, self.brief, self.rules, allowance_m)
        is_new = not is_in_hand(route, self.brief, request)
        resolution = self.resolutions.coarse if self.brief.sweep else self.resolutions.verdict
        mean_variance = Judge(self.brief, resolution, request.earlier)(route).mean_variance
        return Plan(route, waypoints_m, is_new, mean_variance, ends_by, None, 0.0, tuple(notes))

    def _course(self, request: Request) -> Course:
        """Once a stronger drift has been seen, turns are planned wider, if there is room for that."""
        if request.drift > self.terrain.drift:
            try:
                terrain = Terrain(self.brief, request.drift)
                course, self.terrain = Course(self.brief, terrain, request), terrain
            except ImpossibleRequest:
                course = Course(self.brief, self.terrain, request)
                course.notes += ("there is no room for turns wide enough for the drift; the vehicle may stray",)
            return course
        return Course(self.brief, self.terrain, request)
