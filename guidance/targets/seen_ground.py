"""The ground in which the smallest object of interest would have been seen, for a sweep to fill in."""

import math
from bisect import bisect_left, insort
from collections import deque

from guidance.sensing.profile.rows import PROFILE_BEGINS, PROFILE_THRESHOLD
from guidance.sensing.swath import Coverage
from guidance.targets.conditions import Conditions
from guidance.util.arrays import Floats

_RECENT_PIECES = 300
_LEAST_PIECES = 50  # before the measured swath counts
_USUAL_QUANTILE = 0.7  # turns and line ends narrow the swath, and must not set the lanes
# Lanes that moved with every small change would never be finished. They go by a little less than the measured swath,
# and stay until that is outside these shares of theirs.
_LANE_SHARE = 0.9
_KEPT_SHARES = 1.0, 1.4
_LEAST_PLANNED_SHARE = 0.25


class SeenGround:
    """Paints the track with the swath that the measured noise and height give at each place.

    `measured_m` is the usual swath of late, which may be 0. It is None until enough track has shown it.
    """

    def __init__(self, conditions: Conditions, moment_am2: float, planned_m: float) -> None:
        self.coverage = Coverage(planned_m)
        self.measured_m: float | None = None
        self._conditions = conditions
        self._moment_am2 = moment_am2
        self._planned_m = planned_m
        self._recent_m: deque[float] = deque(maxlen=_RECENT_PIECES)
        self._ordered_m: list[float] = []  # the same swaths, from the narrowest
        self._start: complex | None = None  # of the piece in progress
        self._least_m = math.inf  # swath along it

    def add(self, profile: Floats) -> None:
        """Add rows of a profile. The coverage's `swath_m` is kept at the one for lanes to go by."""
        conditions = self._conditions
        swaths_m = conditions.sensitivity.swath_m(
            self._moment_am2, profile[:, PROFILE_THRESHOLD], conditions.below_m(profile)
        )
        places = (profile[:, 0] + 1j * profile[:, 1]).tolist()
        for place, swath_m, begins in zip(places, swaths_m.tolist(), profile[:, PROFILE_BEGINS].tolist(), strict=True):
            if begins or self._start is None:
                self._start, self._least_m = place, math.inf
            self._least_m = min(self._least_m, swath_m)
            if abs(place - self._start) >= self.coverage.swath_m / 2:
                self._paint(self._start, place, self._least_m)
                self._start, self._least_m = place, math.inf

    def _paint(self, start: complex, end: complex, swath_m: float) -> None:
        if swath_m:
            self.coverage.paint(start, end, swath_m)
        if len(self._recent_m) == _RECENT_PIECES:
            del self._ordered_m[bisect_left(self._ordered_m, self._recent_m[0])]
        self._recent_m.append(swath_m)
        insort(self._ordered_m, swath_m)
        if len(self._recent_m) < _LEAST_PIECES:
            return
        self.measured_m = self._ordered_m[int(_USUAL_QUANTILE * len(self._ordered_m))]
        wanted_m = max(self.measured_m, _LEAST_PLANNED_SHARE * self._planned_m)
        least, most = _KEPT_SHARES
        if not least <= wanted_m / self.coverage.swath_m <= most:
            self.coverage.swath_m = _LANE_SHARE * wanted_m
