"""One searched plan: choose the length, find the route, compare it with the current route, and forecast."""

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
from guidance.planning.search import RouteSearch
from guidance.planning.small_gain import Stand, gains_almost_nothing
from guidance.planning.stopping import STOP_REASONS, TARGET_RESERVE, StopRule
from guidance.util.notes import Note

_MIN_SAVING = 0.03  # of a route's length: less does not justify a change of route
_RATE_RULE_TIME_FRACTION = 0.6  # for finding the length; the rest goes to the route of that length
_LAWNMOWER_WINS_BELOW = 0.98  # of the route's length
_QUICK_SEARCH_S = 1  # a search this short is not expected to beat a lawnmower
_MIN_OUTSIDE_M = 1  # less of a route than this outside the site gets no note
_CLOSE_LINES_RANGES = 0.3  # lines that are further apart always gain much from one more between them
_MOST_SHORTER_SHARE = 0.75  # of a route's length: a whole number of lines may be far from half of it
_SAME_ROUTE_M = 1e-3


class RouteSelector:
    """Turns a route search into the plan for one request.

    The current route is kept unless the new one is clearly better, so that the vehicle does not change course for
    differences that are only the search's noise.
    """

    def __init__(
        self,
        problem: PlanningProblem,
        checker: ConstraintChecker,
        builder: RouteBuilder,
        search: RouteSearch,
        request: PlanRequest,
    ) -> None:
        self._checker = checker
        self._builder = builder
        self._search = search
        self._request = request
        self._gain_function = GAIN_FUNCTIONS[problem.criterion]
        self._stated_target = problem.stopping.target_variance
        self._problem = replace(problem, stopping=replace(problem.stopping, target_variance=self._planning_target()))
        self._baseline = LawnmowerBaseline(builder, search.comparison_evaluator, problem.model.support_m)
        self._length_search = LengthSearch(self._problem, builder, search, self._baseline)
        self._max_length_m = min(
            request.budget_m - builder.ways_in_and_out_m, builder.shortest_leg.length_m + builder.max_useful_m
        )

    def plan(self, deadline: Deadline, notes: list[Note]) -> Plan:
        """Search until the deadline and return the plan, with its own notes after those given.

        Raises ImpossibleRequest if no legal route is found, or none reaches a target that has no budget beside it.
        """
        notes = list(notes)
        current_leg = self._current_leg()
        leg, ends_by = self._best_leg(deadline, [] if current_leg is None else [current_leg])
        score, is_new = self._choose(leg, current_leg)
        if self._stated_target is not None:
            if score.mean_variance <= self._stated_target:
                ends_by = self._problem.stopping.target_rule
            elif ends_by == StopRule.BUDGET:
                notes.append(self._target_missed(score))

        route = score.route
        self._checker.check(route, self._request)
        notes += self._route_notes(route, ends_by)
        if ends_by is StopRule.BUDGET:
            notes += self._spare_budget_notes(score)
        lawnmower_m = self._lawnmower_m(score)
        if self._should_beat_lawnmower() and lawnmower_m and lawnmower_m < _LAWNMOWER_WINS_BELOW * route.length_m:
            text = "a plain lawnmower does better than the route found; allow the search more seconds"
            notes.append(Note(PlanNote.LAWNMOWER_BETTER, text))
        return Plan(
            route=route,
            waypoints_m=waypoints_along_m(route, self._problem, self._checker, self._builder.free_space.allowance_m),
            is_new=is_new,
            mean_variance=score.mean_variance,
            ends_by=ends_by,
            lawnmower_m=lawnmower_m,
            first_route_s=self._search.first_route_s or 0.0,
            notes=tuple(notes),
        )

    def _planning_target(self) -> float | None:
        """Return the variance to plan for, so that the live map will reach the stated target.

        The map's cells are not the planner's. Where the map now reads higher, the target is lowered in proportion.
        """
        target = self._stated_target
        if target is None:
            return None
        if self._request.mean_variance is not None:
            variance_now = self._search.score(self._builder.shortest_leg).forecast.mean_variance[0]
            target *= min(variance_now / self._request.mean_variance, 1)
        return TARGET_RESERVE * target

    def _current_leg(self) -> Route | None:
        """Return the current route's survey leg: rejoined if the vehicle has left it, and cut to the budget."""
        if self._request.current_route is None:
            return None
        leg = self._builder.rejoin(self._request.current_route)
        if leg is None:
            return None
        return self._builder.trim_to(leg, self._max_length_m)

    def _best_leg(self, deadline: Deadline, starts: list[Route]) -> tuple[Route, StopRule]:
        """Return the best leg found, and the rule other than the target that limits its length."""
        stopping = self._problem.stopping
        length_m = self._max_length_m
        ends_by = StopRule.BUDGET
        if length_m <= self._builder.shortest_leg.length_m:
            return self._builder.shortest_leg, ends_by
        if stopping.rate_rule:
            rate_deadline = deadline.share(_RATE_RULE_TIME_FRACTION)
            length_m, leg = self._length_search.greatest_surplus(self._max_length_m, rate_deadline, starts)
            if length_m < self._max_length_m:
                ends_by = stopping.rate_rule
            if not length_m:
                return leg, ends_by
            starts = [leg]
        if stopping.target_variance is None:
            return self._search.best(length_m, deadline, starts), ends_by
        return self._length_search.shortest_reaching(stopping.target_variance, length_m, deadline, starts), ends_by

    def _choose(self, new_leg: Route, current_leg: Route | None) -> tuple[RouteScore, bool]:
        """Return the score of the route to drive, and whether that route differs from the one being driven."""
        _, new = self._length_search.cut_at_target(new_leg)
        if current_leg is None or not self._search.is_legal(current_leg):
            return new, True
        _, current = self._length_search.cut_at_target(current_leg)
        if self._is_clearly_better(new, current):
            return new, True
        return current, not is_current_route(current.route, self._problem, self._request)

    def _is_clearly_better(self, new: RouteScore, current: RouteScore) -> bool:
        """Compare by what the stopping rules ask for: the length to the target, the surplus, or else the merit."""
        stopping = self._problem.stopping
        min_saving_m = _MIN_SAVING * current.route.length_m
        if stopping.target_variance is not None:
            new_reaches = new.mean_variance <= stopping.target_variance
            # The current route may have used up half of the reserve.
            if current.mean_variance <= stopping.target_variance / math.sqrt(TARGET_RESERVE):
                return new_reaches and new.route.length_m < current.route.length_m - min_saving_m
            if new_reaches:
                return True
        if stopping.rate_rule:
            to_beat_m = self._length_search.surplus_m(current) + min_saving_m + self._problem.model.support_m
            return self._length_search.surplus_m(new) > to_beat_m
        return self._gain_function.is_clearly_better(new.merit, current.merit)

    def _target_missed(self, score: RouteScore) -> Note:
        """Return the note that the budget ran out before the target. With no budget to blame, raise instead."""
        shortfall = self._problem.stopping.shortfall(score.mean_variance, self._problem.model.sill)
        if math.isinf(self._request.budget_m):
            raise ImpossibleRequest(
                f"with no limit on distance, {shortfall}; raise it, or give a budget_m", PlanNote.TARGET_UNREACHABLE
            )
        limit = "this stage's share of the budget" if self._request.has_next_stage else "the budget"
        return Note(PlanNote.TARGET_MISSED, f"within {limit}, {shortfall}")

    def _lawnmower_m(self, score: RouteScore) -> float | None:
        """Return the length of a lawnmower that does as well as a route, when one evaluator scores them both."""
        if not score.gain > 0:
            return None
        if self._search.comparison_evaluator is not self._search.evaluator:
            score = self._search.comparison_evaluator(score.route)
        return self._baseline.length_m(score.mean_variance, score.route.length_m)

    def _should_beat_lawnmower(self) -> bool:
        """Return whether this is a full search, before the start, for the least mean variance over the whole site."""
        problem = self._problem
        request = self._request
        is_full_search = not request.is_under_way and request.seconds > _QUICK_SEARCH_S
        is_whole_survey = not problem.territory and not request.opening_m
        is_for_the_mean = self._gain_function.minimises_mean_variance and problem.focus is None
        return is_full_search and is_whole_survey and is_for_the_mean

    def _spare_budget_notes(self, score: RouteScore) -> list[Note]:
        """Return a note if a lawnmower of half the route's length would do almost as well."""
        problem = self._problem
        request = self._request
        length_m = score.route.length_m
        driven_m = len(request.earlier_supports) * problem.model.support_m
        close_m = _CLOSE_LINES_RANGES * problem.model.covariance.mean_range_m
        is_guessed = problem.is_approximate and problem.variance_factors is None
        if is_guessed or request.has_next_stage or (driven_m + length_m) * close_m < problem.ground.area:
            return []
        half = self._baseline.score(self._baseline.lines_for(length_m / 2))
        whole = self._search.comparison_evaluator(score.route)
        earlier, later = (Stand(driven_m + it.route.length_m, it.mean_variance) for it in (half, whole))
        saves_much = half.route.length_m < _MOST_SHORTER_SHARE * length_m
        if not (saves_much and gains_almost_nothing(earlier, later, is_sill_given=not problem.is_learned)):
            return []
        text = (
            f"{half.route.length_m:,.0f} m of parallel lines would do almost as well as the route's {length_m:,.0f} m, "
            f"with a mean variance of {half.mean_variance:.2g} against {whole.mean_variance:.2g}; "
            "lower budget_m to save the rest"
        )
        return [Note(PlanNote.SPARE_BUDGET, text)]

    def _route_notes(self, route: Route, ends_by: StopRule) -> list[Note]:
        """Return a note if the route is empty, or runs outside the site."""
        if not route.length_m:
            return [Note(PlanNote.NOTHING_TO_DRIVE, f"there is nothing to drive: {STOP_REASONS[ends_by]}")]
        return outside_notes(route, self._problem)


def outside_notes(route: Route, problem: PlanningProblem) -> list[Note]:
    """Return a note if a route runs outside the site."""
    if TRANSIT not in route.kinds:
        return []
    outside_m = route.line.difference(problem.area).length
    if outside_m < _MIN_OUTSIDE_M:
        return []
    text = f"{outside_m:,.0f} m of the route is outside the site, where no obstacle is known"
    return [Note(PlanNote.OUTSIDE_SITE, text, outside_m)]


def is_current_route(route: Route, problem: PlanningProblem, request: PlanRequest) -> bool:
    """Return whether a route is the one being driven, but for a little cut off an open end."""
    current = request.current_route
    slack_m = _SAME_ROUTE_M if problem.end else problem.model.support_m
    if current is None or abs(current.length_m - route.length_m) > slack_m:
        return False
    return bool(np.allclose(current.at(route.along_m), route.points, rtol=0, atol=_SAME_ROUTE_M))
