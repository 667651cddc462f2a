"""How far a path keeps from the keep-outs and the boundary. It shares no code with the planner's own check."""

import math
from enum import Enum
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from guidance.planning.problem import PlanningProblem
from guidance.planning.route import TRANSIT, Route
from guidance.util.arrays import Bools

LEAVING_SLACK_M = 0.25  # how much deeper a vehicle that is found inside a margin may go, as it turns to leave
_CLEARLY_INSIDE_M = 1.0  # or half the margin, if that is less: position noise alone can put a vehicle less deep
_ON_EDGE_M = 0.001
_TRANSIT_SAMPLES = 33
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
        self._margin_m = _ROUNDING * problem.margin_m
        self.usual = Margins(self._margin_m, self._margin_m)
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
        """The parts of transits that cannot keep the usual margins, because of where they begin or must end."""
        transits = route.stretches(route.kinds == TRANSIT)
        return [stretch for from_m, to_m in transits for stretch in self._transit_exemptions(route, from_m, to_m)]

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

    def _transit_exemptions(self, route: Route, from_m: float, to_m: float) -> list[Stretch]:
        """A transit may be off the site only to come in, to change parcels, or to reach an end point out there.

        It may be in a margin only until it has first left it, or on its last approach to an end point that lies in it.
        Even then it comes no nearer to a keep-out than the end point lies. A start that is barely inside the
        boundary's margin excuses nothing.
        """
        usual = self.usual
        along_m = np.linspace(from_m, to_m, _TRANSIT_SAMPLES)
        points = shapely.points([route.pose_at(at_m)[:2] for at_m in along_m])
        first, last = points[0], points[-1]
        is_way_out = self._has_end and to_m == route.length_m
        keep_out_m = np.full(len(along_m), usual.keep_out_m)
        if is_way_out:
            is_approach = self._is_leaving_margin(Hazard.KEEP_OUT, points[::-1])[::-1]
            keep_out_m[is_approach] = max(self.to(Hazard.KEEP_OUT, last) - LEAVING_SLACK_M, 0.0)
        boundary_m = np.full(len(along_m), self._margin_m)
        if self._margin_m - self.to(Hazard.BOUNDARY, first) > min(_CLEARLY_INSIDE_M, self._margin_m / 2):
            boundary_m[self._is_leaving_margin(Hazard.BOUNDARY, points)] = 0.0
        if is_way_out:
            boundary_m[self._is_leaving_margin(Hazard.BOUNDARY, points[::-1])[::-1]] = 0.0
        stays_on_site = any(
            parcel.contains(first) and parcel.contains(last) for parcel in shapely.get_parts(self._area)
        )

        stretches: list[Stretch] = []
        for index in range(len(along_m) - 1):
            ends = slice(index, index + 2)
            margins = Margins(float(keep_out_m[ends].min()), float(boundary_m[ends].min()) if stays_on_site else None)
            if stretches and stretches[-1].margins == margins:
                stretches[-1] = stretches[-1]._replace(to_m=float(along_m[index + 1]))
            else:
                stretches.append(Stretch(float(along_m[index]), float(along_m[index + 1]), margins))
        return [stretch for stretch in stretches if stretch.margins != usual]

    def _is_leaving_margin(self, hazard: Hazard, points: NDArray[np.object_]) -> Bools:
        """Which of a row of points lie in a margin, with all those before them."""
        return np.logical_and.accumulate([self.to(hazard, point) < self._margin_m for point in points])
