"""What lies in the vehicle's way: keep-out zones, and ground outside the site."""

import math

import shapely

from guidance.planning.problem import PlanningProblem
from guidance.planning.route import Route

_SIGHT = 3  # manoeuvre lengths

Point = tuple[float, float]


class GeofenceMonitor:
    """Most fixes are far from any keep-out. One look then vouches for a whole circle, and they need no geometry."""

    def __init__(self, problem: PlanningProblem) -> None:
        self._area, self._keep_outs = problem.area, problem.keep_outs
        shapely.prepare([problem.area, problem.keep_outs])
        self._sight_m = _SIGHT * problem.agility_m
        self._looked_from, self._saw_none = (math.inf, math.inf), False

    def bars(self, route: Route) -> bool:
        return bool(self._keep_outs.intersects(route.line))

    def is_in_keep_out(self, here: Point) -> bool:
        return not self._is_clear(here, 0.0) and bool(shapely.intersects_xy(self._keep_outs, *here))

    def obstacle(self, here: Point, foot: Point, is_far: bool) -> str:
        """What the straight way back to the route would cross, if anything."""
        if not is_far and self._is_clear(here, math.dist(here, foot)):
            return ""
        way = shapely.linestrings([here, foot])
        if self._keep_outs.intersects(way):
            return "a keep-out zone"
        is_notch = is_far and shapely.contains_xy(self._area, [here, foot]).all() and not self._area.covers(way)
        return "ground outside the site" if is_notch else ""

    def _is_clear(self, here: Point, radius_m: float) -> bool:
        """True only if no keep-out lies within the radius."""
        if math.dist(here, self._looked_from) > self._sight_m / 2:
            self._looked_from = here
            self._saw_none = not shapely.dwithin(self._keep_outs, shapely.Point(here), self._sight_m)
        return self._saw_none and math.dist(here, self._looked_from) + radius_m < self._sight_m
