"""What the planner is to solve: the ground, the vehicle, the model and the rules."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely

from guidance.kriging.model import Model
from guidance.planning.route import Pose
from guidance.planning.stopping import StoppingRules
from guidance.sensing.swath import Coverage
from guidance.util.arrays import Floats

RADIUS_RESERVE = 1.1  # turns are planned wider than the vehicle's limit, so that it has steering left to correct with
_MIN_STRAIGHT_S = 20.0
_MIN_STRAIGHTS_ACROSS = 8  # a small site is still as wide as so many of the shortest straights


@dataclass(frozen=True)
class Sweep:
    """Ground that the swath is to see whole, the most valuable first."""

    cells: Floats
    cell_m: float
    weights: Floats  # the value of seeing each cell, for each square metre; zero where it is not wanted
    coverage: Coverage  # what has been seen
    can_finish: bool  # False: there is more than any budget allows, so only the budget ends it

    @property
    def swath_m(self) -> float:
        """The width that one pass sees."""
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
    """What decides a vehicle's share of a site."""

    start: Pose
    end: Pose | None
    speed_mps: float
    budget_m: float


@dataclass(frozen=True)
class PlanningProblem:
    """All that the planner needs apart from where the vehicle is now. Geometry is in the site's frame."""

    area: shapely.Geometry
    keep_outs: shapely.Geometry
    model: Model
    turn_radius_m: float
    speed_mps: float = 2.0
    drift: float = 0.0  # the strongest current or slip expected, as a fraction of the speed
    reaction_s: float = 0.0  # how late a person at the wheel is expected to act on a heading
    is_reaction_given: bool = True  # if not, a program with no delay may be steering instead
    swath_m: float = math.inf  # the width that the sensor sees, if objects are sought
    margin_m: float = 0.0
    run_in_m: float = 0.0
    end: Pose | None = None
    priorities: Floats | None = None  # rows of x, y, weight
    criterion: str = "mean-variance"  # a key of scoring.criteria.GAIN_FUNCTIONS
    style: str = "meander"  # or "straight"; or "zigzag", a meander that grows from zigzags alone
    turn_cost_m: float = 0.0  # the distance that a half turn is held to waste
    stopping: StoppingRules = field(default_factory=StoppingRules)
    focus: Floats | None = None  # more weights, from the data. They shape the route, but not its forecast
    variance_factors: Floats | None = None  # rows of x, y and the factor by which the map's variance is the model's
    is_learned: bool = False  # the model comes from the data, and not from the user
    is_approximate: bool = False  # the model is a guess or a stand-in, so time goes to more routes and not finer scores
    tie_worth: float = 0.0  # the gain, as a log of variance, in having every part of the route cross other track
    sweep: Sweep | None = None  # if given, the route sweeps that ground, and variance is not looked at
    passes: Floats | None = None  # if given, the route drives these short lines, as [line, end, axis]
    prior: Floats = field(default_factory=lambda: np.empty((0, 2)))  # the supports that were there before this survey
    design: Design | None = None  # if given, it is driven as it is
    seeds: tuple[Design, ...] = ()  # for the search to begin from, before its own
    fleet: tuple[FleetVehicle, ...] = ()
    territory: shapely.Geometry | None = None  # the part of the area that is this vehicle's to survey

    def with_model(self, model: Model, variance_factors: Floats | None = None) -> "PlanningProblem":
        """The problem for a model that is given or fitted, and not guessed. A target in nT then counts."""
        stopping = self.stopping.for_sill(model.sill)
        is_approximate = variance_factors is not None
        return replace(
            self, model=model, variance_factors=variance_factors, is_approximate=is_approximate, stopping=stopping
        )

    @property
    def ground(self) -> shapely.Geometry:
        """The ground that a route is scored on. The route itself may run anywhere in the area."""
        return self.territory or self.area

    @cached_property
    def fine_m(self) -> float:
        """The smallest length worth steering for: a walker's stride, or less on a very small site."""
        return min(1.5, self.model.support_m * 2 / 3, math.sqrt(self.area.area) / 50)

    @cached_property
    def agility_m(self) -> float:
        """The manoeuvre length: the vehicle's turn radius, or a stride for a walker."""
        return max(self.turn_radius_m, self.fine_m)

    @cached_property
    def allowance_m(self) -> float:
        """The room that routes leave for steering error, beyond the margin. A slow driver needs more."""
        return max(0.3 * self.turn_radius_m, self.fine_m, 2 * self.speed_mps * self.reaction_s)

    @cached_property
    def min_straight_m(self) -> float:
        """The shortest straight that the straight style aims for: long enough for a driver to settle on its heading."""
        by_driver_m = min(_MIN_STRAIGHT_S * self.speed_mps, math.sqrt(self.area.area) / _MIN_STRAIGHTS_ACROSS)
        return max(by_driver_m, 2 * self.agility_m, 2 * self.run_in_m)
