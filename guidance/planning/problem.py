"""What the planner is told: the survey as it stands, the question of the moment, and its answer."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely

from guidance.kriging.model import Model
from guidance.planning.route import Pose, Route
from guidance.planning.stopping import StoppingRules, StopRule
from guidance.sensing.swath import Coverage
from guidance.util.arrays import Floats
from guidance.util.notes import Note


@dataclass(frozen=True)
class Sweep:
    """Ground to be seen whole, the worthiest first."""

    cells: Floats
    cell_m: float
    worth: Floats  # of each cell, for each square metre; zero where it is not wanted
    coverage: Coverage  # what has been seen
    can_finish: bool  # False: there is more than any budget, which alone ends it

    @property
    def swath_m(self) -> float:
        return self.coverage.swath_m


@dataclass(frozen=True)
class Design:
    """A named path scheme, or the user's own `lines`."""

    scheme: str
    start: Pose
    length_m: float = math.inf  # that it must fit in, if it has no spacing
    spacing_m: float | None = None
    angle_rad: float | None = None  # of its lines; None: along the site's longest side
    seed: int | None = None  # None: regular figures are centred
    lines: tuple[Floats, ...] = ()


class FleetVehicle(NamedTuple):
    """A vehicle of a fleet, as far as that bears on its share of the site."""

    start: Pose
    end: Pose | None
    speed_mps: float
    budget_m: float


@dataclass(frozen=True)
class PlanningProblem:
    area: shapely.Geometry
    keep_outs: shapely.Geometry
    model: Model
    turn_radius_m: float
    speed_mps: float = 2.0
    drift: float = 0.0  # the strongest current or slip expected, as a fraction of the speed
    margin_m: float = 0.0
    run_in_m: float = 0.0
    end: Pose | None = None
    priorities: Floats | None = None  # rows of x, y, weight
    criterion: str = "mean-variance"
    style: str = "meander"  # or "straight"; or "zigzag", a meander that grows from zigzags alone
    turn_cost_m: float = 0.0  # the distance that a half turn is held to waste
    stopping: StoppingRules = field(default_factory=StoppingRules)
    focus: Floats | None = None  # more weights, from the data. They shape the route, but not its forecast
    sweep: Sweep | None = None  # if given, the route sweeps that ground, and variance is not looked at
    prior: Floats = field(default_factory=lambda: np.empty((0, 2)))  # the supports that were there before this survey
    design: Design | None = None  # if given, it is driven as it is
    seeds: tuple[Design, ...] = ()  # for the search to begin from, before its own
    fleet: tuple[FleetVehicle, ...] = ()
    territory: shapely.Geometry | None = None  # the part of the area that is this vehicle's to survey

    @property
    def ground(self) -> shapely.Geometry:
        """What a route is judged on. It may run anywhere in the area."""
        return self.territory or self.area

    @cached_property
    def fine_m(self) -> float:
        """The smallest length worth steering for: a stride, or less on a very small site."""
        return min(1.5, self.model.support_m * 2 / 3, math.sqrt(self.area.area) / 50)

    @cached_property
    def agility_m(self) -> float:
        """The scale of the vehicle's manoeuvres: its turn radius, or a stride for a walker."""
        return max(self.turn_radius_m, self.fine_m)

    @cached_property
    def allowance_m(self) -> float:
        """What routes keep in hand for steering error, beyond the margin."""
        return max(0.3 * self.turn_radius_m, self.fine_m)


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
