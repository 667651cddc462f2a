"""Reduce a route to as few waypoints as will do, joined by straight chords that are as legal as the route."""

import heapq
from typing import NamedTuple

import numpy as np
import shapely

from guidance.planning.paths.constraints import ConstraintChecker
from guidance.planning.problem import PlanningProblem
from guidance.planning.route import Route
from guidance.util.arrays import Floats, Ints, norms

_TOLERANCES_PER_ALLOWANCE = 6  # a chord traces a route closely if it uses this little of the steering allowance


class Simplified(NamedTuple):
    """The waypoints chosen from a route, in one or more parts."""

    parts: list[Ints]  # the indices of the points kept. Each part begins where the one before it ends
    off_m: float  # the furthest that the route lies from the chords


class _Chord(NamedTuple):
    """A straight line between two of a route's points. Illegal chords sort first, then those furthest off the route."""

    is_legal: bool
    minus_off_m: float
    first: int
    furthest: int  # the point between its ends that is furthest from it
    last: int

    @property
    def off_m(self) -> float:
        return -self.minus_off_m


def simplified(route: Route, problem: PlanningProblem, max_points: int) -> Simplified:
    """Choose waypoints by Douglas and Peucker's method, splitting illegal chords first and then the furthest off.

    If `max_points` waypoints would be illegal, or would no longer be the same survey, the route is divided into
    several parts of at most that many.
    """
    close_m = problem.allowance_m / _TOLERANCES_PER_ALLOWANCE
    same_survey_m = max(min(problem.agility_m, problem.model.support_m), problem.allowance_m)
    chords = _ChordChecker(route, problem, close_m)
    last = len(route.points) - 1
    kept = {0, last}
    heap = [chords.between(0, last)]
    while True:
        worst = heap[0]
        are_parts_full = (len(kept) - 1) % (max_points - 1) == 0  # one more waypoint would begin another part
        tolerance_m = same_survey_m if are_parts_full else close_m
        if worst.is_legal and worst.off_m <= tolerance_m:
            break
        kept.add(worst.furthest)
        heapq.heapreplace(heap, chords.between(worst.first, worst.furthest))
        heapq.heappush(heap, chords.between(worst.furthest, worst.last))
    indices = np.array(sorted(kept))
    part_starts = range(0, max(len(indices) - 1, 1), max_points - 1)
    return Simplified([indices[start : start + max_points] for start in part_starts], worst.off_m)


class _ChordChecker:
    """Measures the chords of one route, and decides whether each may be driven in place of what it cuts off."""

    def __init__(self, route: Route, problem: PlanningProblem, close_m: float) -> None:
        self._points = route.points
        self._keep_outs = problem.keep_outs
        self._close_m = close_m
        self._allowed = ConstraintChecker(problem).allowed
        self._well_inside = self._allowed.buffer(-problem.allowance_m / 2)  # leaves half the steering allowance
        shapely.prepare([self._well_inside, self._keep_outs])

    def between(self, first: int, last: int) -> _Chord:
        """Return the chord between the route's points at two indices."""
        if last - first < 2:
            return _Chord(is_legal=True, minus_off_m=-0.0, first=first, furthest=first, last=last)
        points = self._points[first : last + 1]
        offsets = points[1:-1] - points[0]
        step = points[-1] - points[0]
        fractions = np.clip(offsets @ step / max(step @ step, 1e-12), 0, 1)
        distances_m = norms(offsets - fractions[:, None] * step)
        off_m = float(distances_m.max())
        furthest = first + 1 + int(distances_m.argmax())
        return _Chord(self._is_legal(points, off_m), -off_m, first, furthest, last)

    def _is_legal(self, points: Floats, off_m: float) -> bool:
        """Near an edge, a chord must keep close to the route, and may leave the site only where the route does."""
        chord = shapely.linestrings(points[[0, -1]])
        if self._well_inside.covers(chord):
            return True
        if off_m > self._close_m or self._keep_outs.intersects(chord):
            return False
        return self._allowed.covers(chord) or not self._allowed.covers(shapely.linestrings(points))


def waypoints_along_m(route: Route, problem: PlanningProblem, checker: ConstraintChecker, allowance_m: float) -> Floats:
    """Return the distances along a route of waypoints that trace it closely, or of all its points if those are illegal.

    These are for the `steer` and `route` messages, which take any number.
    """
    if not len(route.kinds):
        return route.along_m
    line = shapely.LineString(np.column_stack([route.points, route.along_m]))  # simplifying keeps the third axis
    simple = line.simplify(allowance_m / _TOLERANCES_PER_ALLOWANCE, preserve_topology=False)
    leaves_site = checker.allowed.covers(line) and not checker.allowed.covers(simple)
    if leaves_site or problem.keep_outs.intersects(simple) or not simple.length:
        return route.along_m
    along_m: Floats
    _, _, along_m = shapely.get_coordinates(simple, include_z=True).T
    return along_m
