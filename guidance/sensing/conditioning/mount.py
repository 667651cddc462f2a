"""Where the sensor is, given the antenna, and how much it misreads on each heading."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from guidance.sensing.state import Stateful

_GAP_LAYBACKS = 3  # a tow point further than this from the sensor has got there during a gap in the fixes


@dataclass
class _State:
    towed: complex | None = None  # where a towed sensor is


class Mount(Stateful[_State]):
    """How the sensor is carried: a rigid arm from the antenna, and then a tow cable. Places are complex: x + iy."""

    def __init__(self, forward_m: float = 0.0, starboard_m: float = 0.0, layback_m: float = 0.0) -> None:
        self._arm_m = complex(forward_m, -starboard_m)
        self._layback_m = layback_m
        self._state = _State()

    def place(self, antenna: complex, angle_rad: float) -> tuple[complex, float]:
        """Move the vehicle, and return the sensor's place and direction.

        A towed sensor is dragged along its cable, so it cuts corners; at first, and after a gap, it is straight behind.
        Until the vehicle's direction is known (NaN), the sensor is taken to be at the antenna.
        """
        if math.isnan(angle_rad):
            return antenna, angle_rad
        ahead = cmath.rect(1, angle_rad)
        tow_point = antenna + self._arm_m * ahead
        if not self._layback_m:
            return tow_point, angle_rad
        towed = self._state.towed
        if towed is None or abs(tow_point - towed) > _GAP_LAYBACKS * self._layback_m:
            towed = tow_point - self._layback_m * ahead
        cable = tow_point - towed
        if abs(cable) > self._layback_m:
            towed = tow_point - self._layback_m * cable / abs(cable)
        self._state.towed = towed
        return towed, cmath.phase(cable)


class HeadingError:
    """The smoothest periodic curve through errors measured on evenly spaced headings, clockwise from north.

    That is their Fourier series: error(h) = sum over k of Re(c_k exp(i k h)), in nT, at the heading h.
    """

    def __init__(self, errors_nt: Sequence[float], north_rad: float) -> None:
        """`north_rad` is the direction of true north in the site's frame."""
        self._north_rad = north_rad
        count = len(errors_nt)
        terms = np.fft.rfft(errors_nt) / count if count else np.empty(0)
        # Each term but the mean and the Nyquist term also stands for its conjugate.
        self._terms = [complex(term) * (2 if 0 < 2 * order < count else 1) for order, term in enumerate(terms)]

    def __call__(self, angle_rad: float) -> float:
        """How much too high the sensor reads in a direction, in nT; the mean error if the direction is NaN."""
        if not self._terms:
            return 0.0
        if math.isnan(angle_rad):
            return self._terms[0].real
        phasor = cmath.rect(1, self._north_rad - angle_rad)
        return sum((term * phasor**order).real for order, term in enumerate(self._terms))
