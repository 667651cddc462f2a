"""Smooth a receiver's positions as much as their scatter calls for, and no more."""

import math

_MEMORY_FIXES = 60
_LONGEST_EPOCH_S = 10.0


class PositionFilter:
    """An alpha-beta filter whose gains follow the measured scatter. Clean positions pass through unchanged.

    White noise makes each second difference of position oppose the one before, by four variances an axis, while a
    turn makes them agree. So their mean product measures the noise, and never takes a manoeuvre for it. A receiver's
    slow wander cannot be told from motion, and is not removed. Places and velocities are complex: east + i north.
    """

    def __init__(self, speed_mps: float, agility_m: float) -> None:
        self.place = self.velocity = 0j
        self.scatter_m = 0.0  # of the receiver's positions, on each axis
        self.error_m = self.velocity_error_mps = 0.0  # what that leaves in `place` and `velocity`
        self._speed_mps, self._agility_m = speed_mps, agility_m
        self._recent: list[complex] = []  # up to three positions, evenly spaced in time
        self._utc_s, self._epoch_s = math.nan, math.nan
        self._product_m2, self._products = 0.0, 0

    def advance(self, utc_time_of_day_s: float, measured: complex) -> None:
        step_s, self._utc_s = (utc_time_of_day_s - self._utc_s) % 86_400, utc_time_of_day_s
        is_regular, self._epoch_s = abs(step_s - self._epoch_s) < step_s / 10, step_s
        surprise = measured - self.place - self.velocity * step_s
        is_leap = abs(surprise) > 10 * self.scatter_m + self._agility_m + 2 * self._speed_mps * step_s
        if not 0 < step_s < _LONGEST_EPOCH_S or is_leap:
            self.velocity = (measured - self._recent[-1]) / step_s if is_regular and len(self._recent) == 1 else 0j
            self.place, self._recent = measured, [measured]
            return
        self._recent = [*(self._recent if is_regular else self._recent[-1:]), measured]
        if len(self._recent) == 4:
            a, b, c, d = self._recent
            del self._recent[0]
            self._products = min(self._products + 1, _MEMORY_FIXES)
            self._product_m2 += (
                ((a - 2 * b + c) * (b - 2 * c + d).conjugate()).real - self._product_m2
            ) / self._products
            self.scatter_m = math.sqrt(max(-self._product_m2, 0) / 8)

        # Kalata's steady-state gains, for a vehicle that may be in its tightest turn.
        swerve_m = (
            max(self._speed_mps, abs(self.velocity) - 3 * self.velocity_error_mps) * step_s
        ) ** 2 / self._agility_m
        index = min(swerve_m / max(self.scatter_m, 1e-9), 1e6)
        root = (4 + index - math.sqrt(8 * index + index**2)) / 4
        alpha, beta = 1 - root**2, min(2 * (1 - root) ** 2, 1)
        self.place = measured - (1 - alpha) * surprise
        self.velocity += beta * surprise / step_s
        self.error_m = self.scatter_m * math.sqrt(alpha)
        self.velocity_error_mps = self.scatter_m * beta * math.sqrt(2 / alpha) / step_s
