"""A route as few waypoints as will do, joined by straight legs that are as legal as the route."""

import heapq
from typing import NamedTuple

import numpy as np
import shapely

from guidance.planning.paths.constraints import ConstraintChecker
from guidance.planning.problem import PlanningProblem
from guidance.planning.route import Route
from guidance.util.arrays import Floats, Ints, norms


class Simplified(NamedTuple):
    parts: list[Ints]  # the indices of the points kept. Each part begins where the one before it ends
    off_m: float  # the furthest that the route lies from the legs


def simplified(route: Route, problem: PlanningProblem, most_points: int) -> Simplified:
    """Douglas and Peucker's method, the worst leg first, and an illegal leg before any other.

    If `most_points` would be illegal, or would no longer be the same survey, the route is dealt into several parts.
    """
    close_m, far_m = problem.allowance_m / 6, max(min(problem.agility_m, problem.model.support_m), problem.allowance_m)
    legs, kept = _Legs(route, problem, close_m), {0, len(route.points) - 1}
    heap = [legs.judged(0, len(route.points) - 1)] if len(route.kinds) else []
    while heap:
        is_legal, minus_off_m, first, worst, last = heap[0]
        is_full = (len(kept) - 1) % (most_points - 1) == 0
        if is_legal and -minus_off_m <= (far_m if is_full else close_m):
            break
        kept.add(worst)
        heapq.heapreplace(heap, legs.judged(first, worst))
        heapq.heappush(heap, legs.judged(worst, last))
    order = np.array(sorted(kept))
    parts = [order[at : at + most_points] for at in range(0, max(len(order) - 1, 1), most_points - 1)]
    return Simplified(parts, -heap[0][1] if heap else 0.0)


class _Legs:
    def __init__(self, route: Route, problem: PlanningProblem, close_m: float) -> None:
        self._points, self._keep_outs, self._close_m = route.points, problem.keep_outs, close_m
        self._allowed = ConstraintChecker(problem).allowed
        self._roomy = self._allowed.buffer(-problem.allowance_m / 2)  # what is left of the allowance for steering error
        shapely.prepare([self._roomy, self._keep_outs])

    def judged(self, first: int, last: int) -> tuple[bool, float, int, int, int]:
        """Whether the leg is legal, minus its distance from the route, and its ends with the worst point between."""
        if last - first < 2:
            return True, -0.0, first, first, last
        points = self._points[first : last + 1]
        offsets, step = points[1:-1] - points[0], points[-1] - points[0]
        shares = np.clip(offsets @ step / max(step @ step, 1e-12), 0, 1)
        offs_m, leg = norms(offsets - shares[:, None] * step), shapely.linestrings(points[[0, -1]])
        is_legal = self._roomy.covers(leg) or (
            offs_m.max() <= self._close_m
            and not self._keep_outs.intersects(leg)
            and (self._allowed.covers(leg) or not self._allowed.covers(shapely.linestrings(points)))
        )
        return bool(is_legal), -float(offs_m.max()), first, first + 1 + int(offs_m.argmax()), last


def waypoints_along_m(route: Route, problem: PlanningProblem, checker: ConstraintChecker, allowance_m: float) -> Floats:
    """For `steer` and `route`, which take any number: the distances of the points that trace a route closely."""
    if not len(route.kinds):
        return route.along_m
    line = shapely.LineString(np.column_stack([route.points, route.along_m]))  # simplifying keeps the third axis
    simple = line.simplify(allowance_m / 6, preserve_topology=False)
    has_left = checker.allowed.covers(line) and not checker.allowed.covers(simple)
    if has_left or problem.keep_outs.intersects(simple) or not simple.length:
        return route.along_m
    along_m: Floats = shapely.get_coordinates(simple, include_z=True)[:, 2]
    return along_m
