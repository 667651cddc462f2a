"""Smooth a receiver's positions as much as their scatter calls for, and no more."""

import math
from dataclasses import dataclass, field
from typing import Annotated

from guidance.sensing.state import FloatOrNan, MaxLength, Stateful

_DAY_S = 86_400
_SCATTER_FIXES = 60  # the scatter is a running mean over about so many
_LONGEST_EPOCH_S = 10.0
_EPOCH_TOLERANCE_DIVISOR = 10  # two intervals are even if they differ by less than one part in this
# The filter starts again at an innovation of so many scatters, plus the agility, plus so many times a fix's travel.
_LEAP_SCATTERS = 10
_LEAP_TRAVELS = 2
_SPEED_SIGMAS = 3  # so much of the filtered speed may be noise
# These keep the tracking index finite for clean positions.
_LEAST_SCATTER_M = 1e-9
_MAX_TRACKING_INDEX = 1e6


@dataclass
class _State:
    place: complex = 0j
    velocity: complex = 0j
    scatter_m: float = 0.0
    error_m: float = 0.0
    velocity_error_mps: float = 0.0
    utc_time_of_day_s: FloatOrNan = math.nan  # of the last fix
    epoch_s: FloatOrNan = math.nan  # between the last two
    recent: Annotated[list[complex], MaxLength(3)] = field(default_factory=list)  # evenly spaced in time
    mean_product_m2: float = 0.0  # of successive second differences
    products: int = 0  # how many that is the mean of


class PositionFilter(Stateful[_State]):
    """An alpha-beta filter whose gains follow the measured scatter. Clean positions pass through unchanged.

    White noise makes each second difference of position oppose the one before, by four variances an axis, while a
    turn makes them agree. So their mean product measures the noise, and never takes a manoeuvre for it. A receiver's
    slow wander cannot be told from motion, and is not removed. Places and velocities are complex: x + iy.
    """

    def __init__(self, speed_mps: float, agility_m: float) -> None:
        """`speed_mps` is the vehicle's usual speed, and `agility_m` the radius of its tightest turn."""
        self._speed_mps = speed_mps
        self._agility_m = agility_m
        self._state = _State()

    @property
    def place(self) -> complex:
        """The smoothed position, in metres."""
        return self._state.place

    @property
    def velocity(self) -> complex:
        """The smoothed velocity, in metres a second."""
        return self._state.velocity

    @property
    def scatter_m(self) -> float:
        """The standard deviation of the noise in the receiver's positions, on each axis."""
        return self._state.scatter_m

    @property
    def error_m(self) -> float:
        """The error that the scatter leaves in `place`."""
        return self._state.error_m

    @property
    def velocity_error_mps(self) -> float:
        """The error that the scatter leaves in `velocity`."""
        return self._state.velocity_error_mps

    def restart(self) -> None:
        """Start again from the next position, however near it is."""
        self._state.utc_time_of_day_s = math.nan

    def shift(self, offset: complex) -> None:
        """Go on with an antenna that is `offset` from the last."""
        self._state.place += offset
        self._state.recent = [place + offset for place in self._state.recent]

    def advance(self, utc_time_of_day_s: float, measured: complex) -> None:
        """Add a measured position. After a long gap or a leap, the filter starts again from it."""
        state = self._state
        step_s = (utc_time_of_day_s - state.utc_time_of_day_s) % _DAY_S
        is_even = abs(step_s - state.epoch_s) < step_s / _EPOCH_TOLERANCE_DIVISOR
        state.utc_time_of_day_s = utc_time_of_day_s
        state.epoch_s = step_s
        innovation = measured - state.place - state.velocity * step_s
        leap_m = _LEAP_SCATTERS * state.scatter_m + self._agility_m + _LEAP_TRAVELS * self._speed_mps * step_s
        if not 0 < step_s < _LONGEST_EPOCH_S or abs(innovation) > leap_m:
            # Two starts in a row may be a vehicle much faster than expected, so their difference is its velocity.
            is_second_start = is_even and len(state.recent) == 1
            state.velocity = (measured - state.recent[-1]) / step_s if is_second_start else 0j
            state.place = measured
            state.recent = [measured]
            return
        self._update_scatter(measured, is_even)
        alpha, beta = self._gains(step_s)
        state.place = measured - (1 - alpha) * innovation
        state.velocity += beta * innovation / step_s
        state.error_m = state.scatter_m * math.sqrt(alpha)
        state.velocity_error_mps = state.scatter_m * beta * math.sqrt(2 / alpha) / step_s

    def _update_scatter(self, measured: complex, is_even: bool) -> None:
        """For four evenly timed positions a, b, c, d: mean((a - 2b + c) . (b - 2c + d)) = -8 scatter^2."""
        state = self._state
        if not is_even:
            del state.recent[:-1]
        state.recent.append(measured)
        if len(state.recent) < 4:
            return
        a, b, c, d = state.recent
        del state.recent[0]
        product_m2 = ((a - 2 * b + c) * (b - 2 * c + d).conjugate()).real
        state.products = min(state.products + 1, _SCATTER_FIXES)
        state.mean_product_m2 += (product_m2 - state.mean_product_m2) / state.products
        state.scatter_m = math.sqrt(max(-state.mean_product_m2, 0) / 8)

    def _gains(self, step_s: float) -> tuple[float, float]:
        """Kalata's steady-state alpha and beta, for a vehicle that may be in its tightest turn.

        The tracking index is L = acceleration * step^2 / scatter, where acceleration = speed^2 / radius. With
        r = (4 + L - sqrt(8 L + L^2)) / 4, alpha = 1 - r^2 and beta = 2 (1 - r)^2, which is held to 1 at most.
        """
        state = self._state
        speed_mps = max(self._speed_mps, abs(state.velocity) - _SPEED_SIGMAS * state.velocity_error_mps)
        swerve_m = (speed_mps * step_s) ** 2 / self._agility_m
        index = min(swerve_m / max(state.scatter_m, _LEAST_SCATTER_M), _MAX_TRACKING_INDEX)
        root = (4 + index - math.sqrt(8 * index + index**2)) / 4
        return 1 - root**2, min(2 * (1 - root) ** 2, 1)
