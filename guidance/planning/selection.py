"""One searched plan: choose the length, find the route, weigh it against the one in hand, and forecast."""

import math
from dataclasses import replace

import numpy as np

from guidance.planning.baseline import LawnmowerBaseline
from guidance.planning.deadline import Deadline
from guidance.planning.length import LengthSearch
from guidance.planning.notes import ImpossibleRequest, PlanNote
from guidance.planning.paths.builder import RouteBuilder
from guidance.planning.paths.constraints import ConstraintChecker
from guidance.planning.paths.simplifying import waypoints_along_m
from guidance.planning.plan import Plan
from guidance.planning.problem import PlanningProblem
from guidance.planning.request import PlanRequest
from guidance.planning.route import TRANSIT, Route
from guidance.planning.scoring.criteria import GAIN_FUNCTIONS
from guidance.planning.scoring.evaluator import RouteScore
from guidance.planning.search import Search
from guidance.planning.stopping import STOP_REASONS, StopRule
from guidance.util.notes import Note

_TARGET_RESERVE = 0.99  # planned for, so that the track as driven reaches the target itself
_REAL_SAVING = 0.03  # of a route's length: less is not worth a change of route


class RouteSelector:
    def __init__(
        self,
        problem: PlanningProblem,
        checker: ConstraintChecker,
        builder: RouteBuilder,
        search: Search,
        request: PlanRequest,
    ) -> None:
        self._checker, self._builder, self._search, self._request = checker, builder, search, request
        self._target = aim = problem.stopping.target_variance
        if aim is not None and request.mean_variance is not None:  # the map's cells are not the planner's
            aim *= min(search.score(builder.shortest).forecast.mean_variance[0] / request.mean_variance, 1)
        aim = None if aim is None else _TARGET_RESERVE * aim
        self._problem = replace(problem, stopping=replace(problem.stopping, target_variance=aim))
        self._baseline = LawnmowerBaseline(builder, search.coarse_evaluator, problem.model.support_m)
        self._length_search = LengthSearch(self._problem, builder, search, self._baseline)
        self._most_m = min(request.budget_m - builder.fixed_m, builder.shortest.length_m + builder.most_useful_m)

    def plan(self, deadline: Deadline, notes: list[Note]) -> Plan:
        search, request, current_route = self._search, self._request, self._current_route()
        body, ends_by = self._best(deadline, [] if current_route is None else [current_route])
        score, is_new = self._length_search.stopped(body)[1], True
        if current_route is not None and not search.faults(current_route):
            old = self._length_search.stopped(current_route)[1]
            if not self._beats(score, old):
                score, is_new = old, not is_current_route(old.route, self._problem, request)
        if self._target is not None and score.mean_variance <= self._target:
            ends_by = StopRule.TARGET
        elif self._target is not None and ends_by == StopRule.BUDGET:
            shortfall = f"the mean variance was brought only to {score.mean_variance:.3g}, not to target_variance"
            if math.isinf(request.budget_m):
                raise ImpossibleRequest(f"with no limit on distance, {shortfall}; raise it, or give a budget_m")
            limit = "this stage's share of the budget" if request.has_next_stage else "the budget"
            notes.append(Note(PlanNote.TARGET_MISSED, f"within {limit}, {shortfall}"))
        route = score.route
        self._checker.check(route, request)
        sifted = score if search.coarse_evaluator is search.evaluator else search.coarse_evaluator(route)
        lawnmower_m = self._baseline.length_m(sifted.mean_variance, route.length_m) if score.gain > 0 else None
        notes += self._remarks(route, ends_by)
        is_for_the_mean = (
            self._problem.criterion == "mean-variance" and not request.is_under_way and request.seconds > 1
        )
        if (
            is_for_the_mean
            and not (self._problem.territory or request.opening_m)
            and self._problem.focus is None
            and lawnmower_m
            and lawnmower_m < 0.98 * route.length_m
        ):
            notes.append(
                Note(
                    PlanNote.LAWNMOWER_BETTER,
                    "a plain lawnmower does better than the route found; allow the search more seconds",
                )
            )
        forecast = score.mean_variance, ends_by, lawnmower_m
        waypoints_m = waypoints_along_m(route, self._problem, self._checker, self._builder.free_space.allowance_m)
        return Plan(route, waypoints_m, is_new, *forecast, search.first_route_s, tuple(notes))

    def _best(self, deadline: Deadline, starts: list[Route]) -> tuple[Route, StopRule]:
        """The best body, and the rule other than the target that limits its length."""
        stopping, length_m, ends_by = self._problem.stopping, self._most_m, StopRule.BUDGET
        if length_m <= self._builder.shortest.length_m:
            return self._builder.shortest, ends_by
        if stopping.rate_rule:
            length_m, body = self._length_search.most_worthwhile(self._most_m, deadline.share(0.6), starts)
            starts, ends_by = [body], stopping.rate_rule if length_m < self._most_m else ends_by
            if not length_m:
                return body, ends_by
        if stopping.target_variance is None:
            return self._search.best(length_m, deadline, starts), ends_by
        return self._length_search.shortest(stopping.target_variance, length_m, deadline, starts), ends_by

    def _current_route(self) -> Route | None:
        """The route being driven as a body: rejoined if the vehicle has left it, and cut to today's budget."""
        if self._request.current_route is None or (body := self._builder.rejoined(self._request.current_route)) is None:
            return None
        return self._builder.fitted(body, self._most_m)

    def _beats(self, new: RouteScore, old: RouteScore) -> bool:
        aim, real_m = self._problem.stopping.target_variance, _REAL_SAVING * old.route.length_m
        if aim is not None and old.mean_variance <= aim / math.sqrt(_TARGET_RESERVE):
            return new.mean_variance <= aim and new.route.length_m < old.route.length_m - real_m
        if aim is not None and new.mean_variance <= aim:
            return True
        if self._problem.stopping.rate_rule:
            return (
                self._length_search.surplus_m(new)
                > self._length_search.surplus_m(old) + real_m + self._problem.model.support_m
            )
        return GAIN_FUNCTIONS[self._problem.criterion].is_real(new.merit, old.merit)

    def _remarks(self, route: Route, ends_by: StopRule) -> list[Note]:
        if not route.length_m:
            return [Note(PlanNote.NOTHING_TO_DRIVE, f"there is nothing to drive: {STOP_REASONS[ends_by]}")]
        if TRANSIT not in route.kinds:
            return []
        outside_m = route.line.difference(self._problem.area).length
        if outside_m < 1:
            return []
        return [
            Note(
                PlanNote.OUTSIDE_SITE,
                f"{outside_m:,.0f} m of the route is outside the site, where no obstacle is known",
                outside_m,
            )
        ]


def is_current_route(route: Route, problem: PlanningProblem, request: PlanRequest) -> bool:
    """Whether a route is the one being driven, but for a little cut off an open end."""
    driven, slack_m = request.current_route, 1e-3 if problem.end else problem.model.support_m
    if driven is None or abs(driven.length_m - route.length_m) > slack_m:
        return False
    return bool(np.allclose(driven.at(route.along_m), route.points, rtol=0, atol=1e-3))
