"""The anytime search for the best survey leg of a given length. From its first seed on, it holds a legal one.

The survey leg is the middle of a route, between the fixed ways in and out. The search screens many seeds at a coarse
resolution, keeps the best in a pool, and polishes those at finer resolutions. Where the site is too large for one
kriging solve, it refines the best seed in overlapping windows instead.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from guidance.planning.deadline import Deadline
from guidance.planning.designs.paths import driven, strokes_within
from guidance.planning.notes import ImpossibleRequest, PlanNote
from guidance.planning.paths.builder import RouteBuilder
from guidance.planning.paths.constraints import ConstraintChecker, too_tight
from guidance.planning.paths.shortcuts import without_loops
from guidance.planning.problem import PlanningProblem
from guidance.planning.refining.corners import FEWER_CORNERS, MORE_CORNERS, SAME_CORNERS, CornerChoice
from guidance.planning.refining.legs import LegRefiner
from guidance.planning.refining.refine import MAX_FIXED_SUPPORTS
from guidance.planning.request import PlanRequest
from guidance.planning.route import Route
from guidance.planning.scoring.cells import Resolution, Resolutions
from guidance.planning.scoring.evaluator import RouteEvaluator, RouteScore
from guidance.planning.seeding.seeds import seeds, usual_lawnmowers
from guidance.planning.seeding.tours import extended, with_tie_line
from guidance.util.arrays import Floats

MAX_SOLVE_SIZE = 1e9  # new supports x all supports x cells: beyond this, a route is refined in windows
_UNEVEN_DRAWS = 5  # where the variance is uneven, the best of so many seeds is refined
_POOL_SIZE = 12
_MOST_UNTIED = 0.3  # of a leg: with more, tie lines are tried
_TIE_TARGET_SHARES = (0.02, 0.1, 0.3)
_LENGTH_TOLERANCE = 0.02  # a leg within this fraction of the length wanted is neither stretched nor extended
_MIN_SEEDS = 20  # tried, even after the deadline, while none has been legal
_RESERVED_SCORINGS = 15  # time is set aside for so many: to score the result, and the lawnmowers beside it


class _Effort(NamedTuple):
    """What one step of the search may spend."""

    iterations: int  # of the optimiser, for each leg
    time_fraction: float  # of the time that is left when the step begins
    corner_choices: tuple[CornerChoice, ...] = (SAME_CORNERS,)  # in the straight style, each leg is tried with each


_STRETCH = _Effort(60, 0.3)
_SCREEN = _Effort(45, 0.4)
_FIRST_POLISH = _Effort(36, 0.55, (SAME_CORNERS, MORE_CORNERS, FEWER_CORNERS))
_LAST_POLISH = _Effort(240, 1.0)
_LAWNMOWERS_TIME_FRACTION = 0.5  # of the screening, at most


class _Candidate(NamedTuple):
    merit: float
    leg: Route


class RouteSearch:
    """The search for one request. `best` may be called for several lengths, and draws on one random sequence.

    Attributes:
        evaluator: Scores routes at the final resolution.
        comparison_evaluator: Scores many routes cheaply. It is `evaluator` for an exact model on a small site.
        first_route_s: How long the search took to hold a legal leg; None until it does.
    """

    def __init__(
        self,
        problem: PlanningProblem,
        checker: ConstraintChecker,
        builder: RouteBuilder,
        resolutions: Resolutions,
        request: PlanRequest,
        deadline: Deadline,
    ) -> None:
        """`deadline` is that of the whole request, and serves only to time the search."""
        self._problem = problem
        self._checker = checker
        self._builder = builder
        self._resolutions = resolutions
        self._request = request
        self._timer = deadline
        self._rng = np.random.default_rng(request.seed)
        self._refiner = LegRefiner(problem, builder, resolutions, request.earlier_supports, self._rng)
        self.evaluator = RouteEvaluator(problem, resolutions.final, request.earlier_supports)
        self._coarse_evaluator = RouteEvaluator(problem, resolutions.coarse, request.earlier_supports)
        self.comparison_evaluator = self.evaluator if self.evaluator.is_one_solve else self._coarse_evaluator
        if problem.is_approximate and self.evaluator.is_one_solve:
            self.comparison_evaluator = RouteEvaluator(problem, resolutions.medium, request.earlier_supports)
        self.first_route_s: float | None = None
        self._pool: list[_Candidate] = []  # legal legs, the best first
        self._scoring_s = 0.0  # how long the last candidate took to score

    def best(self, length_m: float, deadline: Deadline, starts: list[Route], explore: bool = True) -> Route:
        """Return the best leg of up to `length_m`, found from the legs in `starts` and, if `explore`, from new seeds.

        Raises ImpossibleRequest if no legal leg was found.
        """
        self._pool = []
        affordable = [
            resolution
            for resolution in self._resolutions.for_refining
            if self._solve_size(resolution, length_m) <= MAX_SOLVE_SIZE
        ]
        coarsest = affordable[0] if affordable else None
        for leg in starts:
            self._add_start(leg, length_m, deadline, coarsest)
        if explore or not self._pool:
            self._screen_seeds(length_m, deadline.share(_SCREEN.time_fraction), coarsest)

        deadline = deadline.share(1.0, less_s=_RESERVED_SCORINGS * self._scoring_s)
        if affordable:
            self._polish(length_m, deadline, affordable)
        elif self._pool:
            self._add(self._refiner.in_windows(self._pool[0].leg, length_m, deadline), length_m)
        if self._pool and self._problem.tie_worth:
            self._try_tie_lines(length_m)
        if not self._pool:
            raise ImpossibleRequest(
                "no legal route was found; allow more seconds, or reduce turn_radius_m or margin_m", PlanNote.NO_ROUTE
            )
        return self._pool[0].leg

    def score(self, leg: Route) -> RouteScore:
        """Score the whole route that a leg makes with its ways in and out, at the final resolution."""
        return self.evaluator(self._builder.complete_route(leg))

    def is_legal(self, leg: Route) -> bool:
        """Return whether a leg's whole route meets every constraint, and its turns are wide enough for the drift."""
        free_space = self._builder.free_space
        if free_space.drift and too_tight(leg, free_space.min_radius_m).any():
            return False
        return not self._checker.violations(self._builder.complete_route(leg), self._request)

    @property
    def _is_straight(self) -> bool:
        return self._problem.style == "straight"

    def _add(self, leg: Route, length_m: float) -> None:
        """Bring a leg to `length_m` and put it in the pool, if it is then legal and among the best."""
        leg = self._fit_to_length(leg, length_m)
        if not self.is_legal(leg):
            return
        if self.first_route_s is None:
            self.first_route_s = self._timer.spent_s
        began_s = self._timer.spent_s
        merit = self.comparison_evaluator(self._builder.complete_route(leg)).merit
        self._scoring_s = self._timer.spent_s - began_s
        candidates = [*self._pool, _Candidate(merit, leg)]
        self._pool = sorted(candidates, key=lambda candidate: -candidate.merit)[:_POOL_SIZE]

    def _add_start(self, leg: Route, length_m: float, deadline: Deadline, resolution: Resolution | None) -> None:
        """Add a given leg, and a refinement of it too if it is illegal or of the wrong length.

        Stretching or shrinking the whole leg does better than adding to its end, or cutting that off.
        """
        self._add(leg, length_m)
        is_wrong_length = abs(leg.length_m - length_m) > _LENGTH_TOLERANCE * length_m
        if resolution is not None and (is_wrong_length or not self._pool):
            deadline = deadline.share(_STRETCH.time_fraction)
            self._add(self._refiner.whole(leg, length_m, resolution, _STRETCH.iterations, deadline), length_m)

    def _fit_to_length(self, leg: Route, length_m: float) -> Route:
        """Cut a leg down or extend it to `length_m`, and bring it to the end point."""
        builder = self._builder
        if leg.length_m < (1 - _LENGTH_TOLERANCE) * length_m:
            coarse = self._resolutions.coarse
            line_spacing_m = builder.survey_area.area / length_m
            influence_m = max(min(self._problem.model.covariance.mean_range_m / 2, line_spacing_m), coarse.cell_m)
            leg = extended(builder, leg, coarse.points, self._weighted_variance(leg), length_m, influence_m)
        return builder.extend_straight(builder.trim_to(leg, length_m), length_m)

    def _weighted_variance(self, leg: Route) -> Floats:
        """Return the variance that a leg leaves in each coarse cell, times the cell's weight."""
        weighted: Floats = self._coarse_evaluator(leg).variance.clip(0) * self._resolutions.coarse.weights
        return weighted

    def _seeds(self, length_m: float) -> Iterator[Route]:
        """Yield legs to start from: the designs that the problem names, and then the planner's own patterns."""
        builder = self._builder
        weighted_variance = self._weighted_variance(builder.shortest_leg)
        for design in self._problem.seeds:
            yield driven(builder, strokes_within(builder, self._problem.ground, design, length_m))
        is_uneven = self._problem.variance_factors is not None
        coarse = self._resolutions.coarse
        own = seeds(builder, coarse, weighted_variance, length_m, self._problem, self._rng)
        while is_uneven:  # a raw seed's score then does tell: most seeds miss the rough ground
            drawn = [builder.trim_to(leg, length_m) for leg in itertools.islice(own, _UNEVEN_DRAWS)]
            yield max(drawn, key=lambda leg: self._coarse_evaluator(leg).merit)
        yield from own

    def _screen_seeds(self, length_m: float, deadline: Deadline, resolution: Resolution | None) -> None:
        """Try seed after seed, each with a short refinement: how a raw seed scores says little of where it leads.

        With no `resolution` the site is too large to refine a whole leg, and seeds are compared as they are.
        """
        if self._is_straight and self._problem.variance_factors is None:
            self._add_usual_lawnmowers(length_m, deadline.share(_LAWNMOWERS_TIME_FRACTION))
        for index, seed in enumerate(self._seeds(length_m)):
            if resolution is None or self._is_straight or not self._pool:
                is_named = index < len(self._problem.seeds)  # by the user, and so added as it is drawn
                self._add(seed if is_named else self._without_loops(seed), length_m)
            if resolution is not None and not deadline.has_passed:
                leg = self._builder.trim_to(seed, length_m)
                self._add(self._refiner.whole(leg, length_m, resolution, _SCREEN.iterations, deadline), length_m)
            if deadline.has_passed and (self._pool or index >= _MIN_SEEDS):
                return

    def _add_usual_lawnmowers(self, length_m: float, deadline: Deadline) -> None:
        """Add them unrefined. In the straight style one of them often wins, and refining changes its score little."""
        for leg in usual_lawnmowers(self._builder, self._builder.survey_area, length_m):
            if deadline.has_passed:
                return
            self._add(self._without_loops(leg), length_m)

    def _try_tie_lines(self, length_m: float) -> None:
        """If much of the best leg crosses no other track, try giving up its end for a line across the rest."""
        leg = self._pool[0].leg
        if leg.length_m and self.comparison_evaluator(self._builder.complete_route(leg)).untied_share > _MOST_UNTIED:
            for share in _TIE_TARGET_SHARES:
                self._add(with_tie_line(self._builder, leg, length_m, share), length_m)

    def _polish(self, length_m: float, deadline: Deadline, affordable: list[Resolution]) -> None:
        """Refine the leaders at a middle resolution, then whichever leads at the finest that can be afforded."""
        middle = affordable[min(1, len(affordable) - 1)]
        finest = affordable[-1]
        if self._solve_size(finest, length_m) > MAX_SOLVE_SIZE / 4:
            finest = middle
        for resolution, effort in ((middle, _FIRST_POLISH), (finest, _LAST_POLISH)):
            step_deadline = deadline.share(effort.time_fraction)
            legs = [candidate.leg for candidate in self._pool]
            for leg, choice in itertools.product(legs, effort.corner_choices if self._is_straight else [SAME_CORNERS]):
                if not step_deadline.has_passed:
                    refined = self._refiner.whole(leg, length_m, resolution, effort.iterations, step_deadline, choice)
                    self._add(refined, length_m)

    def _without_loops(self, leg: Route) -> Route:
        return without_loops(self._builder, leg, self._problem.agility_m)

    def _solve_size(self, resolution: Resolution, length_m: float) -> float:
        """Estimate the work in one evaluation of a whole leg's gain, in the units of MAX_SOLVE_SIZE."""
        new_count = math.ceil(length_m / resolution.spacing_m)
        earlier_count = len(self._request.earlier_supports) * self._problem.model.support_m / resolution.spacing_m
        if earlier_count > 2 * MAX_FIXED_SUPPORTS:
            return math.inf
        return new_count * (new_count + earlier_count) * len(resolution.points)
