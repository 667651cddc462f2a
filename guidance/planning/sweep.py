"""Sweep the ground most worth it, lane by lane, so that the swath misses none of it."""

import math

import numpy as np
import shapely
from scipy.spatial import KDTree

from guidance.planning.paths.builder import RouteBuilder
from guidance.planning.problem import Sweep
from guidance.planning.request import PlanRequest
from guidance.planning.route import Route
from guidance.planning.seeding.patterns import MAX_LINES, drive_lines, edge_angles_rad, ordered
from guidance.util.arrays import Bools, Floats, axes_at, norms

LANE_SWATHS = 0.9  # between lanes: the overlap allows for steering error
_PROBES = (-0.3, 0.0, 0.3)  # across a lane, in swaths: where it must have been seen, to count as swept
_LEAST_RUN = 2  # stations
_MOST_STATIONS = 150_000
_REAL_GAIN = 1.05


class Sweeper:
    """The lanes are the same at every request, so a sweep that is planned again goes on where it was."""

    def __init__(self, sweep: Sweep, builder: RouteBuilder, request: PlanRequest, site: shapely.Geometry) -> None:
        self._sweep, self._builder, self._step_m = sweep, builder, sweep.swath_m
        self._most_m = request.budget_m - builder.fixed_m
        self._axes = axes_at(edge_angles_rad(site, 1)[0]).T
        self._turn_m = 4 * builder.free_space.radius_m + 2 * sweep.swath_m
        self._keys = self._stations()
        self._points = self._place(self._keys)
        self._worth = sweep.worth[KDTree(sweep.cells).query(self._points)[1]]
        self._worth *= shapely.contains_xy(builder.ground, *self._points.T) & ~self._is_swept(self._points)

    def body(self, current_route: Route | None) -> Route:
        """The best body; `current_route` itself unless another is clearly better."""
        builder = self._builder
        # Ground of equal worth is taken from the nearest on.
        ranks = self._worth / (1 + 1e-6 * norms(self._points - builder.start.point) / math.sqrt(builder.ground.area))
        levels = np.sort(ranks[ranks > 0])[::-1]
        home_m = builder.shortest.length_m
        count, best = min(len(levels), (self._most_m - home_m) / self._step_m), builder.shortest
        for _ in range(4 if len(levels) else 0):
            lines = self._lines(ranks >= levels[min(max(int(count), 1), len(levels)) - 1])
            body = (
                drive_lines(builder, ordered(builder, lines, 0), 2 * self._most_m) if len(lines) else builder.shortest
            )
            best = max(best, builder.fitted(body, self._most_m), key=self._gain)
            if count >= len(levels) and body.length_m + home_m <= self._most_m:
                break
            count *= min((1.01 * self._most_m - home_m) / max(body.length_m, 1e-9), 4) ** 1.1
        if current_route is None or not self._gain(best):
            return best
        is_better = (
            self._gain(best) > _REAL_GAIN * self._gain(current_route) or current_route.length_m > 1.1 * best.length_m
        )
        return best if is_better else current_route

    def _stations(self) -> Floats:
        """Lane and station numbers, in driving order, in the worthiest cells that the budget could reach."""
        sweep, lane_m = self._sweep, LANE_SWATHS * self._step_m
        most = min(3 * self._most_m / self._step_m, _MOST_STATIONS) * lane_m * self._step_m / sweep.cell_m**2
        worth = sweep.worth / (1 + 1e-9 * norms(sweep.cells - self._builder.start.point))
        worth = worth * (1 - 0.999 * np.mean([sweep.coverage.covers(it) for it in self._dither(sweep.cells)], axis=0))
        cells = sweep.cells[np.argsort(-worth)[: min(math.ceil(most) + 4, int((worth > 0).sum()))]]
        reach = np.ceil(0.71 * sweep.cell_m / np.array([self._step_m, lane_m])).astype(np.int64) + 1
        around = np.indices(2 * reach + 1).reshape(2, -1).T - reach
        keys = (np.round(cells @ self._axes.T / (self._step_m, lane_m))[:, None] + around).reshape(-1, 2)
        unique = np.unique(keys[:, 1] + 1j * keys[:, 0])
        return np.column_stack([unique.imag, unique.real])

    def _dither(self, cells: Floats) -> list[Floats]:
        return [
            cells + np.array(shift) * self._sweep.cell_m for shift in ((0, 0), (0.31, 0.17), (-0.19, 0.37), (0.1, -0.3))
        ]

    def _place(self, keys: Floats) -> Floats:
        points: Floats = (keys * (self._step_m, LANE_SWATHS * self._step_m)) @ self._axes
        return points

    def _is_swept(self, points: Floats) -> Bools:
        covers, across = self._sweep.coverage.covers, self._axes[1] * self._step_m
        is_swept: Bools = np.all([covers(points + probe * across) for probe in _PROBES], axis=0)
        return is_swept

    def _lines(self, is_chosen: Bools) -> Floats:
        """Runs of chosen stations, [line, end, axis]. A gap is driven through if that is shorter than a turn."""
        keys, ground = self._keys[is_chosen], self._builder.ground
        begins = np.r_[True, (np.diff(keys[:, 1]) != 0) | (np.diff(keys[:, 0]) * self._step_m > self._turn_m)]
        firsts, lasts = keys[begins], keys[np.r_[begins[1:], True]]
        counts = np.bincount(np.cumsum(begins) - 1)
        ends = np.stack([self._place(firsts - (1, 0)), self._place(lasts + np.array([1, 0]))], axis=1)
        pieces = shapely.get_parts(shapely.intersection(shapely.linestrings(ends[counts >= _LEAST_RUN]), ground))
        pieces = pieces[shapely.length(pieces) > _LEAST_RUN * self._step_m]
        pieces = pieces[np.argsort(shapely.distance(pieces, shapely.Point(self._builder.start[:2])))[:MAX_LINES]]
        lines: Floats = np.stack([shapely.get_coordinates(shapely.get_point(pieces, end)) for end in (0, -1)], axis=1)
        return lines

    def _gain(self, body: Route) -> float:
        """The worth of the stations that a body sweeps."""
        if not len(body.kinds):
            return 0.0
        track = KDTree(body.at(np.arange(0, body.length_m, self._step_m / 4)))
        return float(self._worth @ np.isfinite(track.query(self._points, distance_upper_bound=0.4 * self._step_m)[0]))
