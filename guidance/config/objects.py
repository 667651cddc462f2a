"""The named sizes that `smallest` in [targets] takes."""

import math
from typing import NamedTuple

_SUSCEPTIBILITY = 500.0  # of steel. Above about 100 the shape alone sets the moment
_NT_PER_AMPERE_PER_M = 400 * math.pi


class NamedSize(NamedTuple):
    """A steel object, taken to be a solid prolate spheroid."""

    diameter_mm: float
    length_mm: float

    def least_moment_am2(self, field_nt: float) -> float:
        """The moment that a main field induces when the object lies across it, which is the weakest way to lie.

        m = V H chi / (1 + chi N). For aspect e and s = sqrt(e^2 - 1), the demagnetising factor along the axis is
        (e ln(e + s) / s - 1) / s^2, and N is half of what that leaves of 1.
        """
        aspect = self.length_mm / self.diameter_mm
        s = math.sqrt(aspect**2 - 1)
        along = (aspect * math.log(aspect + s) / s - 1) / s**2
        across = (1 - along) / 2
        volume_m3 = math.pi / 6 * self.diameter_mm**2 * self.length_mm * 1e-9
        return volume_m3 * field_nt / _NT_PER_AMPERE_PER_M * _SUSCEPTIBILITY / (1 + _SUSCEPTIBILITY * across)


# An ISO is an industry standard object: a length of steel pipe that is buried as a seed.
NAMED_SIZES = {
    "small-iso": NamedSize(33, 102),
    "medium-iso": NamedSize(60, 203),
    "large-iso": NamedSize(114, 305),
    "37mm": NamedSize(37, 120),
    "60mm": NamedSize(60, 240),
    "81mm": NamedSize(81, 280),
    "105mm": NamedSize(105, 400),
    "155mm": NamedSize(155, 600),
    "50kg": NamedSize(200, 770),
    "250kg": NamedSize(370, 1170),
}
