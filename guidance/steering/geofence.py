"""What lies in the vehicle's way: keep-out zones, and ground outside the site."""

import math
from enum import Enum

import shapely

from guidance.planning.problem import PlanningProblem

_CIRCLE_RADIUS = 3  # manoeuvre lengths

Point = tuple[float, float]


class Obstacle(Enum):
    """What a vehicle may not cross, in the words that the operator is given."""

    KEEP_OUT = "a keep-out zone"
    OUTSIDE = "ground outside the site"


class GeofenceMonitor:
    """Tests places and routes against the keep-outs and the boundary.

    Most fixes are far from any keep-out. One test then clears a whole circle, and the fixes in it need no geometry.
    """

    def __init__(self, problem: PlanningProblem) -> None:
        self._area = problem.area
        self._keep_outs = problem.keep_outs
        shapely.prepare([problem.area, problem.keep_outs])
        self._circle_radius_m = _CIRCLE_RADIUS * problem.agility_m
        self._circle_centre: Point | None = None
        self._is_circle_clear = False

    def is_in_keep_out(self, here: Point) -> bool:
        """Whether a place lies in a keep-out, or on its edge."""
        return not self._is_known_clear(here, 0.0) and bool(shapely.intersects_xy(self._keep_outs, *here))

    def obstacle(self, here: Point, foot: Point, is_far: bool) -> Obstacle | None:
        """What the straight way to `foot`, on the route, would cross. The boundary counts only if it `is_far`."""
        if not is_far and self._is_known_clear(here, math.dist(here, foot)):
            return None
        way = shapely.linestrings([here, foot])
        if self._keep_outs.intersects(way):
            return Obstacle.KEEP_OUT
        crosses_notch = is_far and shapely.contains_xy(self._area, [here, foot]).all() and not self._area.covers(way)
        return Obstacle.OUTSIDE if crosses_notch else None

    def _is_known_clear(self, here: Point, radius_m: float) -> bool:
        """True only if no keep-out lies within the radius. False means that an exact test is needed."""
        if self._circle_centre is None or math.dist(here, self._circle_centre) > self._circle_radius_m / 2:
            self._circle_centre = here
            self._is_circle_clear = not shapely.dwithin(self._keep_outs, shapely.Point(here), self._circle_radius_m)
        return self._is_circle_clear and math.dist(here, self._circle_centre) + radius_m < self._circle_radius_m
