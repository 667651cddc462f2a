"""Improve a stretch of a legal route, and hand back a legal route."""

import math

import numpy as np
import shapely
from scipy.spatial import KDTree

from guidance.planning.deadline import Deadline
from guidance.planning.paths.builder import RouteBuilder
from guidance.planning.problem import PlanningProblem
from guidance.planning.refining.descent import RefineTargets, descend
from guidance.planning.refining.gain import Gain
from guidance.planning.refining.shapes import curve_of, lines_of, traced
from guidance.planning.route import LINE, Route
from guidance.planning.scoring.cells import Resolution
from guidance.planning.scoring.criteria import GAIN_FUNCTIONS, DOptimal
from guidance.planning.scoring.evaluator import priced, thinned
from guidance.planning.seeding.patterns import drive_lines
from guidance.util.arrays import Bools, Floats

MAX_FIXED_SUPPORTS = 900
_BLUR_CELLS = 0.55


class Refiner:
    def __init__(self, problem: PlanningProblem, builder: RouteBuilder, earlier: Floats) -> None:
        self._problem, self._builder, self._earlier = problem, builder, earlier

    def curve(
        self,
        body: Route,
        window_m: tuple[float, float],
        extra_m: float,
        resolution: Resolution,
        iterations: int,
        deadline: Deadline,
    ) -> Route | None:
        """A replacement, `extra_m` longer, for a window of `body` that holds no transit; None if none was found."""
        builder, free_space, (from_m, to_m) = self._builder, self._builder.free_space, window_m
        old = body.cut(from_m, to_m)
        start = old.pose_at(0) if from_m else builder.start
        end = old.end if to_m < body.length_m else builder.end
        room, length_m = free_space.room_of(old.pose_at(old.length_m / 2)), old.length_m + extra_m
        if room is None or min(length_m, old.length_m) < max(3 * resolution.spacing_m, 2 * free_space.radius_m):
            return None
        if not (room.contains(start) and room.contains(old.end)):
            return None
        shape = curve_of(
            old, start, end, self._span_m(body, resolution), free_space.allowance_m / 2 + resolution.cell_m / 30
        )
        samples = round(length_m / resolution.spacing_m)
        wants = RefineTargets(length_m, samples, room.edges, free_space.radius_m, self._problem.turn_cost_m / math.pi)
        controls = descend(shape, self._gain(body, window_m, resolution, _BLUR_CELLS), wants, iterations, deadline)
        return builder.mended(traced(controls), room, start, end)

    def lines(
        self, body: Route, length_m: float, resolution: Resolution, iterations: int, deadline: Deadline
    ) -> Route | None:
        """The body with the ends of its straight lines moved, and its turns made anew."""
        builder, free_space = self._builder, self._builder.free_space
        lines = np.array([body.at(np.array(stretch)) for stretch in body.stretches(body.kinds == LINE)])
        if not len(lines):
            return None
        shape = lines_of(
            lines, builder.start, builder.end, resolution.cell_m, free_space.allowance_m, free_space.radius_m
        )
        turns_m = body.length_m - Route.through(shape.controls).length_m
        edges = np.vstack([room.edges for room in free_space.rooms])
        samples = max(round(length_m / resolution.spacing_m), 1)
        wants = RefineTargets(
            max(length_m - turns_m, length_m / 10), samples, edges, least_link_m=2.1 * free_space.radius_m
        )
        gain = self._gain(body, (0, body.length_m), resolution, _BLUR_CELLS)
        lines = descend(shape, gain, wants, iterations, deadline)[shape.free].reshape(-1, 2, 2)
        is_kept = np.any([shapely.contains(room.area, shapely.linestrings(lines)) for room in free_space.rooms], axis=0)
        is_kept &= np.linalg.norm(lines[:, 1] - lines[:, 0], axis=1) > self._problem.run_in_m + resolution.spacing_m
        return drive_lines(builder, lines[is_kept], length_m)

    def is_better(self, body: Route, window_m: tuple[float, float], new: Route, resolution: Resolution) -> bool:
        """Whether `new` gains more for each metre than the window that it would replace."""
        gain = self._gain(body, window_m, resolution, 0.0)
        old = body.cut(*window_m)
        count = max(round(old.length_m / resolution.spacing_m), 1)
        merits = [
            priced(
                gain(route.at((np.arange(count) + 0.5) / count * route.length_m))[0], route, self._problem.turn_cost_m
            )
            for route in (old, new)
        ]
        return merits[1] / max(new.length_m, old.length_m) > 1.001 * merits[0] / old.length_m

    def _span_m(self, body: Route, resolution: Resolution) -> float:
        line_spacing_m = self._builder.ground.area / body.length_m
        return max(
            min(resolution.cell_m * 0.75, line_spacing_m / 2),
            resolution.spacing_m / 2,
            self._builder.free_space.radius_m,
        )

    def _gain(self, body: Route, window_m: tuple[float, float], resolution: Resolution, blur_cells: float) -> Gain:
        """The gain in the cells near a window, given the earlier supports and the rest of the route near it."""
        covariance, criterion = self._problem.model.covariance, GAIN_FUNCTIONS[self._problem.criterion]
        stations_m = body.stations_m(resolution.spacing_m)
        is_inside = (window_m[0] <= stations_m) & (stations_m <= window_m[1])
        window = KDTree(body.at(np.r_[window_m, stations_m[is_inside]]) @ covariance.to_ranges)

        def is_near(points: Floats, ranges: float) -> Bools:
            distances: Floats = window.query(points @ covariance.to_ranges, distance_upper_bound=ranges)[0]
            return distances <= ranges

        reach = 2.0 if is_inside.all() else 1.0  # a whole route may move far, a window only a little
        earlier = self._earlier[is_near(self._earlier, reach + 0.5)]
        others = body.at(stations_m[~is_inside])
        fixed = np.vstack([earlier, others[is_near(others, reach + 0.5)]])
        side_m = resolution.spacing_m
        if side_m > self._problem.model.support_m:
            fixed = np.vstack([thinned(earlier, side_m), fixed[len(earlier) :]])
        while len(fixed) > MAX_FIXED_SUPPORTS:
            fixed, side_m = thinned(fixed, side_m), side_m * 1.3
        used = is_near(resolution.points, reach) & (not isinstance(criterion, DOptimal))
        cells, weights = resolution.points[used], resolution.weights[used]
        return Gain(
            covariance, criterion, cells, weights, fixed, resolution.noise, blur_cells * resolution.cell_m, True
        )
