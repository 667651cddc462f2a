"""What the sensing knows of the vehicle at one fix."""

from typing import NamedTuple

from guidance.sensing.motion import Position


class NavigationEstimate(NamedTuple):
    """A fix, and the vehicle's motion as of the latest trusted fix."""

    position: Position  # as it was reported. Its age is the time since its `at_s`
    is_trusted: bool
    x_m: float  # smoothed, in the site's frame
    y_m: float
    angle_rad: (
        float  # the direction of travel, or while reversing the way that the vehicle points; NaN until one is known
    )
    speed_mps: float
    distance_m: float  # driven in the whole survey
    sigma_m: float  # the standard error of the position
    epoch_s: float  # the time between fixes
    max_age_s: float  # how old the fix may get and still be steered by
    is_reversing: bool
