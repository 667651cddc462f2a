"""The order in which vehicles visit places, by PyVRP. A search is counted in steps, so it repeats exactly."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from guidance.util.arrays import Floats, Ints
from guidance.util.errors import needs_extra

MOST_PLACES = 3_000
_UNITS = 10_000  # in the longest leg: the solver counts in whole numbers


class Trip(NamedTuple):
    """A vehicle's first and last rows in the table of costs, and how far it may go."""

    first: int
    last: int
    most: float = np.inf


def visiting_orders(costs: Floats, places: int, trips: Sequence[Trip], steps: int) -> list[Ints]:
    """The first `places` rows of `costs` are to be visited. Trips too short for all leave some out."""
    with needs_extra("designs", "ordering visits"):
        import pyvrp
        from pyvrp.stop import MaxIterations

    per_cost = _UNITS / max(costs.max(), 1e-9)
    table, is_limited = np.ceil(costs * per_cost).astype(np.int64), any(np.isfinite(trip.most) for trip in trips)
    np.fill_diagonal(table, 0)
    vehicles = [
        pyvrp.VehicleType(
            start_depot=trip.first - places,
            end_depot=trip.last - places,
            max_distance=int(min(trip.most * per_cost, 1e12)),
        )
        for trip in trips
    ]
    clients = [pyvrp.Client(at, required=not is_limited, prize=3 * _UNITS * is_limited) for at in range(places)]
    depots, locations = [pyvrp.Depot(at) for at in range(places, len(costs))], [pyvrp.Location(0, 0)] * len(costs)
    with warnings.catch_warnings(action="ignore"):
        problem = pyvrp.ProblemData(locations, clients, depots, vehicles, [table], [0 * table])
        first = pyvrp.Solution(problem, []) if is_limited else None
        best = pyvrp.solve(problem, MaxIterations(steps), collect_stats=False, initial_solution=first).best
    orders = [np.empty(0, np.int64) for _ in trips]
    for route in best.routes():
        orders[route.vehicle_type()] = np.array([it.idx for it in route if it.is_client()], np.int64)
    return orders
