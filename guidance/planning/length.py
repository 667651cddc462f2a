"""How long a route should be, where a stopping rule rather than the budget decides that.

Cutting a long route short will not do: it would cover part of the site densely and the rest not at all. Each length
gets a route of its own.
"""

import math

from guidance.planning.baseline import LawnmowerBaseline
from guidance.planning.deadline import Deadline
from guidance.planning.paths.builder import RouteBuilder
from guidance.planning.problem import PlanningProblem
from guidance.planning.route import Route
from guidance.planning.scoring.evaluator import RouteScore
from guidance.planning.search import Search

_TARGET_STAGES = ((0.35, True), (0.5, True), (0.4, False), (0.6, False), *[(1.0, False)] * 12)  # time share, explore


class LengthSearch:
    def __init__(
        self, problem: PlanningProblem, builder: RouteBuilder, search: Search, baseline: LawnmowerBaseline
    ) -> None:
        self._problem, self._builder, self._search, self._baseline = problem, builder, search, baseline
        self._least_m = builder.shortest.length_m + 2 * problem.model.support_m

    def most_worthwhile(self, most_m: float, deadline: Deadline, starts: list[Route]) -> tuple[float, Route]:
        """The length at which the rule on the rate of gain shows the greatest surplus, and a body of that length."""
        tried = {0.0: (self.surplus_m(self._search.score(self._builder.shortest)), self._builder.shortest)}

        def surplus_m(length_m: float) -> float:
            length_m = min(max(length_m, self._least_m), most_m)
            if length_m not in tried:
                body = self._search.best(length_m, deadline.share(0.25), starts)
                tried[length_m] = self.surplus_m(self._search.score(body)), body
            return tried[length_m][0]

        length_m = self._builder.ground.area / self._problem.model.covariance.mean_range_m
        length_m = min(starts[0].length_m if starts else length_m, most_m)
        for factor in (1.5, 1 / 1.5, 1.2, 1 / 1.2):
            while surplus_m(length_m * factor) > surplus_m(length_m):
                length_m *= factor
        best_m = max(tried, key=lambda length_m: tried[length_m][0])
        return best_m, tried[best_m][1]

    def surplus_m(self, score: RouteScore) -> float:
        return self._problem.stopping.surplus_m(score.forecast, self._problem.model.support_m)

    def shortest(self, target: float, most_m: float, deadline: Deadline, starts: list[Route]) -> Route:
        """The shortest body found that reaches the target, or else the best of `most_m`."""
        search, now = self._search, self._search.score(self._builder.shortest)
        if now.mean_variance <= target:
            return self._builder.shortest
        today = min(now.forecast.mean_variance[0], 1.0)
        wanted = math.log(max(today / target, 1.001))
        guess_m = self._builder.ground.area / self._problem.model.covariance.mean_range_m * wanted
        length_m = starts[0].length_m if starts else 0.9 * (self._baseline.length_m(target, guess_m) or math.inf)
        reaching: list[Route] = []
        for share, explore in _TARGET_STAGES:
            length_m = min(max(length_m, self._least_m), most_m)
            body, score = self.stopped(search.best(length_m, deadline.share(share), starts, explore))
            if score.mean_variance <= target:
                reaching.append(body)
            if deadline.has_passed and (reaching or length_m == most_m):
                break
            # The log of the variance falls a little faster than in proportion to the length.
            got = max(math.log(today / max(score.mean_variance, 1e-12)), wanted / 4)
            length_m = min(length_m, body.length_m + self._problem.agility_m) * (wanted / got) ** 0.85
            length_m, starts = length_m * (1.06 if deadline.has_passed else 1.004), [body]
        return min(reaching, key=lambda body: body.length_m, default=body)

    def stopped(self, body: Route) -> tuple[Route, RouteScore]:
        """The body, ended where it reaches the target if it does, and its verdict."""
        builder, stopping, score = self._builder, self._problem.stopping, self._search.score(body)
        reached_m = stopping.reached_m(score.forecast)
        if reached_m < score.route.length_m - self._problem.model.support_m:
            shorter = builder.fitted(body.cut(0, reached_m - builder.way_in.length_m), body.length_m)
            candidate = self._search.score(shorter)
            is_enough = math.isfinite(stopping.reached_m(candidate.forecast))
            if is_enough and shorter.length_m < body.length_m and not self._search.faults(shorter):
                return shorter, candidate
        return body, score
