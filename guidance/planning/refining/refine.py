"""Improve a stretch of a legal route, and hand back a legal route."""

import math
from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from guidance.planning.deadline import Deadline
from guidance.planning.paths.builder import RouteBuilder
from guidance.planning.problem import PlanningProblem
from guidance.planning.refining.descent import RefineTargets, descend
from guidance.planning.refining.gain import SmoothGain
from guidance.planning.refining.shapes import curve_shape, lines_shape, trace_curve
from guidance.planning.route import LINE, Route
from guidance.planning.scoring.cells import Resolution
from guidance.planning.scoring.criteria import GAIN_FUNCTIONS
from guidance.planning.scoring.evaluator import THINNING_GROWTH, net_of_turning, thinned
from guidance.planning.seeding.patterns import drive_lines
from guidance.util.arrays import Bools, Floats

MAX_FIXED_SUPPORTS = 900
_BLUR_CELLS = 0.55  # so that a route gains nothing by threading the cells' centres
_MIN_WINDOW_SUPPORTS = 3
_MIN_IMPROVEMENT = 1.001  # in a window's gain for each metre
_LINK_RADII = 2.1  # between straight lines: just over the width of a half turn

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


class Refiner:
    """Refines the survey legs of one request, given the places of the supports that there already are."""

    def __init__(self, problem: PlanningProblem, builder: RouteBuilder, earlier_supports: Floats) -> None:
        self._problem = problem
        self._builder = builder
        self._earlier_supports = earlier_supports
        self._gain_function = GAIN_FUNCTIONS[problem.criterion]

    def refine_curve(
        self, leg: Route, window: Window, extra_m: float, resolution: Resolution, iterations: int, deadline: Deadline
    ) -> Route | None:
        """Return a smooth replacement, `extra_m` longer, for a window of `leg` that holds no transit.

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

        clearance_m = free_space.allowance_m / 2 + resolution.cell_m / 30
        shape = curve_shape(old, start, end, self._span_m(leg, resolution), clearance_m)
        targets = RefineTargets(
            length_m=length_m,
            support_count=round(length_m / resolution.spacing_m),
            edges=region.edges,
            radius_m=free_space.radius_m,
            turn_price_m=self._problem.turn_cost_m / math.pi,
        )
        gain = self._window_gain(leg, window, resolution, _BLUR_CELLS)
        controls = descend(shape, gain, targets, iterations, deadline)
        return builder.repair(trace_curve(controls), region, start, end)

    def refine_lines(
        self, leg: Route, length_m: float, resolution: Resolution, iterations: int, deadline: Deadline
    ) -> Route | None:
        """Return the leg with the ends of its straight lines moved, and its turns made anew; None if it has no lines.

        Lines that leave the free space, or become too short to give a support, are dropped.
        """
        builder = self._builder
        free_space = builder.free_space
        lines = np.array([leg.at(np.array(stretch)) for stretch in leg.stretches(leg.kinds == LINE)])
        if not len(lines):
            return None
        shape = lines_shape(
            lines, builder.start, builder.end, resolution.cell_m, free_space.allowance_m, free_space.radius_m
        )
        turns_m = leg.length_m - Route.through(shape.controls).length_m  # what real turns add to straight links
        targets = RefineTargets(
            length_m=max(length_m - turns_m, length_m / 10),
            support_count=max(round(length_m / resolution.spacing_m), 1),
            edges=np.vstack([region.edges for region in free_space.regions]),
            min_link_m=_LINK_RADII * free_space.radius_m,
        )
        gain = self._window_gain(leg, Window(0, leg.length_m), resolution, _BLUR_CELLS)
        lines = descend(shape, gain, targets, iterations, deadline)[shape.free].reshape(-1, 2, 2)

        geometries = shapely.linestrings(lines)
        is_inside = np.any([shapely.contains(region.area, geometries) for region in free_space.regions], axis=0)
        lengths_m = np.linalg.norm(lines[:, 1] - lines[:, 0], axis=1)
        is_long_enough = lengths_m > self._problem.run_in_m + resolution.spacing_m
        return drive_lines(builder, lines[is_inside & is_long_enough], length_m)

    def is_better(self, leg: Route, window: Window, new: Route, resolution: Resolution) -> bool:
        """Return whether `new` gains more for each metre than the window that it would replace, with no blur."""
        smooth_gain = self._window_gain(leg, window, resolution, blur_cells=0.0)
        old = leg.cut(*window)
        count = max(round(old.length_m / resolution.spacing_m), 1)

        def merit(route: Route) -> float:
            gain, _ = smooth_gain(route.at((np.arange(count) + 0.5) / count * route.length_m))
            return net_of_turning(gain, route, self._problem.turn_cost_m)

        return merit(new) / max(new.length_m, old.length_m) > _MIN_IMPROVEMENT * merit(old) / old.length_m

    def _span_m(self, leg: Route, resolution: Resolution) -> float:
        """Return the spacing of a curve's control points: as fine as the cells and lines, if the vehicle can follow."""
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
