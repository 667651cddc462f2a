"""One question for the planner."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from guidance.planning.problem import PlanningProblem
from guidance.planning.route import Pose, Route
from guidance.util.arrays import Floats


class FleetStatus(NamedTuple):
    """Which vehicle is asking, and which are no longer at work. They are numbered as in the problem's `fleet`."""

    own: int
    absent: dict[int, Floats]  # the supports that each has measured


def _no_points() -> Floats:
    return np.empty((0, 2))


@dataclass(frozen=True)
class PlanRequest:
    """Asks for the best route from `start`."""

    # The vehicle's part, from `mission.route_manager`.
    start: Pose
    budget_m: float  # what is left; infinite if a target alone decides
    seconds: float  # to search for
    earlier_supports: Floats = field(default_factory=_no_points)  # where supports already are, or are sure to be
    current_route: Route | None = None  # what remains of the route being driven
    may_stray: bool = False  # a real vehicle that cannot turn inside the site still needs a way back
    is_under_way: bool = False  # then a budget too short to get home is overrun, rather than strand the vehicle
    drift: float = 0.0  # as seen so far
    mean_variance: float | None = None  # of the live map, where `earlier_supports` is just its supports
    seed: int = 0
    committed: Floats = field(default_factory=_no_points)  # the route that leads to `start`
    committed_m: float = 0.0

    # The stage's part, from `mission.goals`.
    problem: PlanningProblem | None = None  # None: the one that the planner was made with
    opening_m: float = 0.0  # how much of the route is to span the site by itself
    has_next_stage: bool = False  # another stage will begin where the route ends

    # The fleet's part, from `fleet.peers`.
    fleet: FleetStatus | None = None  # None: this vehicle answers for the whole site
