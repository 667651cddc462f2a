"""The exact check that every route must pass before it is adopted. It shares no geometry with what builds routes."""

import math

import numpy as np
import shapely

from guidance.planning.notes import ImpossibleRequest, PlanNote
from guidance.planning.problem import PlanningProblem
from guidance.planning.request import PlanRequest
from guidance.planning.route import TRANSIT, Route
from guidance.util.arrays import Bools

# A polyline turns at its vertices, so in a short stretch it may be two vertices ahead of the arc it stands for.
VERTEX_SLACK_RAD = 0.12
_SLACK_M = 1e-3


class ConstraintChecker:
    """Checks routes against the start, the end point, the budget, the turn radius, the boundary and the keep-outs.

    Attributes:
        allowed: The site less its safety margin. Only a transit may leave it.
        forbidden: The keep-outs with their safety margin.
    """

    def __init__(self, problem: PlanningProblem) -> None:
        self._problem = problem
        self.allowed = problem.area
        self.forbidden = problem.keep_outs
        if problem.margin_m:
            self.allowed = problem.area.buffer(-problem.margin_m, quad_segs=32)
            self.forbidden = problem.keep_outs.buffer(problem.margin_m, quad_segs=32)
        self._parcels = shapely.get_parts(problem.area)
        shapely.prepare([self.allowed, self.forbidden, *self._parcels])

    def nearest_parcel(self, x_m: float, y_m: float) -> int:
        """Return the index of the parcel (a separate polygon of the site) that a point is in, or nearest to."""
        return int(np.argmin(shapely.distance(self._parcels, shapely.Point(x_m, y_m))))

    def is_allowed(self, x_m: float, y_m: float) -> bool:
        """Return whether a point is in the site and clear of the safety margin."""
        return bool(shapely.contains_xy(self.allowed, x_m, y_m))

    def is_forbidden(self, x_m: float, y_m: float) -> bool:
        """Return whether a point is in a keep-out or its safety margin."""
        return bool(shapely.intersects_xy(self.forbidden, x_m, y_m))

    def check(self, route: Route, request: PlanRequest) -> None:
        """Raise ImpossibleRequest if the route breaks a constraint."""
        if violations := self.violations(route, request):
            raise ImpossibleRequest(f"no legal route was found: the best one {violations[0]}", PlanNote.NO_ROUTE)

    def violations(self, route: Route, request: PlanRequest) -> list[str]:
        """Return a phrase for each constraint that the route violates, such as "is over the budget"."""
        problem = self._problem
        violations = []
        if math.dist(route.points[0], request.start[:2]) > _SLACK_M:
            violations.append("does not begin at the start")
        if problem.end is not None and math.dist(route.points[-1], problem.end[:2]) > _SLACK_M:
            violations.append("does not finish at the end point")
        if route.length_m > request.budget_m + _SLACK_M:
            violations.append("is over the budget")
        if not len(route.kinds):
            return violations
        if too_tight(route, problem.turn_radius_m, request.start.angle_rad).any():
            violations.append("turns tighter than the turn radius")
        if problem.keep_outs.intersects(route.line):
            violations.append("enters a keep-out zone")
        if not self._keeps_to_site(route, request.may_stray):
            violations.append("leaves the site or its safety margin")
        return violations

    def _keeps_to_site(self, route: Route, may_stray: bool) -> bool:
        is_transit = route.kinds == TRANSIT
        if not all(self.allowed.covers(route.cut(*stretch).line) for stretch in route.stretches(~is_transit)):
            return False
        return all(self._is_legal_transit(route, *stretch, may_stray) for stretch in route.stretches(is_transit))

    def _is_legal_transit(self, route: Route, from_m: float, to_m: float, may_stray: bool) -> bool:
        """A transit may leave the site only to come in, to reach an end point outside it, or to change parcels.

        The margin of a keep-out is open only to a way in that begins there or may stray, and a way out that ends there.
        """
        line = route.cut(from_m, to_m).line
        if self.allowed.covers(line):
            return True
        first, last = route.pose_at(from_m)[:2], route.pose_at(to_m)[:2]
        is_way_in = from_m == 0 and (may_stray or not self.is_allowed(*first))
        is_way_out = to_m == route.length_m and self._problem.end is not None and not self.is_allowed(*last)
        if not self.forbidden.intersects(line):
            return is_way_in or is_way_out or self.nearest_parcel(*first) != self.nearest_parcel(*last)
        if is_way_in and (may_stray or self.is_forbidden(*first)):
            return True
        return is_way_out and self.is_forbidden(*last)


def too_tight(route: Route, radius_m: float, start_angle_rad: float = math.nan) -> Bools:
    """Return, for each segment, whether the route turns tighter than `radius_m` where the segment begins.

    `start_angle_rad` is the vehicle's direction before the first segment, or NaN for any. There are two tests:

    - No stretch may turn through more than its length / radius, give or take VERTEX_SLACK_RAD.
    - With no slack, the mean direction over h = radius / 2 may change no faster than on the circle. If A(s) is the
      integral of the direction up to the distance s, then |A(s + h) - 2 A(s) + A(s - h)| / h <= h / radius.
    """
    if not radius_m or not len(route.kinds):
        return np.zeros(len(route.kinds), bool)
    angles_rad = route.angles_rad
    vertices_m = route.along_m[:-1]
    first_bend_rad = 0.0
    if not math.isnan(start_angle_rad):
        first_bend_rad = math.remainder(angles_rad[0] - start_angle_rad, 2 * math.pi)

    bends_rad = np.abs(np.r_[first_bend_rad, np.diff(angles_rad)])
    excess_rad = np.cumsum(bends_rad) - vertices_m / radius_m
    is_kinked = excess_rad - np.minimum.accumulate(excess_rad - bends_rad) > VERTEX_SLACK_RAD

    half_m = radius_m / 2
    knots_m = np.r_[-half_m, route.along_m, route.length_m + half_m]  # with a straight added at each end
    directions_rad = np.r_[angles_rad[0] - first_bend_rad, angles_rad, angles_rad[-1]]
    integral = np.r_[0, np.cumsum(directions_rad * np.diff(knots_m))]
    behind, here, ahead = (np.interp(vertices_m + offset_m, knots_m, integral) for offset_m in (-half_m, 0, half_m))
    is_too_tight: Bools = is_kinked | (np.abs(ahead - 2 * here + behind) / half_m > half_m / radius_m)
    return is_too_tight
