"""The planner's answer."""

from dataclasses import dataclass

from guidance.planning.route import Route
from guidance.planning.stopping import StopRule
from guidance.util.arrays import Floats
from guidance.util.notes import Note


@dataclass(frozen=True)
class Plan:
    """A legal route from the request's start, and what driving it is predicted to achieve."""

    route: Route
    waypoints_m: Floats  # distances along it of the few points that trace it closely and as legally
    is_new: bool  # False: the route in hand, which nothing beat by enough
    mean_variance: float  # at its end, as a fraction of the sill
    ends_by: StopRule  # the stopping rule that sets its length
    lawnmower_m: float | None  # what edge-to-edge parallel lines would take to do as well
    first_route_s: float  # how long the search took to hold a legal route
    notes: tuple[Note, ...] = ()
