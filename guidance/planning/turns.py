"""A route's turns, as a driver would count them."""

import math
from bisect import bisect_right

import numpy as np

from guidance.planning.route import Route

MIN_TURN_RAD = math.radians(25)
MIN_BEND_RAD = math.radians(8)  # between straight legs, a smaller turn is told of too

# These are in manoeuvre lengths, `PlanningProblem.agility_m`.
_MAX_TURN_RADIUS = 6  # a wider curve is simply followed
_MAX_BEND_GAP = 2  # bends further apart belong to different turns


class Turns:
    """The turns of one route: runs of sharp bends to one side, close together, of `min_turn_rad` or more.

    Attributes:
        ends_m: Where along the route each turn ends.
        after_rad: The route's direction after each turn.
    """

    def __init__(self, route: Route, agility_m: float, min_turn_rad: float = MIN_TURN_RAD) -> None:
        self._route = route
        # Bend i is at the vertex between segments i and i + 1.
        bends_rad = np.diff(route.angles_rad)
        bends_m = route.along_m[1:-1]
        lengths_m = np.diff(route.along_m)
        spans_m = np.minimum(np.minimum(lengths_m[:-1], lengths_m[1:]), agility_m)
        sharp = np.flatnonzero(np.abs(bends_rad) * _MAX_TURN_RADIUS * agility_m > spans_m)

        follows_gap = np.diff(bends_m[sharp], prepend=-math.inf) > _MAX_BEND_GAP * agility_m
        changes_side = np.diff(np.sign(bends_rad[sharp]), prepend=0) != 0
        begins_run = follows_gap | changes_side
        first, last = sharp[begins_run], sharp[np.roll(begins_run, -1)]
        is_turn = np.abs(route.angles_rad[last + 1] - route.angles_rad[first]) >= min_turn_rad
        first, last = first[is_turn], last[is_turn]

        self._from_m = bends_m[first].tolist()
        self.ends_m: list[float] = bends_m[last].tolist()
        self._before_rad = route.angles_rad[first].tolist()
        self.after_rad: list[float] = route.angles_rad[last + 1].tolist()

    def __len__(self) -> int:
        return len(self.ends_m)

    def number_at(self, progress_m: float) -> int:
        """Return how many turns have ended by a distance, which is the index of the turn in progress or the next."""
        return bisect_right(self.ends_m, progress_m)

    def next(self, progress_m: float) -> dict[str, float] | None:
        """Describe the turn in progress or the next one, for the `steer` message. Returns None after the last.

        `distance_m` is how far ahead the turn begins. `angle_deg` is how much of it is left, positive to the right.
        """
        turn = self.number_at(progress_m)
        if turn == len(self.ends_m):
            return None
        distance_m = self._from_m[turn] - progress_m
        before_rad = self._before_rad[turn]
        if distance_m < 0:
            before_rad = float(self._route.angles_rad[self._route.segment_at(progress_m)])
        return {"distance_m": max(distance_m, 0.0), "angle_deg": math.degrees(before_rad - self.after_rad[turn])}
