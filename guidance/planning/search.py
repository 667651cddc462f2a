"""The anytime search for the best body of a given length. From its first seed on, it holds a legal one."""

import math
from itertools import chain

import numpy as np

from guidance.planning.deadline import Deadline
from guidance.planning.designs.paths import driven, strokes_within
from guidance.planning.notes import ImpossibleRequest
from guidance.planning.paths.builder import RouteBuilder
from guidance.planning.paths.constraints import ConstraintChecker, too_tight
from guidance.planning.problem import PlanningProblem
from guidance.planning.refining.refine import MAX_FIXED_SUPPORTS, Refiner
from guidance.planning.request import PlanRequest
from guidance.planning.route import TRANSIT, Route
from guidance.planning.scoring.cells import Resolution, Resolutions
from guidance.planning.scoring.evaluator import RouteEvaluator, RouteScore
from guidance.planning.seeding.seeds import seeds
from guidance.planning.seeding.tours import extended

MAX_SOLVE_SIZE = 1e9  # new supports x all supports x cells: beyond this, a route is refined in windows
_WINDOW_SUPPORTS = 80
_POOL = 12


class Search:
    def __init__(
        self,
        problem: PlanningProblem,
        checker: ConstraintChecker,
        builder: RouteBuilder,
        resolutions: Resolutions,
        request: PlanRequest,
        deadline: Deadline,
    ) -> None:
        self._problem, self._checker, self._builder, self._request = problem, checker, builder, request
        self._resolutions = resolutions
        self._refiner = Refiner(problem, builder, request.earlier)
        self._rng = np.random.default_rng(request.seed)
        self.evaluator = RouteEvaluator(problem, resolutions.final, request.earlier)
        self._rough_evaluator = RouteEvaluator(problem, resolutions.coarse, request.earlier)
        self.coarse_evaluator = (
            self.evaluator if self.evaluator.is_one_solve else self._rough_evaluator
        )  # for comparing many routes
        self._pool: list[tuple[float, Route]] = []  # legal bodies and their merits, the best first
        self._deadline, self.first_route_s = deadline, 0.0
        self._sift_s = 0.0

    def best(self, length_m: float, deadline: Deadline, starts: list[Route], explore: bool = True) -> Route:
        """The best body of up to `length_m`, found from `starts` and, if `explore`, from new seeds."""
        self._pool = []
        levels = [level for level in self._resolutions[:3] if self._solve_size(level, length_m) <= MAX_SOLVE_SIZE]
        for body in starts:
            self._offer(body, length_m)
            if levels and (not self._pool or abs(body.length_m - length_m) > 0.02 * length_m):
                # Stretching or shrinking the whole route does better than adding to its end, or cutting that off.
                self._offer(self._refined(body, length_m, levels[0], 60, deadline.share(0.3)), length_m)
        if explore or not self._pool:
            self._sift(length_m, deadline.share(0.4), levels[0] if levels else None)
        deadline = deadline.share(1.0, less_s=15 * self._sift_s)  # for scoring the result, and lawnmowers beside it
        if levels:
            self._polish(length_m, deadline, levels)
        elif self._pool and self._problem.style != "straight":
            self._offer(self._swept(self._pool[0][1], length_m, deadline), length_m)
        if not self._pool:
            raise ImpossibleRequest("no legal route was found; allow more seconds, or reduce turn_radius_m or margin_m")
        return self._pool[0][1]

    def score(self, body: Route) -> RouteScore:
        return self.evaluator(self._builder.whole(body))

    def faults(self, body: Route) -> list[str]:
        free_space = self._builder.free_space
        if free_space.drift and too_tight(body, free_space.tightest_m).any():
            return ["turns too tightly for the drift"]
        return self._checker.faults(self._builder.whole(body), self._request)

    def _offer(self, body: Route | None, length_m: float) -> None:
        if body is not None and not self.faults(body := self._filled(body, length_m)):
            self.first_route_s = self.first_route_s or self._deadline.spent_s
            before_s = self._deadline.spent_s
            self._pool.append((self.coarse_evaluator(self._builder.whole(body)).merit, body))
            self._sift_s = self._deadline.spent_s - before_s
            self._pool = sorted(self._pool, key=lambda entry: -entry[0])[:_POOL]

    def _filled(self, body: Route, length_m: float) -> Route:
        """`body` cut down or made up to `length_m`, and brought to the end point."""
        if body.length_m < 0.98 * length_m:
            resolution = self._resolutions.coarse
            need = self._rough_evaluator(body).variance.clip(0) * resolution.weights
            reach_m = min(self._problem.model.covariance.mean_range_m / 2, self._builder.ground.area / length_m)
            body = extended(self._builder, body, resolution.points, need, length_m, max(reach_m, resolution.cell_m))
        return self._builder.topped_up(self._builder.fitted(body, length_m), length_m)

    def _sift(self, length_m: float, deadline: Deadline, level: Resolution | None) -> None:
        """Try seed after seed, each with a short refinement: how a raw seed scores says little of where it leads."""
        resolution, is_straight = self._resolutions.coarse, self._problem.style == "straight"
        need = self._rough_evaluator(self._builder.shortest).variance.clip(0) * resolution.weights
        builder, problem = self._builder, self._problem
        named = (driven(builder, strokes_within(builder, problem.ground, it, length_m)) for it in problem.seeds)
        for tries, seed in enumerate(
            chain(named, seeds(builder, resolution, need, length_m, problem.style, self._rng))
        ):
            if level is None or is_straight or not self._pool:
                self._offer(seed, length_m)
            if level is not None and not deadline.has_passed:
                self._offer(
                    self._refined(self._builder.fitted(seed, length_m), length_m, level, 45, deadline), length_m
                )
            if deadline.has_passed and (self._pool or tries >= 20):
                return

    def _polish(self, length_m: float, deadline: Deadline, levels: list[Resolution]) -> None:
        """Refine the leaders at a middle resolution, then whichever leads at the finest that can be afforded."""
        middle = levels[min(1, len(levels) - 1)]
        finest = levels[-1] if self._solve_size(levels[-1], length_m) <= MAX_SOLVE_SIZE / 4 else middle
        stages = [(middle, 36, 0.55), (finest, 240, 1.0)]
        for level, iterations, share in stages:
            stage = deadline.share(share)
            for _, body in list(self._pool):
                if not stage.has_passed:
                    self._offer(self._refined(body, length_m, level, iterations, stage), length_m)

    def _refined(self, body: Route, length_m: float, level: Resolution, steps: int, deadline: Deadline) -> Route | None:
        if self._problem.style == "straight":
            return self._refiner.lines(body, length_m, level, steps, deadline)
        windows_m = body.stretches(body.kinds != TRANSIT)[::-1]  # from the last, so that the others stay where they are
        for done, window_m in enumerate(windows_m):
            share = (window_m[1] - window_m[0]) / sum(to_m - from_m for from_m, to_m in windows_m[done:])
            extra_m = share * (self._aim_m(length_m) - body.length_m)
            if new := self._refiner.curve(body, window_m, extra_m, level, steps, deadline.share(share)):
                body = _spliced(body, window_m, new)
        return body

    def _swept(self, body: Route, length_m: float, deadline: Deadline) -> Route:
        """Refine one overlapping window after another, from the start, keeping each change that helps."""
        level = self._resolutions.coarse
        size_m, from_m = _WINDOW_SUPPORTS * level.spacing_m, 0.0
        while not deadline.has_passed and body.length_m:
            runs_m = [run_m for run_m in body.stretches(body.kinds != TRANSIT) if run_m[1] > from_m]
            if not runs_m:
                level, from_m = self._resolutions.medium, size_m * self._rng.uniform(0, 0.5)
                continue
            from_m = max(from_m, runs_m[0][0])
            window_m = from_m, min(from_m + size_m, runs_m[0][1])
            from_m = window_m[1] if window_m[1] == runs_m[0][1] else from_m + 0.6 * size_m
            if body.cut(*window_m).turning_rad < 0.2:  # between fixed ends, a straight has no length to play with
                continue
            extra_m = float(np.clip(self._aim_m(length_m) - body.length_m, -size_m / 100, size_m / 100))
            new = self._refiner.curve(body, window_m, extra_m, level, 30, deadline)
            if new and self._refiner.is_better(body, window_m, new, self._resolutions.medium):
                body = _spliced(body, window_m, new)
        return body

    def _aim_m(self, length_m: float) -> float:
        """An overshoot is simply cut off, unless the route has to finish at an end point."""
        return length_m if self._builder.end is None else length_m - max(0.003 * length_m, self._problem.fine_m)

    def _solve_size(self, level: Resolution, length_m: float) -> float:
        new = math.ceil(length_m / level.spacing_m)
        earlier = len(self._request.earlier) * self._problem.model.support_m / level.spacing_m
        return math.inf if earlier > 2 * MAX_FIXED_SUPPORTS else new * (new + earlier) * len(level.points)


def _spliced(body: Route, window_m: tuple[float, float], new: Route) -> Route:
    return Route.join([body.cut(0, window_m[0]), new, body.cut(window_m[1])])
