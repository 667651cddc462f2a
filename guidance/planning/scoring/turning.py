"""What a route's turning costs, as the distance that it is held to waste."""

import math

import numpy as np

from guidance.planning.bends import Bends, is_held
from guidance.planning.loops import loops_m
from guidance.planning.problem import RADIUS_RESERVE, PlanningProblem
from guidance.planning.route import Route
from guidance.util.arrays import Floats

_LOOP_COST_AGILITIES = 3.0  # about half of the tightest loop's length

# As lines close up, in manoeuvre lengths, the price of a half turn rises from nothing to `_CROWDED_TURN_AGILITIES`.
_ROOMY_SPACING, _CROWDED_SPACING = 6.0, 3.0
_CROWDED_TURN_AGILITIES = 1.0

# These are for the straight style. A price is in metres of route for each metre.
MOST_BENT_SHARE = 0.22  # of a route's length, by `bent_m`
EXCESS_BEND_PRICE = 1.0  # of bends beyond that share
SHORT_STRAIGHT_PRICE = 0.5  # of what a straight lacks of `PlanningProblem.min_straight_m`
_SETTLING_RAD = 0.8
_BEND_COST_STRAIGHTS = 0.04  # for each bend, however slight, as a share of the shortest straight wanted


def crowding_cost_m(spacing_m: float, agility_m: float) -> float:
    """Return what to add to the price of a half turn where the track is to lie `spacing_m` apart.

    On crowded ground one place is about as well known as the next, and a route with cheap turns ends in a tangle.
    """
    share = float(np.interp(spacing_m / agility_m, [_CROWDED_SPACING, _ROOMY_SPACING], [1, 0]))
    return share * _CROWDED_TURN_AGILITIES * agility_m


def bent_m(angles_rad: Floats, radius_m: float) -> float:
    """Return the length of some bends, each with a little more in which the vehicle settles on its new heading."""
    return radius_m * float(np.abs(angles_rad).sum() + _SETTLING_RAD * len(angles_rad))


def wasted_m(route: Route, problem: PlanningProblem) -> float:
    """Return the price of a route's turning. In the straight style, what is hard to steer by hand is priced too."""
    waste_m = problem.turn_cost_m * route.turning_rad / math.pi
    waste_m += _LOOP_COST_AGILITIES * problem.agility_m * len(loops_m(route, problem.agility_m))
    if problem.style != "straight":
        return waste_m
    bends = Bends.of(route, problem.turn_radius_m)
    lacking_m = np.maximum(problem.min_straight_m - bends.straights_m[is_held(bends.angles_rad)], 0).sum()
    excess_bent_m = max(
        bent_m(bends.angles_rad, RADIUS_RESERVE * problem.turn_radius_m) - MOST_BENT_SHARE * route.length_m, 0
    )
    waste_m += _BEND_COST_STRAIGHTS * problem.min_straight_m * len(bends.angles_rad)
    return float(waste_m + SHORT_STRAIGHT_PRICE * lacking_m + EXCESS_BEND_PRICE * excess_bent_m)


def net_of_turning(gain: float, route: Route, problem: PlanningProblem) -> float:
    """Return the gain that is left once the route's turning has been paid for."""
    return gain / (1 + wasted_m(route, problem) / max(route.length_m, 1e-9))
