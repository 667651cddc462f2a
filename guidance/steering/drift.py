"""Current, wind or side slip, learnt from the cross-track error: a vector, in fractions of the vehicle's speed."""

import math

_GAIN = 0.15  # a quarter would be critically damped
_MOST = 0.6
_MEMORY = 4  # of the distances over which an error dies away


class Drift:
    """It needs no compass, and stays near zero under an autopilot that already steers a course over the ground."""

    def __init__(self) -> None:
        self._now = self._mean = 0j

    @property
    def steady(self) -> float:
        """Its size, averaged over some way, because the estimate swings in every turn."""
        return abs(self._mean)

    def learn(self, east_m: float, north_m: float, moved_m: float, close_in_m: float) -> None:
        """From the vehicle's offset from its route, which steering alone would close over `close_in_m`."""
        share = min(moved_m / close_in_m, 1)
        self._now += _GAIN * share * complex(east_m, north_m) / close_in_m
        self._now *= _MOST / max(abs(self._now), _MOST)
        self._mean += share / _MEMORY * (self._now - self._mean)

    def crab_rad(self, course_rad: float) -> float:
        """How far to the left of a course to point, so as to make it good."""
        return math.asin(self._now.real * math.sin(course_rad) - self._now.imag * math.cos(course_rad))
