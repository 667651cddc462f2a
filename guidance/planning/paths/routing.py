"""The vehicle routing problem: which vehicle visits which places, and in what order, solved by PyVRP."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from guidance.util.arrays import Floats, Ints
from guidance.util.errors import needs_extra

MOST_PLACES = 3_000

# The solver counts in whole numbers.
_LARGEST_COST_UNITS = 10_000
_PRIZE_UNITS = 3 * _LARGEST_COST_UNITS  # for visiting an optional place: more than any detour to it costs
_UNLIMITED_UNITS = 1e12


class Trip(NamedTuple):
    """One vehicle's journey: the rows of the cost table at which it begins and ends, and the most that it may cost."""

    first: int
    last: int
    max_cost: float = np.inf


def visiting_orders(costs: Floats, places: int, trips: Sequence[Trip], steps: int) -> list[Ints]:
    """Return, for each trip, the indices of the places that it visits, in order.

    `costs` is a square table. Its first `places` rows are to be visited, and the rest are where trips begin and end.
    Trips too short for all the places leave some out. The search runs for `steps` iterations, not for a time, so it
    repeats exactly.
    """
    with needs_extra("designs", "ordering visits"):
        import pyvrp
        from pyvrp.stop import MaxIterations

    units_per_cost = _LARGEST_COST_UNITS / max(costs.max(), 1e-9)
    distances = np.ceil(costs * units_per_cost).astype(np.int64)
    np.fill_diagonal(distances, 0)
    durations = np.zeros_like(distances)
    vehicles = [
        pyvrp.VehicleType(
            start_depot=trip.first - places,
            end_depot=trip.last - places,
            max_distance=int(min(trip.max_cost * units_per_cost, _UNLIMITED_UNITS)),
        )
        for trip in trips
    ]
    is_limited = any(np.isfinite(trip.max_cost) for trip in trips)
    prize = _PRIZE_UNITS if is_limited else 0
    clients = [pyvrp.Client(row, required=not is_limited, prize=prize) for row in range(places)]
    depots = [pyvrp.Depot(row) for row in range(places, len(costs))]
    locations = [pyvrp.Location(0, 0)] * len(costs)  # the table stands for their coordinates
    with warnings.catch_warnings(action="ignore"):
        problem = pyvrp.ProblemData(locations, clients, depots, vehicles, [distances], [durations])
        initial = pyvrp.Solution(problem, []) if is_limited else None
        best = pyvrp.solve(problem, MaxIterations(steps), collect_stats=False, initial_solution=initial).best
    orders = [np.empty(0, np.int64) for _ in trips]
    for route in best.routes():
        orders[route.vehicle_type()] = np.array([stop.idx for stop in route if stop.is_client()], np.int64)
    return orders
