"""Put visits in a short order: a quick heuristic for the travelling salesman's problem.

Visit i has two ends, numbered 2i and 2i + 1, and may be driven either way. So `end // 2` is the visit that an end
belongs to, and `end ^ 1` is its other end.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from guidance.planning.paths import geometry
from guidance.planning.paths.builder import RouteBuilder
from guidance.util.arrays import Floats, Ints
from guidance.util.jit import kernel

_MAX_CROSSING_TESTS = 2e7  # pairs of points times edges: with more, obstacles are ignored
_MAX_PASSES = 50
_MIN_SAVING_M = 1e-6


class TravelCosts(NamedTuple):
    """Rough driving distances for n points."""

    between_m: Floats  # (n, n), symmetric
    from_start_m: Floats  # (n,)
    to_end_m: Floats  # (n,), all zero if the leg may finish anywhere


def travel_costs(builder: RouteBuilder, points: Floats) -> TravelCosts:
    """Estimate driving distances as straight distances, doubled where the free space's edge is in the way."""
    end = builder.start if builder.end is None else builder.end
    places = np.vstack([points, builder.start.point, end.point])
    count = len(points)
    costs_m = cdist(places, places)
    edges = np.vstack([region.edges for region in builder.free_space.regions])
    if count**2 * len(edges) < _MAX_CROSSING_TESTS:
        costs_m *= 1 + geometry.blocked_pairs(places, edges)
    from_start_m, to_end_m = costs_m[count:, :count].copy()
    if builder.end is None:
        to_end_m = np.zeros(count)
    return TravelCosts(costs_m[:count, :count].copy(), from_start_m, to_end_m)


@kernel
def short_order(between_m: Floats, from_start_m: Floats, to_end_m: Floats, first: int) -> Ints:
    """Return the end by which each visit is entered, in driving order.

    The costs are as in TravelCosts, for the 2n ends of n visits. The order is built by nearest neighbour from the end
    `first`, then improved by 2-opt: any run of visits is reversed if that shortens the two links at its ends.
    """
    count = len(between_m) // 2
    order = np.empty(count, np.int64)
    is_visited = np.zeros(count, np.bool_)
    order[0] = first
    is_visited[first // 2] = True
    for k in range(1, count):
        leave = order[k - 1] ^ 1
        nearest = -1
        for end in range(2 * count):
            if not is_visited[end // 2] and (nearest < 0 or between_m[leave, end] < between_m[leave, nearest]):
                nearest = end
        order[k] = nearest
        is_visited[nearest // 2] = True

    for _ in range(_MAX_PASSES):
        has_improved = False
        for i in range(count):
            for j in range(i, count):
                into_m = between_m[order[i - 1] ^ 1] if i else from_start_m
                onward_m = between_m[order[j + 1]] if j + 1 < count else to_end_m
                reversed_m = into_m[order[j] ^ 1] + onward_m[order[i]]
                present_m = into_m[order[i]] + onward_m[order[j] ^ 1]
                if reversed_m < present_m - _MIN_SAVING_M:
                    for k in range((j - i) // 2 + 1):
                        order[i + k], order[j - k] = order[j - k] ^ 1, order[i + k] ^ 1
                    has_improved = True
        if not has_improved:
            break
    return order
