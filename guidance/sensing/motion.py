"""Distance driven, direction and speed, from noisy positions."""

import math
from collections import deque

MAX_SPEED_MPS = 1_000.0  # a longer leap between fixes is a fault in the receiver, not distance driven
_SPEED_WINDOW_S = 2.0
_STEP_SIGMAS = 20


class Odometer:
    """Adds up straight steps. Summing fix to fix would count the receiver's noise as travel.

    A step is long enough to swamp that noise, and short enough to cut few corners: between `least_m` and `most_m`.
    """

    def __init__(self, least_m: float, most_m: float, distance_m: float = 0.0) -> None:
        self.angle_rad: float | None = None  # of the latest step
        self.speed_mps = 0.0
        self._least_m, self._most_m = least_m, most_m
        self._stepped_m, self._partial_m = distance_m, 0.0
        self._anchor: tuple[float, float] | None = None
        self._recent: deque[tuple[float, float, float, float]] = deque(maxlen=256)  # time, x, y, distance

    @property
    def distance_m(self) -> float:
        return self._stepped_m + self._partial_m

    def zero(self) -> None:
        self._stepped_m, self._partial_m, self._anchor = 0.0, 0.0, None
        self._recent.clear()

    def advance(self, at_s: float, x_m: float, y_m: float, sigma_m: float) -> None:
        if self._recent:
            before_s, *before, _ = self._recent[-1]
            if math.dist((x_m, y_m), before) > MAX_SPEED_MPS * max(at_s - before_s, 1.0):
                self._stepped_m, self._anchor = self.distance_m, None
        self._anchor = self._anchor or (x_m, y_m)
        east_m, north_m = x_m - self._anchor[0], y_m - self._anchor[1]
        self._partial_m = math.hypot(east_m, north_m)
        if self._partial_m >= max(self._least_m, min(_STEP_SIGMAS * sigma_m, self._most_m)):
            self._stepped_m, self._partial_m, self._anchor = self.distance_m, 0.0, (x_m, y_m)
            self.angle_rad = math.atan2(north_m, east_m)

        self._recent.append((at_s, x_m, y_m, self.distance_m))
        while len(self._recent) > 2 and at_s - self._recent[1][0] >= _SPEED_WINDOW_S:
            self._recent.popleft()
        first_s, _, _, first_m = self._recent[0]
        if at_s > first_s:
            self.speed_mps = min(max(self.distance_m - first_m, 0) / (at_s - first_s), MAX_SPEED_MPS)
