"""A simulated vehicle that turns no tighter than its radius, steers imperfectly and is carried by a current."""

import math

import numpy as np

from guidance.planning.route import Pose

_ERROR_CORRELATION_S = 3.0  # the time constant of the steering error
_REVERSING_SHARE = 0.5  # of the usual speed


class Vehicle:
    """A vehicle that drives at a constant speed towards the direction that it is given, or stands still.

    If its start has no direction, it is set down facing the first one that it is given.
    """

    def __init__(
        self,
        start: Pose,
        speed_mps: float,
        turn_radius_m: float,
        steering_error_rad: float,
        drift_mps: tuple[float, float],
        rng: np.random.Generator,
    ) -> None:
        """`steering_error_rad` is a standard deviation. `drift_mps` is the current's velocity along x and y."""
        self.pose = start
        self.velocity_mps = (0.0, 0.0)  # over the ground
        self.distance_m = 0.0
        self._speed_mps = speed_mps
        self._turn_radius_m = turn_radius_m
        self._drift_mps = drift_mps
        self._error_sigma_rad = steering_error_rad
        self._error_rad = 0.0
        self._rng = rng

    def advance(self, wanted_rad: float | None, step_s: float) -> None:
        """Drive for `step_s` towards a direction in the frame. With None, stand still, even in a current."""
        if wanted_rad is None:
            self.velocity_mps = (0.0, 0.0)
            return
        self._advance_error(step_s)
        before = self.pose if self.pose.is_directed else self.pose._replace(angle_rad=wanted_rad)
        x_m, y_m, angle_rad = self._steered(before, wanted_rad + self._error_rad, self._speed_mps * step_s)
        east_mps, north_mps = self._drift_mps
        self.pose = Pose(x_m + east_mps * step_s, y_m + north_mps * step_s, angle_rad)
        self.velocity_mps = (
            self._speed_mps * math.cos(angle_rad) + east_mps,
            self._speed_mps * math.sin(angle_rad) + north_mps,
        )
        self.distance_m += math.dist(self.pose[:2], before[:2])

    def reverse(self, step_s: float) -> None:
        """Back straight for `step_s`, slowly. A vehicle that has no direction yet stands still."""
        if not self.pose.is_directed:
            self.velocity_mps = (0.0, 0.0)
            return
        x_m, y_m, angle_rad = self.pose
        drift_east_mps, drift_north_mps = self._drift_mps
        east_mps = drift_east_mps - _REVERSING_SHARE * self._speed_mps * math.cos(angle_rad)
        north_mps = drift_north_mps - _REVERSING_SHARE * self._speed_mps * math.sin(angle_rad)
        self.pose = Pose(x_m + east_mps * step_s, y_m + north_mps * step_s, angle_rad)
        self.velocity_mps = (east_mps, north_mps)
        self.distance_m += math.hypot(east_mps, north_mps) * step_s

    def _advance_error(self, step_s: float) -> None:
        """Step the steering error, which is a first-order Gauss-Markov process."""
        decay = math.exp(-step_s / _ERROR_CORRELATION_S)
        innovation_rad = self._error_sigma_rad * math.sqrt(1 - decay**2) * self._rng.normal()
        self._error_rad = decay * self._error_rad + innovation_rad

    def _steered(self, pose: Pose, towards_rad: float, step_m: float) -> Pose:
        """Return the pose after `step_m` with no current: at full lock until it points the right way, then straight."""
        radius_m = self._turn_radius_m
        turn_rad = math.remainder(towards_rad - pose.angle_rad, 2 * math.pi)
        arc_m = min(abs(turn_rad) * radius_m, step_m)
        if radius_m:
            turn_rad = math.copysign(arc_m / radius_m, turn_rad)
        chord_m = 2 * radius_m * math.sin(abs(turn_rad) / 2)
        arc_end = Pose(pose.x_m, pose.y_m, pose.angle_rad + turn_rad / 2).ahead(chord_m)
        return arc_end._replace(angle_rad=pose.angle_rad + turn_rad).ahead(step_m - arc_m)
