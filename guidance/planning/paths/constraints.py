"""The exact check that every route must pass before it is adopted. It shares no geometry with what builds routes."""

import math

import numpy as np
import shapely

from guidance.planning.notes import ImpossibleRequest
from guidance.planning.problem import PlanningProblem
from guidance.planning.request import PlanRequest
from guidance.planning.route import TRANSIT, Route
from guidance.util.arrays import Bools

# A polyline turns at its vertices, so in a short stretch it may be two vertices ahead of the arc it stands for.
VERTEX_SLACK_RAD = 0.12
_SLACK_M = 1e-3


class ConstraintChecker:
    def __init__(self, problem: PlanningProblem) -> None:
        self._problem = problem
        self.allowed = problem.area.buffer(-problem.margin_m, quad_segs=32) if problem.margin_m else problem.area
        self.forbidden = (
            problem.keep_outs.buffer(problem.margin_m, quad_segs=32) if problem.margin_m else problem.keep_outs
        )
        self._parcels = shapely.get_parts(problem.area)
        shapely.prepare([self.allowed, self.forbidden, *self._parcels])

    def parcel(self, x_m: float, y_m: float) -> int:
        """The number of the parcel that a point is in, or nearest to."""
        return int(np.argmin(shapely.distance(self._parcels, shapely.Point(x_m, y_m))))

    def is_allowed(self, x_m: float, y_m: float) -> bool:
        return bool(shapely.contains_xy(self.allowed, x_m, y_m))

    def check(self, route: Route, request: PlanRequest) -> None:
        if faults := self.faults(route, request):
            raise ImpossibleRequest(f"no legal route was found: the best one {faults[0]}")

    def faults(self, route: Route, request: PlanRequest) -> list[str]:
        """Each constraint that the route breaks."""
        problem, start, found = self._problem, request.start, []
        if math.dist(route.points[0], start[:2]) > _SLACK_M:
            found.append("does not begin at the start")
        if problem.end is not None and math.dist(route.points[-1], problem.end[:2]) > _SLACK_M:
            found.append("does not finish at the end point")
        if route.length_m > request.budget_m + _SLACK_M:
            found.append("is over the budget")
        if not len(route.kinds):
            return found
        if too_tight(route, problem.turn_radius_m, start.angle_rad).any():
            found.append("turns tighter than the turn radius")
        if problem.keep_outs.intersects(route.line):
            found.append("enters a keep-out zone")
        surveying = route.stretches(route.kinds != TRANSIT)
        if not all(self.allowed.covers(route.cut(*stretch).line) for stretch in surveying) or not all(
            self._may_transit(route, *stretch, request.may_stray) for stretch in route.stretches(route.kinds == TRANSIT)
        ):
            found.append("leaves the site or its safety margin")
        return found

    def _may_transit(self, route: Route, from_m: float, to_m: float, may_stray: bool) -> bool:
        """The site may be left only to come in, to reach an end point outside it, or to change parcels."""
        line = route.cut(from_m, to_m).line
        if self.allowed.covers(line):
            return True
        first, last = route.pose_at(from_m)[:2], route.pose_at(to_m)[:2]
        is_way_in = from_m == 0 and (may_stray or not self.is_allowed(*first))
        is_way_out = to_m == route.length_m and self._problem.end is not None and not self.is_allowed(*last)
        if not self.forbidden.intersects(line):
            return is_way_in or is_way_out or self.parcel(*first) != self.parcel(*last)
        begins_too_near = is_way_in and (may_stray or shapely.intersects_xy(self.forbidden, *first))
        return bool(begins_too_near or (is_way_out and shapely.intersects_xy(self.forbidden, *last)))


def too_tight(route: Route, radius_m: float, start_angle_rad: float = math.nan) -> Bools:
    """For each segment, whether the route turns too tightly where it begins.

    No stretch may turn more than its length allows, give or take its vertices; and with no slack at all, the mean
    direction over half a radius may change no faster than on the circle.
    """
    if not radius_m or not len(route.kinds):
        return np.zeros(len(route.kinds), bool)
    angles, at_m, half_m = route.angles_rad, route.along_m[:-1], radius_m / 2
    first = 0.0 if math.isnan(start_angle_rad) else math.remainder(angles[0] - start_angle_rad, 2 * math.pi)
    turns = np.abs(np.r_[first, np.diff(angles)])
    excess = np.cumsum(turns) - at_m / radius_m
    is_kinked = excess - np.minimum.accumulate(excess - turns) > VERTEX_SLACK_RAD

    knots_m = np.r_[-half_m, route.along_m, route.length_m + half_m]
    integral = np.r_[0, np.cumsum(np.r_[angles[0] - first, angles, angles[-1]] * np.diff(knots_m))]
    behind, here, ahead = (np.interp(at_m + offset_m, knots_m, integral) for offset_m in (-half_m, 0, half_m))
    tight: Bools = is_kinked | (np.abs(ahead - 2 * here + behind) / half_m > half_m / radius_m)
    return tight
