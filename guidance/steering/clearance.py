"""How far a path keeps from the keep-outs and the boundary. It shares no code with the planner's own check."""

import math
from enum import Enum
from typing import NamedTuple

import shapely

from guidance.planning.problem import PlanningProblem
from guidance.planning.route import TRANSIT, Route

LEAVING_SLACK_M = 0.25  # how much deeper a vehicle that is found inside a margin may go, as it turns to leave
_ON_EDGE_M = 0.001
_ROUNDING = 0.999  # of a margin: routes are planned round polygons that stand for its arcs


class Hazard(Enum):
    """What a vehicle must keep its margin from, in the words that the operator is given."""

    KEEP_OUT = "a keep-out zone"
    BOUNDARY = "the boundary"


class Margins(NamedTuple):
    """The clearances to keep on one stretch of a route. Even with a margin of zero, nothing may be touched."""

    keep_out_m: float
    boundary_m: float | None  # None: the vehicle may be outside the site


class Stretch(NamedTuple):
    """A part of a route, by distance along it, and the margins that hold there."""

    from_m: float
    to_m: float
    margins: Margins


class Clearance:
    """Measures distances to the hazards of one problem."""

    def __init__(self, problem: PlanningProblem) -> None:
        self.usual = Margins(_ROUNDING * problem.margin_m, _ROUNDING * problem.margin_m)
        self._area = problem.area
        # The area's outline runs round the keep-outs too. Being near one of those must not excuse the boundary.
        boundary = problem.area.boundary.difference(problem.keep_outs.buffer(_ON_EDGE_M))
        self._edges = {Hazard.KEEP_OUT: problem.keep_outs, Hazard.BOUNDARY: boundary}
        self._has_end = problem.end is not None
        shapely.prepare(self._area)

    def to(self, hazard: Hazard, geometry: shapely.Geometry) -> float:
        """The least distance from a point or a line to a hazard; infinite if the site has no keep-outs."""
        edge = self._edges[hazard]
        return math.inf if edge.is_empty else float(shapely.distance(edge, geometry))

    def is_on_site(self, x_m: float, y_m: float) -> bool:
        """Whether a place is inside the boundary, and in no keep-out."""
        return bool(shapely.contains_xy(self._area, x_m, y_m))

    def exemptions(self, route: Route) -> list[Stretch]:
        """The transits that cannot keep the usual margins, because of where they begin or must end."""
        transits = route.stretches(route.kinds == TRANSIT)
        stretches = [Stretch(from_m, to_m, self._transit_margins(route, from_m, to_m)) for from_m, to_m in transits]
        return [stretch for stretch in stretches if stretch.margins != self.usual]

    def conflict(self, route: Route) -> Hazard | None:
        """The hazard whose margin a route breaks, if there is one. It may leave a margin that it begins in."""
        stretches = []
        reached_m = 0.0
        for exemption in self.exemptions(route):
            stretches += [Stretch(reached_m, exemption.from_m, self.usual), exemption]
            reached_m = exemption.to_m
        stretches.append(Stretch(reached_m, route.length_m, self.usual))
        for from_m, to_m, margins in stretches:
            if to_m > from_m and (hazard := self._conflict_on(route.cut(from_m, to_m), margins)):
                return hazard
        return None

    def _conflict_on(self, part: Route, margins: Margins) -> Hazard | None:
        start = shapely.Point(part.points[0])
        for hazard, margin_m in zip(Hazard, margins, strict=True):
            if margin_m is not None:
                least_m = self.to(hazard, part.line)
                if least_m < margin_m and least_m < self.to(hazard, start) - LEAVING_SLACK_M:
                    return hazard
                if not least_m and self.to(hazard, start):
                    return hazard
        return None

    def _transit_margins(self, route: Route, from_m: float, to_m: float) -> Margins:
        """A transit may be off the site only to come in, to change parcels, or to reach an end point out there."""
        keep_out_m, boundary_m = self.usual
        first, last = (shapely.Point(route.pose_at(along_m)[:2]) for along_m in (from_m, to_m))
        is_way_out = self._has_end and to_m == route.length_m
        if is_way_out and self.to(Hazard.KEEP_OUT, last) < keep_out_m:
            keep_out_m = 0.0
        if not any(parcel.contains(first) and parcel.contains(last) for parcel in shapely.get_parts(self._area)):
            return Margins(keep_out_m, None)
        ends = [first, last] if is_way_out else [first]
        if boundary_m and any(self.to(Hazard.BOUNDARY, end) < boundary_m for end in ends):
            boundary_m = 0.0
        return Margins(keep_out_m, boundary_m)
