"""How long a route should be, where a stopping rule rather than the budget decides that.

Cutting a long route short will not do: it would cover part of the site densely and the rest not at all. Each length
gets a route of its own.
"""

import math
from typing import NamedTuple

from guidance.planning.baseline import LawnmowerBaseline
from guidance.planning.deadline import Deadline
from guidance.planning.paths.builder import RouteBuilder
from guidance.planning.problem import PlanningProblem
from guidance.planning.route import Route
from guidance.planning.scoring.criteria import log_reduction
from guidance.planning.scoring.evaluator import RouteScore
from guidance.planning.search import RouteSearch


class _Round(NamedTuple):
    """One search, at one length, on the way to the shortest route that reaches a target."""

    time_fraction: float  # of the time that is left
    explore: bool  # whether to try new seeds, or only to refine the last round's route


_TARGET_ROUNDS = (
    _Round(0.35, explore=True),
    _Round(0.5, explore=True),
    _Round(0.4, explore=False),
    _Round(0.6, explore=False),
    *[_Round(1.0, explore=False)] * 12,
)
_LAWNMOWER_FRACTION = 0.9  # the first length tried for a target, as a fraction of what a lawnmower needs
_LENGTH_EXPONENT = 0.85  # the log of the variance falls a little faster than in proportion to the length
_LENGTH_MARGIN = 1.004  # each round aims just beyond the length that it expects to need
_LATE_LENGTH_MARGIN = 1.06  # once the time is up, any route that reaches the target will do

_RATE_STEPS = (1.5, 1 / 1.5, 1.2, 1 / 1.2)  # factors on the length, each repeated while the surplus rises
_RATE_TIME_FRACTION = 0.25  # of the time that is left, for each length tried


class LengthSearch:
    """A line search on the length of the survey leg, which runs a route search at each length that it tries."""

    def __init__(
        self, problem: PlanningProblem, builder: RouteBuilder, search: RouteSearch, baseline: LawnmowerBaseline
    ) -> None:
        self._problem = problem
        self._builder = builder
        self._search = search
        self._baseline = baseline
        self._min_length_m = builder.shortest_leg.length_m + 2 * problem.model.support_m

    def greatest_surplus(self, max_length_m: float, deadline: Deadline, starts: list[Route]) -> tuple[float, Route]:
        """Return the length at which the rule on the rate of gain shows the greatest surplus, and a leg for it.

        The length is 0 if no survey is better than any. Each search begins from the legs in `starts`.
        """
        legs = {0.0: self._builder.shortest_leg}
        surpluses_m = {0.0: self.surplus_m(self._search.score(self._builder.shortest_leg))}

        def surplus_at(length_m: float) -> float:
            length_m = min(max(length_m, self._min_length_m), max_length_m)
            if length_m not in legs:
                legs[length_m] = self._search.best(length_m, deadline.share(_RATE_TIME_FRACTION), starts)
                surpluses_m[length_m] = self.surplus_m(self._search.score(legs[length_m]))
            return surpluses_m[length_m]

        length_m = min(starts[0].length_m if starts else self._range_spaced_length_m, max_length_m)
        for factor in _RATE_STEPS:
            while surplus_at(length_m * factor) > surplus_at(length_m):
                length_m *= factor
        best_m = max(surpluses_m, key=surpluses_m.__getitem__)
        return best_m, legs[best_m]

    def surplus_m(self, score: RouteScore) -> float:
        """Return a scored route's surplus under the rule on the rate of gain: see `StoppingRules.surplus_m`."""
        return self._problem.stopping.surplus_m(score.forecast, self._problem.model.support_m)

    def shortest_reaching(self, target: float, max_length_m: float, deadline: Deadline, starts: list[Route]) -> Route:
        """Return the shortest leg found that brings the mean variance to `target`, or else the last one tried.

        Rounds go on past the deadline until a leg reaches the target or the length has grown to `max_length_m`.
        """
        unsurveyed = self._search.score(self._builder.shortest_leg)
        if unsurveyed.mean_variance <= target:
            return self._builder.shortest_leg
        variance_before = min(unsurveyed.forecast.mean_variance[0], 1.0)
        wanted = math.log(max(variance_before / target, 1.001))
        length_m = starts[0].length_m if starts else self._first_length_m(target, wanted)

        reaching: list[Route] = []
        for time_fraction, explore in _TARGET_ROUNDS:
            length_m = min(max(length_m, self._min_length_m), max_length_m)
            leg = self._search.best(length_m, deadline.share(time_fraction), starts, explore)
            leg, score = self.cut_at_target(leg)
            if score.mean_variance <= target:
                reaching.append(leg)
            if deadline.has_passed and (reaching or length_m == max_length_m):
                break
            achieved = max(log_reduction(variance_before, score.mean_variance), wanted / 4)
            used_m = min(length_m, leg.length_m + self._problem.agility_m)
            length_m = used_m * (wanted / achieved) ** _LENGTH_EXPONENT
            length_m *= _LATE_LENGTH_MARGIN if deadline.has_passed else _LENGTH_MARGIN
            starts = [leg]
        return min(reaching, key=lambda route: route.length_m, default=leg)

    def cut_at_target(self, leg: Route) -> tuple[Route, RouteScore]:
        """Return the leg, ended where it reaches the target if it does and may end there, and its score."""
        stopping = self._problem.stopping
        score = self._search.score(leg)
        reached_m = stopping.reached_m(score.forecast)
        if reached_m is not None and reached_m < score.route.length_m - self._problem.model.support_m:
            shorter = self._builder.trim_to(leg.cut(0, reached_m - self._builder.way_in.length_m), leg.length_m)
            shorter_score = self._search.score(shorter)
            still_reaches = stopping.reached_m(shorter_score.forecast) is not None
            if still_reaches and shorter.length_m < leg.length_m and self._search.is_legal(shorter):
                return shorter, shorter_score
        return leg, score

    @property
    def _range_spaced_length_m(self) -> float:
        """The length of lines one range apart over the whole site, which is the natural scale for a first guess."""
        area_m2: float = self._builder.survey_area.area
        return area_m2 / self._problem.model.covariance.mean_range_m

    def _first_length_m(self, target: float, reduction: float) -> float:
        """Return a little less than a lawnmower needs to reach the target, or no limit if none reaches it."""
        lawnmower_m = self._baseline.length_m(target, self._range_spaced_length_m * reduction)
        return _LAWNMOWER_FRACTION * lawnmower_m if lawnmower_m else math.inf
