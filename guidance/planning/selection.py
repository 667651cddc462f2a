"""One searched plan: choose the length, find the route, weigh it against the one in hand, and forecast."""

import math
from dataclasses import replace

import numpy as np

from guidance.planning.baseline import Yardstick
from guidance.planning.deadline import Deadline
from guidance.planning.length import Sizing
from guidance.planning.paths.builder import Course
from guidance.planning.paths.constraints import Rules
from guidance.planning.paths.simplifying import waypoints_along_m
from guidance.planning.problem import Brief, ImpossibleRequest, Plan, Request
from guidance.planning.route import TRANSIT, Route
from guidance.planning.scoring.criteria import CRITERIA
from guidance.planning.scoring.evaluator import Verdict
from guidance.planning.search import Search
from guidance.planning.stopping import VERDICTS

_TARGET_RESERVE = 0.99  # planned for, so that the track as driven reaches the target itself
_REAL_SAVING = 0.03  # of a route's length: less is not worth a change of route


class Answer:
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
                verdict, is_new = old, not is_in_hand(old.route, self._brief, request)
        if self._target is not None and verdict.mean_variance <= self._target:
            ends_by = "target_variance"
        elif self._target is not None and ends_by == "budget_m":
            shortfall = f"the mean variance was brought only to {verdict.mean_variance:.3g}, not to target_variance"
            if math.isinf(request.budget_m):
                raise ImpossibleRequest(f"with no limit on distance, {shortfall}; raise it, or give a budget_m")
            limit = "this stage's share of the budget" if request.has_sequel else "the budget"
            notes.append(f"within {limit}, {shortfall}")
        route = verdict.route
        self._rules.check(route, request)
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
        waypoints_m = waypoints_along_m(route, self._brief, self._rules, self._course.terrain.allowance_m)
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
        outside_m = route.line.difference(self._brief.area).length
        if outside_m < 1:
            return []
        return [f"{outside_m:,.0f} m of the route is outside the site, where no obstacle is known"]


def is_in_hand(route: Route, brief: Brief, request: Request) -> bool:
    """Whether a route is the one being driven, but for a little cut off an open end."""
    driven, slack_m = request.in_hand, 1e-3 if brief.end else brief.model.support_m
    if driven is None or abs(driven.length_m - route.length_m) > slack_m:
        return False
    return bool(np.allclose(driven.at(route.along_m), route.points, rtol=0, atol=1e-3))
