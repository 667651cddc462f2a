"""What steering needs to know of the vehicle."""

import math
from typing import NamedTuple, Self

from guidance.planning.route import Pose
from guidance.sensing.estimate import NavigationEstimate


class VehicleState(NamedTuple):
    """The vehicle at one trusted fix."""

    at_s: float
    pose: Pose
    distance_m: float  # driven in the whole survey
    speed_mps: float
    epoch_s: float  # the time between fixes
    sigma_m: float  # the standard error of the position
    is_settled: bool = True  # False for the first fixes of a run, which nothing has borne out yet
    course_rad: float = math.nan  # the direction of travel, which even a walker has
    reported_mps: float | None = None  # the speed by the receiver, if it gives one. `speed_mps` is a running mean
    receiver_s: float = 0.0  # the fix's time on the receiver's clock, which goes with `reported_mps`

    @classmethod
    def of(cls, estimate: NavigationEstimate, turn_radius_m: float) -> Self:
        """The state at a trusted estimate. A walker turns on the spot, so its pose has no direction."""
        pose = Pose(estimate.x_m, estimate.y_m, estimate.angle_rad if turn_radius_m else math.nan)
        position = estimate.position
        motion = estimate.distance_m, estimate.speed_mps, estimate.epoch_s, estimate.sigma_m
        return cls(position.at_s, pose, *motion, True, estimate.angle_rad, position.fix.speed_mps, position.receiver_s)

    @property
    def latest_mps(self) -> float:
        """The speed with the least lag."""
        return self.speed_mps if self.reported_mps is None else self.reported_mps

    @property
    def stride_m(self) -> float:
        """The distance from one fix to the next."""
        return self.speed_mps * self.epoch_s
