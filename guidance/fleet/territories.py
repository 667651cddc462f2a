"""Divide the site so that all vehicles finish together. Each can work the same division out for itself."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import shapely
from scipy.optimize import brentq
from scipy.spatial import KDTree

from guidance.planning.problem import FleetVehicle, PlanningProblem
from guidance.planning.route import Route
from guidance.planning.scoring.cells import Resolutions
from guidance.planning.scoring.evaluator import RouteEvaluator
from guidance.site.grid import squares_over
from guidance.util.arrays import Floats, norms

_CELLS = 4_000
_TRACK_DENSITY = 1.3  # track of about this times area / range lowers the log of the variance by one
_MIN_VARIANCE = 1e-3  # in sills
_MIN_VARIANCE_RATIO = 1.02  # to the target: ground that already meets it still counts for a little
_MIN_SHARE = 0.01
_MIN_SUPPORT_DISTANCE = 0.03  # in half ranges: ground that a peer has surveyed also counts for a little
_SHARED_START_SPREAD = 0.25  # of the site's side: vehicles that start closer together share one origin
_SECTOR_ARC_POINTS = 9


class Territories:
    """A division of the site that gives each vehicle, numbered as in the fleet, its share of the work.

    A cell's work is in proportion to the track that it needs. `shares` are the vehicles' fractions of it all.
    """

    def __init__(self, problem: PlanningProblem, vehicles: Sequence[FleetVehicle]) -> None:
        self._problem = problem
        self._vehicles = vehicles
        area = problem.area
        squares = squares_over(area, np.array(area.bounds[:2]), math.sqrt(area.area / _CELLS))
        self._cells = squares.centroids
        self._work = squares.fullness * _work_density(problem, self._cells)
        needed_m = math.inf  # with no target, every budget is used up
        if problem.stopping.target_variance:
            per_unit_work_m = _TRACK_DENSITY * area.area / problem.model.covariance.mean_range_m
            needed_m = per_unit_work_m * self._work.sum() / squares.fullness.sum()
        self.shares = _work_shares(vehicles, area, needed_m)

    def initial(self, shares: Floats | None = None) -> list[shapely.Geometry]:
        """Return each vehicle's territory while all are at work, for `shares` if given. A territory may be empty."""
        starts = np.array([vehicle.start[:2] for vehicle in self._vehicles])
        return _divide(self._problem.area, self._cells, self._work, starts, self.shares if shares is None else shares)

    def for_vehicle(self, own: int, absent: Mapping[int, Floats]) -> shapely.Geometry:
        """Return one vehicle's territory, with its part of the territory of each peer that is no longer at work.

        `absent` gives those peers' supports, so that what is shared out evenly is the work that they have left undone.
        """
        area = self._problem.area
        initial = self.initial()
        present = [index for index in range(len(self._vehicles)) if index not in absent]
        grounds = [area if initial[index].is_empty else initial[index] for index in present]
        centres = np.array([ground.centroid.coords[0] for ground in grounds])
        parts = [initial[own]]
        for peer, supports in absent.items():
            cells, work = self._work_left(initial[peer], supports)
            division = _divide(initial[peer], cells, work, centres, self.shares[present])
            parts.append(division[present.index(own)])
        overlap_m = self._problem.fine_m / 100  # closes the slivers that rounding leaves between the parts
        merged = shapely.union_all(shapely.buffer(parts, overlap_m, join_style="mitre"))
        return merged.intersection(area).buffer(0)

    def _work_left(self, territory: shapely.Geometry, supports: Floats) -> tuple[Floats, Floats]:
        """Return a territory's cells and their work, which is less within half a range of a support."""
        is_inside = shapely.contains_xy(territory, *self._cells.T)
        cells = self._cells[is_inside]
        work = self._work[is_inside]
        if len(supports) and len(cells):
            distances_m, _ = KDTree(supports).query(cells)
            half_range_m = self._problem.model.covariance.mean_range_m / 2
            work = work * np.clip(distances_m / half_range_m, _MIN_SUPPORT_DISTANCE, 1) ** 2
        return cells, work


def _work_density(problem: PlanningProblem, cells: Floats) -> Floats:
    """Return the work per unit area at each cell, given the prior data.

    It is the log of the variance over the target or, with no target, the variance; times the square root of the cell's
    weight relative to the mean weight.
    """
    coarse = Resolutions.of(problem).coarse
    standing_still = Route.through(cells[:1])
    variance = RouteEvaluator(problem, coarse, problem.prior)(standing_still).variance.clip(_MIN_VARIANCE)
    target = problem.stopping.target_variance
    need = np.log(np.maximum(variance / target, _MIN_VARIANCE_RATIO)) if target else variance
    relative_weights = coarse.forecast_weights / coarse.fullness * coarse.fullness.sum()
    _, nearest = KDTree(coarse.points).query(cells)
    density: Floats = (need * np.sqrt(relative_weights))[nearest]
    return density


def _work_shares(vehicles: Sequence[FleetVehicle], area: shapely.Geometry, needed_m: float) -> Floats:
    """Return each vehicle's share of the track on the site, if all drive until together they have driven `needed_m`."""
    speeds_mps = np.array([vehicle.speed_mps for vehicle in vehicles])
    budgets_m = np.array([vehicle.budget_m for vehicle in vehicles])
    way_in_m = np.array([area.distance(shapely.Point(vehicle.start[:2])) for vehicle in vehicles])
    ends = [vehicle.end for vehicle in vehicles]
    way_out_m = np.array([0.0 if end is None else area.distance(shapely.Point(end[:2])) for end in ends])
    available_m = np.maximum(budgets_m - way_in_m - way_out_m, 0)

    def driven_on_site_m(time_s: float) -> Floats:
        driven_m: Floats = np.clip(speeds_mps * time_s - way_in_m, 0, available_m)
        return driven_m

    track_m = available_m
    if needed_m < available_m.sum():
        latest_s = (needed_m + max(way_in_m.max(), way_out_m.max())) / speeds_mps.min() + 1
        finish_s = brentq(lambda time_s: driven_on_site_m(time_s).sum() - needed_m, 0, latest_s)
        track_m = driven_on_site_m(finish_s)
    shares: Floats = np.maximum(track_m / max(track_m.sum(), 1e-9), _MIN_SHARE)
    shares /= shares.sum()
    return shares


def _divide(
    area: shapely.Geometry, cells: Floats, work: Floats, starts: Floats, shares: Floats
) -> list[shapely.Geometry]:
    """Divide an area among vehicles by recursive bisection, giving each its share of the cells' work.

    Each cut parts half of the vehicles from the rest: by a line across the direction in which their starts are spread,
    or by a ray from the origin that they share.
    """
    if len(starts) == 1 or not len(cells):
        return [area, *(shapely.Polygon() for _ in starts[1:])]
    origin = starts.mean(axis=0)
    offsets = starts - origin
    is_line_cut = 2 * norms(offsets).max() > _SHARED_START_SPREAD * math.sqrt(area.area)
    normal = _principal_axis(offsets) if is_line_cut else _left_of(np.average(cells, 0, work + 1e-12) - origin)
    axes = np.array([normal, (normal[1], -normal[0])])  # across the cut, and along it
    low_group, high_group = np.split(np.argsort(offsets @ normal, kind="stable"), [len(starts) // 2])

    across_m, along_m = ((cells - origin) @ axes.T).T
    positions = across_m if is_line_cut else np.arctan2(across_m, along_m)  # metres for a line, radians for a ray
    order = np.argsort(positions)
    low_work = shares[low_group].sum() / shares.sum() * work.sum()
    cut = float(np.interp(low_work, np.cumsum(work[order]), positions[order]))

    far_m = 4 * norms(shapely.get_coordinates(area) - origin).max()
    corners = _half_plane(cut, far_m) if is_line_cut else _sector(cut, far_m)
    low_side = shapely.Polygon(origin + corners @ axes).buffer(0)
    territories: dict[int, shapely.Geometry] = {}
    for group, part, is_inside in (
        (low_group, area.intersection(low_side), positions <= cut),
        (high_group, area.difference(low_side), positions > cut),
    ):
        division = _divide(part.buffer(0), cells[is_inside], work[is_inside], starts[group], shares[group])
        territories.update(zip(group.tolist(), division, strict=True))
    return [territories[index] for index in range(len(starts))]


def _principal_axis(offsets: Floats) -> Floats:
    """Return the unit vector along which points, given by their offsets from their mean, are spread the most."""
    _, _, axes = np.linalg.svd(offsets)
    axis: Floats = axes[0]
    return axis


def _left_of(direction: Floats) -> Floats:
    """Return the unit vector at a right angle to the left of a direction, or the x axis if the direction is zero."""
    x, y = direction
    left: Floats = np.array([-y, x]) / max(np.hypot(x, y), 1e-9)
    return left if left.any() else np.array([1.0, 0.0])


def _half_plane(cut_m: float, far_m: float) -> Floats:
    """Return the corners, as (across, along), of the ground out to `far_m` that is less than `cut_m` across."""
    return np.array([(cut_m, -far_m), (cut_m, far_m), (-far_m, far_m), (-far_m, -far_m)])


def _sector(cut_rad: float, far_m: float) -> Floats:
    """Return the corners, as (across, along), of the sector of radius `far_m` from straight behind to `cut_rad`."""
    angles_rad = np.linspace(-math.pi, cut_rad, _SECTOR_ARC_POINTS)
    return np.vstack([(0, 0), far_m * np.column_stack([np.sin(angles_rad), np.cos(angles_rad)])])
