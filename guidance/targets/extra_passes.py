"""Where a short extra pass would fix a target."""

import math

import numpy as np

from guidance.targets.target import Target
from guidance.util.arrays import Floats

_BESIDE_SLANTS = 0.6
_LEAST_BESIDE_M = 1.0
_HALF_LENGTH_SLANTS = 3.0
_LEAST_HALF_LENGTH_M = 4.0


def extra_pass(target: Target, arm_m: float) -> Floats:
    """The two ends of a line that crosses the target's track at a right angle, beside the target.

    One pass fixes an object's place along the track, but not its side. So this line passes it on either side, and
    never runs over it. `arm_m` is how far the sensor may trail or lead the vehicle.
    """
    along = np.array([math.cos(target.track_rad), math.sin(target.track_rad)])
    across = np.array([-along[1], along[0]])
    middle = target.point + max(_BESIDE_SLANTS * target.slant_m, _LEAST_BESIDE_M) * along
    half_m = max(_HALF_LENGTH_SLANTS * target.slant_m, _LEAST_HALF_LENGTH_M) + arm_m
    return np.array([middle - half_m * across, middle + half_m * across])
