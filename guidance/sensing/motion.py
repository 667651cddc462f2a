"""Where the vehicle is, which way it is going and how far it has come, as best the fixes tell."""

import math
from typing import NamedTuple

from drivers.nmea import Fix
from guidance.sensing.odometer import Odometer
from guidance.sensing.position_filter import PositionFilter
from guidance.site.frame import Frame


class Position(NamedTuple):
    fix: Fix
    at_s: float
    x_m: float
    y_m: float


class Motion:
    def __init__(
        self,
        frame: Frame,
        position_filter: PositionFilter,
        odometer: Odometer,
        slow_mps: float,
        heading_deg: float | None,
    ) -> None:
        """Below `slow_mps` a course means nothing. `heading_deg` serves until a direction is seen."""
        self.position_filter, self.odometer = position_filter, odometer
        self.x_m = self.y_m = self.angle_rad = math.nan
        self.sigma_m = self._at_s = 0.0
        self._frame, self._slow_mps, self._first_heading_deg = frame, slow_mps, heading_deg

    def pointing_rad(self, fix: Fix) -> float:
        """Which way the vehicle's body points. In a current that is not the way it goes, and only a compass tells."""
        return self.angle_rad if fix.heading_deg is None else self._frame.angle_rad(fix.lon, fix.lat, fix.heading_deg)

    def reach_m(self, at_s: float) -> float:
        """How far the vehicle may have got since its last trusted position."""
        return 1.5 * self.odometer.speed_mps * (at_s - self._at_s)

    def advance(self, position: Position) -> None:
        """The direction is the course while under way; else the compass, or failing that the last one known."""
        fix, position_filter, self._at_s = position.fix, self.position_filter, position.at_s
        position_filter.advance(fix.utc_time_of_day_s, complex(position.x_m, position.y_m))
        self.x_m, self.y_m = position_filter.place.real, position_filter.place.imag
        self.sigma_m = max(fix.sigma_m or 0.0, position_filter.scatter_m)
        wander_m = fix.sigma_m or (0.02 if fix.quality == "rtk-fixed" else 1.0)
        self.odometer.advance(position.at_s, self.x_m, self.y_m, wander_m, position_filter.error_m)

        has_course = fix.course_deg is not None and (fix.speed_mps or 0) > self._slow_mps
        heading_deg = fix.course_deg if has_course else fix.heading_deg
        is_moving = abs(position_filter.velocity) > self._slow_mps + 3 * position_filter.velocity_error_mps
        if heading_deg is None and fix.speed_mps is None and is_moving and self.odometer.has_stepped:
            self.angle_rad = math.atan2(position_filter.velocity.imag, position_filter.velocity.real)
            return
        if heading_deg is None and math.isnan(self.angle_rad):
            heading_deg = self._first_heading_deg
        if heading_deg is not None:
            self.angle_rad = self._frame.angle_rad(fix.lon, fix.lat, heading_deg)
