"""Sweep the ground of highest weight, lane by lane, so that the swath misses none of it.

Lanes run along the site's longest side. Each is a row of stations one swath apart, and a station is known by its
numbers on that lattice: [along the lane, lane].
"""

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
_LANE_PROBES = (-0.3, 0.0, 0.3)  # across a lane, in swaths: where it must have been seen, to count as swept
_CELL_PROBES = ((0, 0), (0.31, 0.17), (-0.19, 0.37), (0.1, -0.3))  # in cells; irregular, so as not to follow the lanes
_SWEPT_WITHIN_SWATHS = 0.4  # a leg sweeps the stations that it passes this near
_HALF_DIAGONAL = 0.71  # of a cell, in sides
_MIN_RUN_STATIONS = 2
_MAX_STATIONS = 150_000
_SIZING_TRIES = 4
_SWITCH_GAIN = 1.05  # a new leg replaces the current one if it sweeps this much more weight,
_SWITCH_LENGTH = 1.1  # or if the current one is this much longer


class SweepPlanner:
    """Chooses the lanes for one request.

    The lattice is the same at every request, so a sweep that is planned again goes on where it was.
    """

    def __init__(self, sweep: Sweep, builder: RouteBuilder, request: PlanRequest, site: shapely.Geometry) -> None:
        self._sweep = sweep
        self._builder = builder
        self._swath_m = sweep.swath_m
        self._lane_m = LANE_SWATHS * sweep.swath_m
        self._turn_m = 4 * builder.free_space.radius_m + 2 * sweep.swath_m
        self._max_length_m = request.budget_m - builder.ways_in_and_out_m
        self._axes = axes_at(edge_angles_rad(site, 1)[0]).T  # unit vectors along and across the lanes, as rows
        self._stations = self._stations_in(self._candidate_cells())
        self._points = self._positions(self._stations)
        _, nearest_cells = KDTree(sweep.cells).query(self._points)
        is_wanted = shapely.contains_xy(builder.survey_area, *self._points.T) & ~self._is_swept(self._points)
        self._weights = sweep.weights[nearest_cells] * is_wanted

    def best_leg(self, current_leg: Route | None) -> Route:
        """Return the survey leg to drive, which is `current_leg` itself unless a new one is clearly better."""
        new_leg = self._new_leg()
        if current_leg is None:
            return new_leg
        gain = self._gain(new_leg)
        if not gain:
            return new_leg
        sweeps_more = gain > _SWITCH_GAIN * self._gain(current_leg)
        is_shorter = current_leg.length_m > _SWITCH_LENGTH * new_leg.length_m
        return new_leg if sweeps_more or is_shorter else current_leg

    def _new_leg(self) -> Route:
        """Drive the stations of highest weight, adjusting how many are chosen until the leg about fills the budget."""
        builder = self._builder
        # Ground of equal weight is taken from the nearest on.
        distances_m = norms(self._points - builder.start.point)
        priorities = self._weights / (1 + 1e-6 * distances_m / math.sqrt(builder.survey_area.area))
        ranked = np.sort(priorities[priorities > 0])[::-1]
        best = builder.shortest_leg
        if not len(ranked):
            return best

        to_end_m = builder.shortest_leg.length_m
        count = min(len(ranked), (self._max_length_m - to_end_m) / self._swath_m)
        for _ in range(_SIZING_TRIES):
            threshold = ranked[min(max(int(count), 1), len(ranked)) - 1]
            leg = self._leg_through(priorities >= threshold)
            best = max(best, builder.trim_to(leg, self._max_length_m), key=self._gain)
            if count >= len(ranked) and leg.length_m + to_end_m <= self._max_length_m:
                break
            length_ratio = (1.01 * self._max_length_m - to_end_m) / max(leg.length_m, 1e-9)
            count *= min(length_ratio, 4) ** 1.1
        return best

    def _leg_through(self, is_chosen: Bools) -> Route:
        """Join the chosen stations into a leg. It may be up to twice the budget, to show how far over they are."""
        lines = self._lines(is_chosen)
        if not len(lines):
            return self._builder.shortest_leg
        return drive_lines(self._builder, ordered(self._builder, lines, 0), 2 * self._max_length_m)

    def _candidate_cells(self) -> Floats:
        """Return the centres of the unswept cells of highest weight: about three times what the budget could sweep."""
        sweep = self._sweep
        max_stations = min(3 * self._max_length_m / self._swath_m, _MAX_STATIONS)
        max_cells = max_stations * self._lane_m * self._swath_m / sweep.cell_m**2
        probes = [sweep.cells + np.array(offset) * sweep.cell_m for offset in _CELL_PROBES]
        swept_fractions = np.mean([sweep.coverage.covers(points) for points in probes], axis=0)
        weights = sweep.weights / (1 + 1e-9 * norms(sweep.cells - self._builder.start.point))  # ties go to the nearest
        weights = weights * (1 - 0.999 * swept_fractions)  # not to zero: there may be a gap between the probes
        count = min(math.ceil(max_cells) + 4, int((weights > 0).sum()))
        return sweep.cells[np.argsort(-weights)[:count]]

    def _stations_in(self, cells: Floats) -> Floats:
        """Return the stations in and just around some cells, sorted by lane and then along it."""
        pitch_m = np.array([self._swath_m, self._lane_m])
        half_widths = np.ceil(_HALF_DIAGONAL * self._sweep.cell_m / pitch_m).astype(np.int64) + 1
        offsets = np.indices(2 * half_widths + 1).reshape(2, -1).T - half_widths
        nearest = np.round(cells @ self._axes.T / pitch_m)
        alongs, lanes = (nearest[:, None] + offsets).reshape(-1, 2).T
        unique = np.unique(lanes + 1j * alongs)  # complex numbers sort by their real part first
        return np.column_stack([unique.imag, unique.real])

    def _positions(self, stations: Floats) -> Floats:
        points: Floats = (stations * (self._swath_m, self._lane_m)) @ self._axes
        return points

    def _is_swept(self, points: Floats) -> Bools:
        _, across = self._axes * self._swath_m
        covers = self._sweep.coverage.covers
        is_swept: Bools = np.all([covers(points + probe * across) for probe in _LANE_PROBES], axis=0)
        return is_swept

    def _lines(self, is_chosen: Bools) -> Floats:
        """Return the runs of chosen stations as [line, end, axis]. A gap shorter than a turn is driven through."""
        stations = self._stations[is_chosen]
        along_steps, lane_steps = np.diff(stations, axis=0).T
        is_first = np.r_[True, (lane_steps != 0) | (along_steps * self._swath_m > self._turn_m)]
        is_last = np.r_[is_first[1:], True]
        run_sizes = np.bincount(np.cumsum(is_first) - 1)
        one_along = np.array([1, 0])
        starts = self._positions(stations[is_first] - one_along)
        ends = self._positions(stations[is_last] + one_along)
        runs = np.stack([starts, ends], axis=1)[run_sizes >= _MIN_RUN_STATIONS]

        pieces = shapely.get_parts(shapely.intersection(shapely.linestrings(runs), self._builder.survey_area))
        pieces = pieces[shapely.length(pieces) > _MIN_RUN_STATIONS * self._swath_m]
        distances_m = shapely.distance(pieces, shapely.Point(self._builder.start[:2]))
        pieces = pieces[np.argsort(distances_m)[:MAX_LINES]]
        lines: Floats = np.stack([shapely.get_coordinates(shapely.get_point(pieces, end)) for end in (0, -1)], axis=1)
        return lines

    def _gain(self, leg: Route) -> float:
        """Return the total weight of the stations that a leg sweeps."""
        if not len(leg.kinds):
            return 0.0
        track = KDTree(leg.at(np.arange(0, leg.length_m, self._swath_m / 4)))
        distances_m, _ = track.query(self._points, distance_upper_bound=_SWEPT_WITHIN_SWATHS * self._swath_m)
        return float(self._weights @ np.isfinite(distances_m))
