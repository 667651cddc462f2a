"""The columns of a profile, which travels as the rows of an array."""

import numpy as np

from guidance.util.arrays import Floats

# The place; the corrected reading; the least anomaly that would be picked; the sensor's measured height;
# and 1 where a line begins or the readings step to another level.
PROFILE_COLUMNS = 6
PROFILE_X, PROFILE_Y, PROFILE_VALUE, PROFILE_THRESHOLD, PROFILE_HEIGHT, PROFILE_BEGINS = range(PROFILE_COLUMNS)

UNKNOWN_HEIGHT_M = -1.0


def no_profile() -> Floats:
    """A profile with no rows."""
    return np.empty((0, PROFILE_COLUMNS))
