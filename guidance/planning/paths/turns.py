"""A route's turns, as a driver would count them."""

import math
from bisect import bisect_right

import numpy as np

from guidance.planning.route import Route

LEAST_TURN_RAD = math.radians(25)
_GENTLEST_TURN = 6  # its radius, in manoeuvre lengths: a wider curve is simply followed


class Turns:
    """A turn is a run of sharp bends to one side, close together."""

    def __init__(self, route: Route, agility_m: float) -> None:
        self._route = route
        bends_rad, at_m, lengths_m = np.diff(route.angles_rad), route.along_m[1:-1], np.diff(route.along_m)
        spans_m = np.minimum(np.minimum(lengths_m[:-1], lengths_m[1:]), agility_m)
        sharp = np.flatnonzero(np.abs(bends_rad) * _GENTLEST_TURN * agility_m > spans_m)
        is_first = np.diff(at_m[sharp], prepend=-math.inf) > 2 * agility_m
        is_first |= np.diff(np.sign(bends_rad[sharp]), prepend=0) != 0
        first, last = sharp[is_first], sharp[np.roll(is_first, -1)]
        is_turn = np.abs(route.angles_rad[last + 1] - route.angles_rad[first]) >= LEAST_TURN_RAD
        first, last = first[is_turn], last[is_turn]
        self._from_m, self._to_m = at_m[first].tolist(), at_m[last].tolist()
        self._before_rad, self._after_rad = route.angles_rad[first].tolist(), route.angles_rad[last + 1].tolist()

    def __len__(self) -> int:
        return len(self._to_m)

    def next(self, progress_m: float) -> dict[str, float] | None:
        """The turn in progress or the next one: how far off it begins, and how much of it is left, to the right."""
        if (turn := bisect_right(self._to_m, progress_m)) == len(self._to_m):
            return None
        distance_m, before_rad = self._from_m[turn] - progress_m, self._before_rad[turn]
        if distance_m < 0:
            before_rad = float(self._route.angles_rad[self._route.segment_at(progress_m)])
        return {"distance_m": max(distance_m, 0.0), "angle_deg": math.degrees(before_rad - self._after_rad[turn])}
