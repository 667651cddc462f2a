"""One entry of a dig list."""

import math
from collections.abc import Iterable
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from guidance.targets.dipole import Dipole
from guidance.util.arrays import Floats

GOOD_FIT = 0.8
LEAST_FIT = 0.5  # a dipole that fits worse says nothing of the object's place or size
NEXT_OBJECT = 100_000  # is added to a pick's number for each further object that is found in its anomaly

# The moment of a kilogram of steel: from a shell that lies across the main field, to scrap with a strong remanence.
_LEAST_AM2_PER_KG = 0.015
_MOST_AM2_PER_KG = 0.8


class Status(StrEnum):
    """How far a target's place and depth can be trusted. These values are written and published."""

    FIXED = "fixed"
    ONE_PASS = "one pass"  # its side of the track and its depth are not fixed
    POORLY_FIXED = "poorly fixed"  # by its own uncertainty
    POOR_FIT = "poor fit"  # one dipole does not describe the anomaly


class Target(NamedTuple):
    """An anomaly's source, as a dipole. It is not an identified item."""

    number: int
    x_m: float
    y_m: float
    up_m: float  # on the scale of the points of a `Window`
    below_sensor_m: float
    height_m: float  # of the sensor there; NaN if it is not known
    moment_x_am2: float
    moment_y_am2: float
    moment_up_am2: float
    position_error_m: float  # the radius that holds the object with a chance of 90%
    depth_error_m: float  # likewise
    fit: float  # the share of the squared anomaly that the dipole explains
    peak_nt: float  # the greatest size of its own anomaly, on the track
    slant_m: float  # to the nearest reading
    track_rad: float  # the direction of the track there
    status: Status

    @property
    def pick(self) -> int:
        """The number of the pick that it was found at."""
        return self.number % NEXT_OBJECT

    @property
    def point(self) -> Floats:
        """Its x and y."""
        return np.array([self.x_m, self.y_m])

    @property
    def moment_vector_am2(self) -> Floats:
        """Its moment, as x, y and up."""
        return np.array([self.moment_x_am2, self.moment_y_am2, self.moment_up_am2])

    @property
    def dipole(self) -> Dipole:
        """Its place and its moment, as a fit takes them."""
        return Dipole(np.array([self.x_m, self.y_m, self.up_m]), self.moment_vector_am2)

    @property
    def moment_am2(self) -> float:
        """The size of its moment."""
        return math.hypot(self.moment_x_am2, self.moment_y_am2, self.moment_up_am2)

    @property
    def depth_m(self) -> float | None:
        """Of its centre, below the ground; None if the sensor's height is not known."""
        return None if math.isnan(self.height_m) else max(self.below_sensor_m - self.height_m, 0.0)

    @property
    def mass_range_kg(self) -> tuple[float, float]:
        """The least and the most steel that would have this moment."""
        return self.moment_am2 / _MOST_AM2_PER_KG, self.moment_am2 / _LEAST_AM2_PER_KG

    @property
    def needs_pass(self) -> bool:
        """Whether another pass would fix it better."""
        return self.status is not Status.FIXED and self.fit >= LEAST_FIT


def ranked(targets: Iterable[Target]) -> list[Target]:
    """The largest moment first. Those whose fit gives no moment to go by come last, the strongest anomaly first."""

    def order(target: Target) -> tuple[bool, float, int]:
        is_unfitted = target.fit < LEAST_FIT
        return is_unfitted, -(target.peak_nt if is_unfitted else target.moment_am2), target.number

    return sorted(targets, key=order)


def points_of(targets: Iterable[Target]) -> Floats:
    """Rows of x and y."""
    return np.reshape([(target.x_m, target.y_m) for target in targets], (-1, 2))
