"""Improve a stretch of a legal route, and hand back a legal route."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from guidance.planning.bends import Bends, rounded
from guidance.planning.deadline import Deadline
from guidance.planning.paths.builder import RouteBuilder
from guidance.planning.paths.region import Region
from guidance.planning.problem import PlanningProblem
from guidance.planning.refining.corners import SAME_CORNERS, USUAL_CORNER_RAD, CornerChoice, CornerPruner, subdivided
from guidance.planning.refining.curves import CurveLimits, CurveShape, trace_curve
from guidance.planning.refining.descent import RefineTargets, descend
from guidance.planning.refining.gain import SmoothGain
from guidance.planning.refining.straights import StraightLimits, StraightsShape
from guidance.planning.route import Pose, Route
from guidance.planning.scoring.cells import Resolution
from guidance.planning.scoring.criteria import GAIN_FUNCTIONS
from guidance.planning.scoring.evaluator import THINNING_GROWTH, thinned
from guidance.planning.scoring.turning import net_of_turning
from guidance.planning.turns import MIN_BEND_RAD
from guidance.util.arrays import Bools, Floats

MAX_FIXED_SUPPORTS = 900
_BLUR_CELLS = 0.55  # so that a route gains nothing by threading the cells' centres
_MIN_WINDOW_SUPPORTS = 3
_MIN_IMPROVEMENT = 1.001  # in a window's gain for each metre

# These are for the straight style.
_STRAIGHTS_BLUR_CELLS = 0.2  # long straights cannot thread the cells, and more blur makes needless bends seem to pay
_CROWDED_STRAIGHT_SHARE = 0.4  # of the shortest straight wanted: corners that are closer are made into one
_FIRST_DESCENT_SHARE = 0.7  # of the steps and the time; the rest goes to the corners that are left after it
_NEW_CORNER_STRAIGHTS = 2.0  # new corners are at least so many of the shortest straights apart

# How far from a window cells are kriged, in ranges. A whole leg may move far, and a part of one only a little.
_WHOLE_LEG_RANGES = 2.0
_WINDOW_RANGES = 1.0
_SUPPORT_MARGIN_RANGES = 0.5  # fixed supports are taken from this much further


class Window(NamedTuple):
    """A stretch of a survey leg, by distance along the leg."""

    from_m: float
    to_m: float

    @property
    def length_m(self) -> float:
        """The length of the stretch."""
        return self.to_m - self.from_m


class _Task(NamedTuple):
    """One window's refinement, whatever the style."""

    old: Route
    start: Pose
    end: Pose | None
    region: Region
    gain: SmoothGain
    targets: RefineTargets
    clearance_m: float
    span_m: float


class Refiner:
    """Refines the survey legs of one request, given the places of the supports that there already are."""

    def __init__(self, problem: PlanningProblem, builder: RouteBuilder, earlier_supports: Floats) -> None:
        self._problem = problem
        self._builder = builder
        self._earlier_supports = earlier_supports
        self._gain_function = GAIN_FUNCTIONS[problem.criterion]

    def refine(
        self,
        leg: Route,
        window: Window,
        extra_m: float,
        resolution: Resolution,
        iterations: int,
        deadline: Deadline,
        corner_choice: CornerChoice = SAME_CORNERS,
    ) -> Route | None:
        """Return a replacement in the problem's style, `extra_m` longer, for a window of `leg` that holds no transit.

        None if the window is too short to reshape, does not lie in one region, or could not be made legal.
        """
        builder = self._builder
        free_space = builder.free_space
        old = leg.cut(*window)
        start = old.pose_at(0) if window.from_m else builder.start
        end = old.end if window.to_m < leg.length_m else builder.end
        length_m = old.length_m + extra_m
        if min(length_m, old.length_m) < max(_MIN_WINDOW_SUPPORTS * resolution.spacing_m, 2 * free_space.radius_m):
            return None
        region = free_space.region_of(old.pose_at(old.length_m / 2))
        if region is None or not (region.contains(start) and region.contains(old.end)):
            return None

        is_straight = self._problem.style == "straight"
        task = _Task(
            old=old,
            start=start,
            end=end,
            region=region,
            gain=self._window_gain(leg, window, resolution, _STRAIGHTS_BLUR_CELLS if is_straight else _BLUR_CELLS),
            targets=RefineTargets(length_m, round(length_m / resolution.spacing_m), region.edges),
            clearance_m=free_space.allowance_m / 2 + resolution.cell_m / 30,
            span_m=self._span_m(leg, resolution),
        )
        if is_straight:
            return builder.repair(self._as_straights(task, iterations, deadline, corner_choice), region, start, end)
        return builder.repair(self._as_curve(task, iterations, deadline), region, start, end)

    def _as_curve(self, task: _Task, iterations: int, deadline: Deadline) -> Route:
        limits = CurveLimits(self._builder.free_space.radius_m, self._problem.turn_cost_m / math.pi, task.clearance_m)
        shape = CurveShape(task.old, task.start, task.end, limits, task.span_m)
        return trace_curve(descend(shape, task.gain, task.targets, iterations, deadline))

    def _as_straights(self, task: _Task, iterations: int, deadline: Deadline, choice: CornerChoice) -> Route:
        """Choose corners and move them. Then take out those that have come to be of no use, and move the rest."""
        problem = self._problem
        radius_m = self._builder.free_space.radius_m
        limits = StraightLimits(radius_m, problem.min_straight_m, problem.turn_cost_m / math.pi, task.clearance_m)
        crowded_m = _CROWDED_STRAIGHT_SHARE * problem.min_straight_m
        pruner = CornerPruner(task.start, task.end, task.region.edges, radius_m, crowded_m)

        def moved(corners: Floats, share: float, deadline: Deadline) -> Floats:
            shape = StraightsShape(corners, task.start, task.end, limits, task.span_m)
            if not shape.move_count:
                return corners
            return descend(shape, task.gain, task.targets, math.ceil(share * iterations), deadline)

        corners = pruner.pruned(Bends.of(task.old, radius_m).corners, choice.min_angle_rad)
        if choice.subdivides and not problem.run_in_m:  # the smooth gain does not know what a towed sensor loses
            corners = subdivided(corners, max(_NEW_CORNER_STRAIGHTS * problem.min_straight_m, 2 * task.span_m))
        corners = moved(corners, _FIRST_DESCENT_SHARE, deadline.share(_FIRST_DESCENT_SHARE))
        corners = moved(pruner.pruned(corners, USUAL_CORNER_RAD), 1 - _FIRST_DESCENT_SHARE, deadline)
        return rounded(pruner.pruned(corners, MIN_BEND_RAD), radius_m)

    def is_better(self, leg: Route, window: Window, new: Route, resolution: Resolution) -> bool:
        """Return whether `new` gains more for each metre than the window that it would replace, with no blur."""
        smooth_gain = self._window_gain(leg, window, resolution, blur_cells=0.0)
        old = leg.cut(*window)
        count = max(round(old.length_m / resolution.spacing_m), 1)

        def merit(route: Route) -> float:
            gain, _ = smooth_gain(route.at((np.arange(count) + 0.5) / count * route.length_m))
            return net_of_turning(gain, route, self._problem)

        return merit(new) / max(new.length_m, old.length_m) > _MIN_IMPROVEMENT * merit(old) / old.length_m

    def _span_m(self, leg: Route, resolution: Resolution) -> float:
        """Return the scale on which control points move: as fine as the cells and lines, if the vehicle can follow."""
        line_spacing_m = self._builder.survey_area.area / leg.length_m
        detail_m = min(resolution.cell_m * 0.75, line_spacing_m / 2)
        return max(detail_m, resolution.spacing_m / 2, self._builder.free_space.radius_m)

    def _window_gain(self, leg: Route, window: Window, resolution: Resolution, blur_cells: float) -> SmoothGain:
        """Set up the gain in the cells near a window, given the earlier supports and the rest of the leg near it."""
        covariance = self._problem.model.covariance
        stations_m = leg.stations_m(resolution.spacing_m)
        is_inside = (window.from_m <= stations_m) & (stations_m <= window.to_m)
        window_tree = KDTree(leg.at(np.r_[window, stations_m[is_inside]]) @ covariance.to_ranges)

        def is_near(points: Floats, ranges: float) -> Bools:
            distances: Floats = window_tree.query(points @ covariance.to_ranges, distance_upper_bound=ranges)[0]
            return distances <= ranges

        cell_ranges = _WHOLE_LEG_RANGES if is_inside.all() else _WINDOW_RANGES
        support_ranges = cell_ranges + _SUPPORT_MARGIN_RANGES
        rest_of_leg = leg.at(stations_m[~is_inside])
        fixed_supports = self._fixed_supports(
            self._earlier_supports[is_near(self._earlier_supports, support_ranges)],
            rest_of_leg[is_near(rest_of_leg, support_ranges)],
            resolution.spacing_m,
        )
        is_used = is_near(resolution.points, cell_ranges) & self._gain_function.uses_cells
        return SmoothGain(
            covariance,
            self._gain_function,
            resolution.points[is_used],
            resolution.weights[is_used],
            fixed_supports,
            resolution.noise,
            blur_m=blur_cells * resolution.cell_m,
            prefer_single_precision=True,
        )

    def _fixed_supports(self, earlier: Floats, rest_of_leg: Floats, spacing_m: float) -> Floats:
        """Combine the supports that do not move, thinned to `spacing_m` and then to at most MAX_FIXED_SUPPORTS."""
        if spacing_m > self._problem.model.support_m:
            earlier = thinned(earlier, spacing_m)
        supports = np.vstack([earlier, rest_of_leg])
        while len(supports) > MAX_FIXED_SUPPORTS:
            supports = thinned(supports, spacing_m)
            spacing_m *= THINNING_GROWTH
        return supports
