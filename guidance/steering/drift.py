"""Estimate current, wind or side slip from the cross-track error."""

import math

_GAIN = 0.15  # a quarter would be critically damped
_MOST_DRIFT = 0.6  # of the speed
_AVERAGING = 4  # the length of the running mean, in distances over which an error dies away


class DriftEstimator:
    """The integral term of the steering: a vector, east + i north, as a fraction of the vehicle's speed.

    It needs no compass, and stays near zero under an autopilot that already steers a course over the ground.
    """

    def __init__(self) -> None:
        self._drift = 0j
        self._mean_drift = 0j

    @property
    def steady(self) -> float:
        """The size of the drift, averaged over some way, because the estimate swings in every turn."""
        return abs(self._mean_drift)

    def update(self, east_m: float, north_m: float, moved_m: float, close_in_m: float) -> None:
        """Integrate the vehicle's offset from its route, which steering alone would close over `close_in_m`."""
        share = min(moved_m / close_in_m, 1)
        self._drift += _GAIN * share * complex(east_m, north_m) / close_in_m
        self._drift *= _MOST_DRIFT / max(abs(self._drift), _MOST_DRIFT)
        self._mean_drift += share / _AVERAGING * (self._drift - self._mean_drift)

    def crab_rad(self, course_rad: float) -> float:
        """How far to the left of a course to point, so as to make that course good."""
        return math.asin(self._drift.real * math.sin(course_rad) - self._drift.imag * math.cos(course_rad))
