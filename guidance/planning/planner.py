"""Answer a request with a plan: choose the length, find the route, weigh it against the one in hand, and forecast."""

import copy
import math
from dataclasses import replace

import numpy as np
import shapely

from guidance.arrays import Floats
from guidance.planning.brief import Brief, ImpossibleRequest, Plan, Request, Sweep
from guidance.planning.deadline import Deadline
from guidance.planning.fixed import design_strokes, remaining
from guidance.planning.paths.course import Course
from guidance.planning.paths.rules import Rules
from guidance.planning.paths.terrain import Terrain
from guidance.planning.route import TRANSIT, Route
from guidance.planning.scoring.cells import Resolutions
from guidance.planning.scoring.criteria import CRITERIA
from guidance.planning.scoring.judge import Judge, Verdict
from guidance.planning.search import Search
from guidance.planning.sizing import Sizing
from guidance.planning.stopping import VERDICTS
from guidance.planning.sweep import Sweeper
from guidance.planning.yardstick import Yardstick

_TARGET_RESERVE = 0.99  # planned for, so that the track as driven reaches the target itself
_REAL_SAVING = 0.03  # of a route's length: less is not worth a change of route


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
        return _Answer(self.brief, self.rules, course, search, request).plan(deadline, notes)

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
        if faults := self.rules.faults(route, request):
            raise ImpossibleRequest(f"no legal route was found: the best one {faults[0]}")
        waypoints_m, is_new = (
            _waypoints_m(route, self.brief, self.rules, allowance_m),
            not _is_in_hand(route, self.brief, request),
        )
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


class _Answer:
    def __init__(self, brief: Brief, rules: Rules, course: Course, search: Search, request: Request) -> None:
        self._rules, self._course, self._search, self._request = rules, course, search, request
        self._target = aim = brief.stopping.target_variance
        if aim is not None and request.mean_variance is not None:  # the map's cells are not the planner's
            aim *= min(search.verdict(course.shortest).outlook.mean_variance[0] / request.mean_variance, 1)
        aim = None if aim is None else _TARGET_RESERVE * aim
        self._brief = replace(brief, stopping=replace(brief.stopping, target_variance=aim))
        self._yardstick = Yardstick(course, search.sifter, brief.model.support_m)
        self._sizing = Sizing(self._brief, course, search, self._yardstick)
        self._most_m = min(request.budget_m - course.fixed_m, course.shortest.length_m + course.most_useful_m)

    def plan(self, deadline: Deadline, notes: list[str]) -> Plan:
        search, request, in_hand = self._search, self._request, self._in_hand()
        body, ends_by = self._best(deadline, [] if in_hand is None else [in_hand])
        verdict, is_new = self._sizing.stopped(body)[1], True
        if in_hand is not None and not search.faults(in_hand):
            old = self._sizing.stopped(in_hand)[1]
            if not self._beats(verdict, old):
                verdict, is_new = old, not _is_in_hand(old.route, self._brief, request)
        if self._target is not None and verdict.mean_variance <= self._target:
            ends_by = "target_variance"
        elif self._target is not None and ends_by == "budget_m":
            shortfall = f"the mean variance was brought only to {verdict.mean_variance:.3g}, not to target_variance"
            if math.isinf(request.budget_m):
                raise ImpossibleRequest(f"with no limit on distance, {shortfall}; raise it, or give a budget_m")
            limit = "this stage's share of the budget" if request.has_sequel else "the budget"
            notes.append(f"within {limit}, {shortfall}")
        route = verdict.route
        if faults := self._rules.faults(route, request):
            raise ImpossibleRequest(f"no legal route was found: the best one {faults[0]}")
        sifted = verdict if search.sifter is search.judge else search.sifter(route)
        lawnmower_m = self._yardstick.length_m(sifted.mean_variance, route.length_m) if verdict.gain > 0 else None
        notes += self._remarks(route, ends_by)
        is_for_the_mean = self._brief.criterion == "mean-variance" and not request.is_under_way and request.seconds > 1
        if (
            is_for_the_mean
            and not (self._brief.territory or request.opening_m)
            and self._brief.focus is None
            and lawnmower_m
            and lawnmower_m < 0.98 * route.length_m
        ):
            notes.append("a plain lawnmower does better than the route found; allow the search more seconds")
        forecast = verdict.mean_variance, ends_by, lawnmower_m
        waypoints_m = _waypoints_m(route, self._brief, self._rules, self._course.terrain.allowance_m)
        return Plan(route, waypoints_m, is_new, *forecast, search.first_route_s, tuple(notes))

    def _best(self, deadline: Deadline, starts: list[Route]) -> tuple[Route, str]:
        """The best body, and the rule other than the target that limits its length."""
        stopping, length_m, ends_by = self._brief.stopping, self._most_m, "budget_m"
        if length_m <= self._course.shortest.length_m:
            return self._course.shortest, ends_by
        if stopping.rate_rule:
            length_m, body = self._sizing.most_worthwhile(self._most_m, deadline.share(0.6), starts)
            starts, ends_by = [body], stopping.rate_rule if length_m < self._most_m else ends_by
            if not length_m:
                return body, ends_by
        if stopping.target_variance is None:
            return self._search.best(length_m, deadline, starts), ends_by
        return self._sizing.shortest(stopping.target_variance, length_m, deadline, starts), ends_by

    def _in_hand(self) -> Route | None:
        """The route being driven as a body: rejoined if the vehicle has left it, and cut to today's budget."""
        if self._request.in_hand is None or (body := self._course.rejoined(self._request.in_hand)) is None:
            return None
        return self._course.fitted(body, self._most_m)

    def _beats(self, new: Verdict, old: Verdict) -> bool:
        aim, real_m = self._brief.stopping.target_variance, _REAL_SAVING * old.route.length_m
        if aim is not None and old.mean_variance <= aim / math.sqrt(_TARGET_RESERVE):
            return new.mean_variance <= aim and new.route.length_m < old.route.length_m - real_m
        if aim is not None and new.mean_variance <= aim:
            return True
        if self._brief.stopping.rate_rule:
            return self._sizing.surplus_m(new) > self._sizing.surplus_m(old) + real_m + self._brief.model.support_m
        return CRITERIA[self._brief.criterion].is_real(new.merit, old.merit)

    def _remarks(self, route: Route, ends_by: str) -> list[str]:
        if not route.length_m:
            return [f"there is nothing to drive: {VERDICTS[ends_by]}"]
        if TRANSIT not in route.kinds:
            return []
        outside_m = shapely.LineString(route.points).difference(self._brief.area).length
        if outside_m < 1:
            return []
        return [f"{outside_m:,.0f} m of the route is outside the site, where no obstacle is known"]


def _is_in_hand(route: Route, brief: Brief, request: Request) -> bool:
    """Whether a route is the one being driven, but for a little cut off an open end."""
    driven, slack_m = request.in_hand, 1e-3 if brief.end else brief.model.support_m
    if driven is None or abs(driven.length_m - route.length_m) > slack_m:
        return False
    return bool(np.allclose(driven.at(route.along_m), route.points, rtol=0, atol=1e-3))


def _waypoints_m(route: Route, brief: Brief, rules: Rules, allowance_m: float) -> Floats:
    if not len(route.kinds):
        return route.along_m
    line = shapely.LineString(np.column_stack([route.points, route.along_m]))  # simplifying keeps the third axis
    simple = line.simplify(allowance_m / 6, preserve_topology=False)
    has_left = rules.allowed.covers(line) and not rules.allowed.covers(simple)
    if has_left or brief.keep_outs.intersects(simple) or not simple.length:
        return route.along_m
    along_m: Floats = shapely.get_coordinates(simple, include_z=True)[:, 2]
    return along_m
