"""Refine a whole survey leg: all at once, or in overlapping windows where it is too long for one kriging solve."""

import itertools

import numpy as np

from guidance.planning.deadline import Deadline
from guidance.planning.paths.builder import RouteBuilder
from guidance.planning.paths.shortcuts import without_loops
from guidance.planning.problem import PlanningProblem
from guidance.planning.refining.corners import FEWER_CORNERS, MORE_CORNERS, SAME_CORNERS, CornerChoice
from guidance.planning.refining.refine import Refiner, Window
from guidance.planning.route import TRANSIT, Route
from guidance.planning.scoring.cells import Resolution, Resolutions
from guidance.util.arrays import Floats

_WINDOW_SUPPORTS = 80
_WINDOW_ADVANCE = 0.6  # of a window's length, so that neighbours overlap
_MIN_WINDOW_TURNING_RAD = 0.2  # between fixed ends, a straight window has no spare length to reshape
_WINDOW_ITERATIONS = 30


class LegRefiner:
    """Refines the survey legs of one request, given the places of the supports that there already are."""

    def __init__(
        self,
        problem: PlanningProblem,
        builder: RouteBuilder,
        resolutions: Resolutions,
        earlier_supports: Floats,
        rng: np.random.Generator,
    ) -> None:
        self._problem = problem
        self._builder = builder
        self._resolutions = resolutions
        self._refiner = Refiner(problem, builder, earlier_supports)
        self._rng = rng

    def whole(
        self,
        leg: Route,
        length_m: float,
        resolution: Resolution,
        iterations: int,
        deadline: Deadline,
        corner_choice: CornerChoice = SAME_CORNERS,
    ) -> Route:
        """Refine a whole leg towards `length_m`. Its stretches between transits share the time and change of length."""
        leg = without_loops(self._builder, leg, self._problem.agility_m)
        windows = _surveying_windows(leg)[::-1]  # from the last, so that the others stay where they are
        for index, window in enumerate(windows):
            fraction = window.length_m / sum(later.length_m for later in windows[index:])
            extra_m = fraction * (self._length_goal_m(length_m) - leg.length_m)
            new = self._refiner.refine(
                leg, window, extra_m, resolution, iterations, deadline.share(fraction), corner_choice
            )
            if new is not None:
                leg = _splice(leg, window, new)
        return leg

    def in_windows(self, leg: Route, length_m: float, deadline: Deadline) -> Route:
        """Refine one overlapping window after another, from the start, keeping each change that helps.

        The first pass is at the coarse resolution. Later ones are at the medium, each from a random offset.
        """
        resolution = self._resolutions.coarse
        size_m = _WINDOW_SUPPORTS * resolution.spacing_m
        max_change_m = size_m / 100
        choices = itertools.cycle([SAME_CORNERS, MORE_CORNERS, SAME_CORNERS, FEWER_CORNERS])  # one for each pass
        choice = next(choices)
        from_m = 0.0
        while not deadline.has_passed and leg.length_m:
            stretch = next((stretch for stretch in _surveying_windows(leg) if stretch.to_m > from_m), None)
            if stretch is None:
                resolution = self._resolutions.medium
                choice = next(choices)
                from_m = size_m * self._rng.uniform(0, 0.5)
                continue
            from_m = max(from_m, stretch.from_m)
            window = Window(from_m, min(from_m + size_m, stretch.to_m))
            from_m = stretch.to_m if window.to_m == stretch.to_m else from_m + _WINDOW_ADVANCE * size_m
            if leg.cut(*window).turning_rad < _MIN_WINDOW_TURNING_RAD:
                continue
            extra_m = float(np.clip(self._length_goal_m(length_m) - leg.length_m, -max_change_m, max_change_m))
            new = self._refiner.refine(leg, window, extra_m, resolution, _WINDOW_ITERATIONS, deadline, choice)
            if new is not None and self._refiner.is_better(leg, window, new, self._resolutions.medium):
                leg = _splice(leg, window, new)
        return leg

    def _length_goal_m(self, length_m: float) -> float:
        """Return the length to refine towards: a little short if there is an end point, as no excess can be cut off."""
        if self._builder.end is None:
            return length_m
        return length_m - max(0.003 * length_m, self._problem.fine_m)


def _surveying_windows(leg: Route) -> list[Window]:
    """Return the stretches of a leg between its transits."""
    return [Window(*stretch) for stretch in leg.stretches(leg.kinds != TRANSIT)]


def _splice(leg: Route, window: Window, replacement: Route) -> Route:
    return Route.join([leg.cut(0, window.from_m), replacement, leg.cut(window.to_m)])
