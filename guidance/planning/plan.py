"""The planner's answer."""

from dataclasses import dataclass, replace

import numpy as np

from guidance.planning.route import Route
from guidance.planning.stopping import StopRule
from guidance.util.arrays import Floats
from guidance.util.notes import Note


@dataclass(frozen=True)
class Plan:
    """A legal route from the request's start, and what driving it is predicted to achieve."""

    route: Route
    waypoints_m: Floats  # distances along it of the few points that trace it closely and as legally
    is_new: bool  # False: it is the current route, which nothing beat by enough
    mean_variance: float  # at its end, as a fraction of the sill
    ends_by: StopRule  # what sets its length
    lawnmower_m: float | None  # what edge-to-edge parallel lines would take to do as well
    first_route_s: float  # how long the search took to hold a legal route
    notes: tuple[Note, ...] = ()

    def preceded_by(self, old: "Plan", from_m: float, join_m: float) -> "Plan":
        """This plan, after the stretch of an older route that leads to its start at `join_m`."""
        kept_m = old.waypoints_m[(from_m < old.waypoints_m) & (old.waypoints_m < join_m)]
        return replace(
            self,
            route=Route.join([old.route.cut(from_m, join_m), self.route]),
            waypoints_m=np.r_[kept_m, join_m + self.waypoints_m] - from_m,
            lawnmower_m=None if self.lawnmower_m is None else self.lawnmower_m + join_m - from_m,
        )
