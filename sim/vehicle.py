"""A vehicle that turns no tighter than its radius, steers imperfectly and is carried by a current."""

import math

import numpy as np

from guidance.planning.route import Pose

_ERROR_MEMORY_S = 3.0


class Vehicle:
    """Told nothing, it stands still. With no first direction, it is set down facing the first one that it is given."""

    def __init__(
        self,
        start: Pose,
        speed_mps: float,
        turn_radius_m: float,
        steering_error_rad: float,
        drift_mps: tuple[float, float],
        rng: np.random.Generator,
    ) -> None:
        self.pose = start
        self.velocity_mps = (0.0, 0.0)  # over the ground
        self.distance_m = 0.0
        self._speed_mps, self._radius_m, self._drift_mps = speed_mps, turn_radius_m, drift_mps
        self._sigma_rad, self._error_rad, self._rng = steering_error_rad, 0.0, rng

    def advance(self, wanted_rad: float | None, step_s: float) -> None:
        if wanted_rad is None:
            self.velocity_mps = (0.0, 0.0)
            return
        kept = math.exp(-step_s / _ERROR_MEMORY_S)
        self._error_rad = kept * self._error_rad + self._sigma_rad * math.sqrt(1 - kept**2) * self._rng.normal()
        x_m, y_m, angle_rad = self.pose if self.pose.is_directed else self.pose._replace(angle_rad=wanted_rad)
        step_m = self._speed_mps * step_s
        turn_rad = math.remainder(wanted_rad + self._error_rad - angle_rad, 2 * math.pi)
        arc_m = min(abs(turn_rad) * self._radius_m, step_m)  # at full lock until it points the right way
        if self._radius_m:
            turn_rad = math.copysign(arc_m / self._radius_m, turn_rad)
        turned = Pose(x_m, y_m, angle_rad + turn_rad / 2).ahead(2 * self._radius_m * math.sin(abs(turn_rad) / 2))
        moved = turned._replace(angle_rad=angle_rad + turn_rad).ahead(step_m - arc_m)
        east_mps, north_mps = self._drift_mps
        self.pose = Pose(moved.x_m + east_mps * step_s, moved.y_m + north_mps * step_s, moved.angle_rad)
        self.velocity_mps = (
            self._speed_mps * math.cos(moved.angle_rad) + east_mps,
            self._speed_mps * math.sin(moved.angle_rad) + north_mps,
        )
        self.distance_m += math.dist(self.pose[:2], (x_m, y_m))
