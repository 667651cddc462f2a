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

_SOLVER_STEPS = 400
_DETOUR_FACTOR = 1.5  # what an obstacle in the way is taken to multiply a distance by
_MAX_CROSSING_TESTS = 5e8  # pairs of places times edges of the site; beyond this, obstacles are left out of the costs
_MAX_ATTEMPTS = 4
_LIMIT_MARGIN = 0.98  # a limit is cut by a little more than its route overran
_TIME_TOLERANCE = 0.03  # of the finishing time, at which bisection stops
_MIN_TIME_TOLERANCE_S = 1e-6
_HEADING_OFFSETS_RAD = np.radians([0, 20, -20, 40, -40, 60, -60, 90, -90])  # tried at each place, in this order


def visiting_routes(
    problems: Sequence[PlanningProblem], vehicles: Sequence[FleetVehicle], places: Floats
) -> list[Route]:
    """Return a legal route for each vehicle, such that between them they visit `places`.

    Places that the budgets cannot reach are left out. One too near the edge is passed as closely as is legal.
    """
    if len(places) > MOST_PLACES:
        raise ImpossibleRequest(f"at most {MOST_PLACES:,} points can be visited")
    requests = [PlanRequest(vehicle.start, vehicle.budget_m, 0.0) for vehicle in vehicles]
    builders = [
        RouteBuilder(problem, FreeSpace(problem), request) for problem, request in zip(problems, requests, strict=True)
    ]
    for builder, vehicle in zip(builders, vehicles, strict=True):
        builder.check_budget(vehicle.budget_m)
    legs = _survey_legs(builders, vehicles, places, _costs_m(problems[0], vehicles, places))
    routes = []
    for builder, leg, problem, request in zip(builders, legs, problems, requests, strict=True):
        route = builder.complete_route(builder.trim_to(leg, request.budget_m - builder.ways_in_and_out_m))
        ConstraintChecker(problem).check(route, request)
        routes.append(route)
    return routes


def _survey_legs(
    builders: Sequence[RouteBuilder], vehicles: Sequence[FleetVehicle], places: Floats, costs_m: Floats
) -> list[Route]:
    """Share the places out, and return each vehicle's survey leg through its own.

    Turns and detours are only known once the legs are built, so a vehicle that overruns its budget is given a lower
    limit and the places are shared out again. The last attempt may still overrun.
    """
    budgets_m = np.array([vehicle.budget_m for vehicle in vehicles], dtype=float)
    speeds_mps = np.array([vehicle.speed_mps for vehicle in vehicles])
    limits_m = budgets_m.copy()
    for _ in range(_MAX_ATTEMPTS):
        orders = _balanced_orders(costs_m, len(places), limits_m, speeds_mps)
        legs = [_leg_through(builder, places[order]) for builder, order in zip(builders, orders, strict=True)]
        lengths_m = np.array(
            [builder.ways_in_and_out_m + leg.length_m for builder, leg in zip(builders, legs, strict=True)]
        )
        if (lengths_m <= budgets_m).all():
            break
        affordable = np.minimum(budgets_m / np.maximum(lengths_m, 1e-9), 1)
        limits_m *= np.where(lengths_m > budgets_m, _LIMIT_MARGIN * affordable, 1)
    return legs


def _start_row(place_count: int, vehicle_index: int) -> int:
    """Return the row of a vehicle's start in the table of costs, which lists the places, then each start and end."""
    return place_count + 2 * vehicle_index


def _end_row(place_count: int, vehicle_index: int) -> int:
    return _start_row(place_count, vehicle_index) + 1


def _costs_m(problem: PlanningProblem, vehicles: Sequence[FleetVehicle], places: Floats) -> Floats:
    """Return the estimated distances among the places and the vehicles' starts and ends."""
    count = len(places)
    starts_and_ends = [(vehicle.start[:2], (vehicle.end or vehicle.start)[:2]) for vehicle in vehicles]
    points = np.vstack([places, *starts_and_ends])
    costs_m: Floats = cdist(points, points)
    edges = _edges_of(problem.area.simplify(problem.agility_m))
    if count**2 * len(edges) < _MAX_CROSSING_TESTS:
        costs_m[:count, :count] *= np.where(geometry.blocked_pairs(places.copy(), edges), _DETOUR_FACTOR, 1)
    for index, vehicle in enumerate(vehicles):
        if vehicle.end is None:  # it may stop anywhere
            costs_m[:, _end_row(count, index)] = 0
    return costs_m


def _edges_of(area: shapely.Geometry) -> Floats:
    """Return the edges of an area's outlines and holes, as rows of x, y of one end and x, y of the other."""
    rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(shapely.get_parts(area))]
    return np.vstack([np.hstack([ring[:-1], ring[1:]]) for ring in rings])


def _balanced_orders(costs_m: Floats, place_count: int, limits_m: Floats, speeds_mps: Floats) -> list[Ints]:
    """Return each vehicle's places in order, bisecting for the least time in which as many are visited as in any."""

    def orders_within(time_s: float) -> list[Ints]:
        max_lengths_m = np.minimum(limits_m, time_s * speeds_mps).tolist()
        trips = [
            Trip(_start_row(place_count, index), _end_row(place_count, index), max_length_m)
            for index, max_length_m in enumerate(max_lengths_m)
        ]
        return visiting_orders(costs_m, place_count, trips, _SOLVER_STEPS)

    def finish_s(orders: list[Ints]) -> float:
        lengths_m = []
        for index, order in enumerate(orders):
            rows = np.r_[_start_row(place_count, index), order, _end_row(place_count, index)]
            lengths_m.append(costs_m[rows[:-1], rows[1:]].sum())
        return float((np.array(lengths_m) / speeds_mps).max())

    best = orders_within(math.inf)
    if len(limits_m) == 1:
        return best
    low_s, high_s = 0.0, finish_s(best)
    while high_s - low_s > _TIME_TOLERANCE * high_s > _MIN_TIME_TOLERANCE_S:
        middle_s = (low_s + high_s) / 2
        orders = orders_within(middle_s)
        if sum(map(len, orders)) >= sum(map(len, best)):
            best = orders
            high_s = min(finish_s(orders), middle_s)
        else:
            low_s = middle_s
    return best


def _leg_through(builder: RouteBuilder, places: Floats) -> Route:
    """Return a survey leg through the places in order.

    Each is passed midway between the directions of arriving and leaving, or in the nearest direction from which the
    vehicle has space to circle.
    """
    end = [] if builder.end is None else [builder.end.point]
    steps = np.diff(np.vstack([builder.start.point, places, *end]), axis=0)
    arriving = steps / np.maximum(norms(steps), 1e-9)[:, None]
    leaving = np.vstack([arriving[1:], arriving[-1:]])
    bisectors = (arriving + leaving)[: len(places)]
    poses = []
    for (x_m, y_m), (east, north) in zip(places.tolist(), bisectors.tolist(), strict=True):
        angles_rad = math.atan2(north, east) + _HEADING_OFFSETS_RAD
        is_free = builder.can_circle(np.tile((x_m, y_m), (len(angles_rad), 1)), angles_rad)
        pose = Pose(x_m, y_m, angles_rad[is_free.argmax()])
        poses.append(builder.free_space.nearest_turnable_pose(pose, builder.turning_areas))
    leg = builder.leg_through(((pose, pose) for pose in poses), math.inf)
    return builder.trim_to(leg, math.inf)
