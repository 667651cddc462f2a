"""Routes by which vehicles visit points between them, the last one finishing as early as can be found."""

import math
from collections.abc import Sequence

import numpy as np
import shapely
from scipy.spatial.distance import cdist

from guidance.planning.notes import ImpossibleRequest
from guidance.planning.paths import geometry
from guidance.planning.paths.builder import RouteBuilder
from guidance.planning.paths.constraints import ConstraintChecker
from guidance.planning.paths.free_space import FreeSpace
from guidance.planning.paths.routing import MOST_PLACES, Trip, visiting_orders
from guidance.planning.problem import FleetVehicle, PlanningProblem
from guidance.planning.request import PlanRequest
from guidance.planning.route import Pose, Route
from guidance.util.arrays import Floats, Ints, norms

_STEPS = 400
_DETOUR = 1.5  # what an obstacle in the way is taken to multiply a leg by


def visiting_routes(
    problems: Sequence[PlanningProblem], members: Sequence[FleetVehicle], places: Floats
) -> list[Route]:
    """Places that the budgets cannot reach are left out. One too near the edge is passed as closely as is legal."""
    if len(places) > MOST_PLACES:
        raise ImpossibleRequest(f"at most {MOST_PLACES:,} points can be visited")
    requests = [PlanRequest(it.start, it.budget_m, 0.0) for it in members]
    builders = [RouteBuilder(it, FreeSpace(it), request) for it, request in zip(problems, requests, strict=True)]
    for builder, member in zip(builders, members, strict=True):
        builder.check_budget(member.budget_m)
    costs = _costs(problems[0], members, places)
    budgets_m, speeds_mps = np.array([(it.budget_m, it.speed_mps) for it in members]).T
    limits_m = budgets_m.copy()
    for _ in range(4):  # the turns and the ways round are only known once the routes are made
        orders = _balanced(costs, len(places), limits_m, speeds_mps)
        bodies = [_through(builder, places[order]) for builder, order in zip(builders, orders, strict=True)]
        lengths_m = np.array([builder.fixed_m + it.length_m for builder, it in zip(builders, bodies, strict=True)])
        if (lengths_m <= budgets_m).all():
            break
        limits_m *= np.where(lengths_m > budgets_m, 0.98 * np.minimum(budgets_m / np.maximum(lengths_m, 1e-9), 1), 1)
    routes = []
    for builder, body, problem, request in zip(builders, bodies, problems, requests, strict=True):
        routes.append(builder.whole(builder.fitted(body, request.budget_m - builder.fixed_m)))
        ConstraintChecker(problem).check(routes[-1], request)
    return routes


def _costs(problem: PlanningProblem, members: Sequence[FleetVehicle], places: Floats) -> Floats:
    """Among the places, and then each vehicle's start and end. An end that is anywhere costs nothing to reach."""
    everything = np.vstack([places, *((it.start[:2], (it.end or it.start)[:2]) for it in members)])
    costs: Floats = cdist(everything, everything)
    rings = [
        shapely.get_coordinates(it)
        for it in shapely.get_rings(shapely.get_parts(problem.area.simplify(problem.agility_m)))
    ]
    edges = np.vstack([np.hstack([ring[:-1], ring[1:]]) for ring in rings])
    if len(places) ** 2 * len(edges) < 5e8:
        costs[: len(places), : len(places)] *= np.where(geometry.blocked_pairs(places.copy(), edges), _DETOUR, 1)
    costs[:, [len(places) + 2 * at + 1 for at, it in enumerate(members) if it.end is None]] = 0
    return costs


def _balanced(costs: Floats, count: int, limits_m: Floats, speeds_mps: Floats) -> list[Ints]:
    """Search for the least time in which as many are visited as with no limit on time."""

    def within(time_s: float) -> list[Ints]:
        mosts_m = np.minimum(limits_m, time_s * speeds_mps).tolist()
        trips = [Trip(count + 2 * at, count + 2 * at + 1, most_m) for at, most_m in enumerate(mosts_m)]
        return visiting_orders(costs, count, trips, _STEPS)

    def longest_s(orders: list[Ints]) -> float:
        rows = [np.r_[count + 2 * at, order, count + 2 * at + 1] for at, order in enumerate(orders)]
        return float((np.array([costs[it[:-1], it[1:]].sum() for it in rows]) / speeds_mps).max())

    best = within(math.inf)
    low_s, high_s = 0.0, longest_s(best)
    while len(limits_m) > 1 and high_s - low_s > 0.03 * high_s > 1e-6:
        orders = within(middle_s := (low_s + high_s) / 2)
        if sum(map(len, orders)) >= sum(map(len, best)):
            best, high_s = orders, min(longest_s(orders), middle_s)
        else:
            low_s = middle_s
    return best


def _through(builder: RouteBuilder, places: Floats) -> Route:
    """Each place is passed midway between the directions of its two legs, or in the nearest direction that has room."""
    steps = np.diff(np.vstack([builder.start.point, places, *([builder.end.point] if builder.end else [])]), axis=0)
    units = steps / np.maximum(norms(steps), 1e-9)[:, None]
    middles = (units + np.vstack([units[1:], units[-1:]]))[: len(places)]
    poses, swings_rad = [], np.radians([0, 20, -20, 40, -40, 60, -60, 90, -90])
    for (x_m, y_m), (east, north) in zip(places.tolist(), middles.tolist(), strict=True):
        angles_rad = math.atan2(north, east) + swings_rad
        is_free = builder.can_circle(np.tile((x_m, y_m), (len(angles_rad), 1)), angles_rad)
        poses.append(builder.free_space.untrapped(Pose(x_m, y_m, angles_rad[is_free.argmax()]), builder.clearings))
    return builder.fitted(builder.through(((pose, pose) for pose in poses), math.inf), math.inf)
