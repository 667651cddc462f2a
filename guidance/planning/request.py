"""One question for the planner."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from guidance.planning.problem import PlanningProblem
from guidance.planning.route import Pose, Route
from guidance.util.arrays import Floats


@dataclass(frozen=True)
class PlanRequest:
    start: Pose
    budget_m: float  # what is left; infinite if a target alone decides
    seconds: float
    earlier: Floats = field(default_factory=lambda: np.empty((0, 2)))  # where supports already are
    current_route: Route | None = None  # what remains of the route being driven
    may_stray: bool = False  # a real vehicle that cannot turn inside the site still needs a way back
    is_under_way: bool = False  # then a budget too short to get home is overrun, rather than strand the vehicle
    drift: float = 0.0  # as seen so far
    mean_variance: float | None = None  # of the live map, where `earlier` is just its supports
    seed: int = 0
    problem: PlanningProblem | None = None  # if it has changed since the planner was made
    committed: Floats = field(default_factory=lambda: np.empty((0, 2)))  # the route that leads to `start`
    committed_m: float = 0.0
    opening_m: float = 0.0  # how much of the route is to span the site by itself
    has_next_stage: bool = False  # another stage will begin where the route ends
    crew: "FleetStatus | None" = None  # if the site is shared


class FleetStatus(NamedTuple):
    """Vehicles are numbered as in the brief's fleet."""

    own: int
    absent: dict[int, Floats]  # the supports of each that is no longer at work
