"""Where the vehicle is, which way it is going and how far it has come, as best the fixes tell."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from drivers.nmea import Fix
from guidance.sensing.odometer import Odometer
from guidance.sensing.position_filter import PositionFilter
from guidance.sensing.state import FloatOrNan, Restorable, Stateful
from guidance.site.frame import Frame

# The error of a receiver that reports none.
_RTK_WANDER_M = 0.02
_OTHER_WANDER_M = 1.0
_TOP_SPEED_RATIO = 1.5  # to the last speed measured
_MOVING_SIGMAS = 3  # of the filtered velocity, before its direction is believed


class Position(NamedTuple):
    """A fix, the monotonic time at which it arrived, and its unsmoothed place in the site's frame."""

    fix: Fix
    at_s: float
    x_m: float
    y_m: float


@dataclass
class _State:
    first_heading_deg: float | None  # saved, because only a survey's first run has one
    at_s: float = 0.0
    x_m: FloatOrNan = math.nan
    y_m: FloatOrNan = math.nan
    angle_rad: FloatOrNan = math.nan
    sigma_m: float = 0.0


class Motion(Stateful[_State]):
    """The vehicle's smoothed position, its direction and its odometer, kept up from trusted fixes."""

    def __init__(
        self,
        frame: Frame,
        position_filter: PositionFilter,
        odometer: Odometer,
        slow_mps: float,
        heading_deg: float | None,
    ) -> None:
        """Below `slow_mps` a course over ground means nothing. `heading_deg` serves until a direction is seen."""
        self.position_filter = position_filter
        self.odometer = odometer
        self._frame = frame
        self._slow_mps = slow_mps
        self._state = _State(heading_deg)

    @property
    def x_m(self) -> float:
        """The smoothed position's x in the site's frame; NaN before the first fix."""
        return self._state.x_m

    @property
    def y_m(self) -> float:
        """The smoothed position's y in the site's frame; NaN before the first fix."""
        return self._state.y_m

    @property
    def angle_rad(self) -> float:
        """The direction of travel, anticlockwise from +x; NaN until one is known."""
        return self._state.angle_rad

    @property
    def sigma_m(self) -> float:
        """The position's error: what the receiver reports, or the scatter of its fixes if that is more."""
        return self._state.sigma_m

    def pointing_rad(self, fix: Fix) -> float:
        """Which way the vehicle points. In a current that is not the way it goes, and only a compass tells."""
        if fix.heading_deg is None:
            return self._state.angle_rad
        return self._frame.angle_rad(fix.lon, fix.lat, fix.heading_deg)

    def could_have_driven_to(self, position: Position) -> bool:
        """Whether the vehicle can have got to a position from its last trusted one."""
        state = self._state
        apart_m = abs(complex(position.x_m - state.x_m, position.y_m - state.y_m))
        return apart_m <= _TOP_SPEED_RATIO * self.odometer.speed_mps * (position.at_s - state.at_s)

    def advance(self, position: Position) -> None:
        """Update the position, the distance and the direction from a trusted fix."""
        state = self._state
        fix = position.fix
        position_filter = self.position_filter
        position_filter.advance(fix.utc_time_of_day_s, complex(position.x_m, position.y_m))
        place = position_filter.place
        state.at_s = position.at_s
        state.x_m, state.y_m = place.real, place.imag
        state.sigma_m = max(fix.sigma_m or 0.0, position_filter.scatter_m)
        usual_wander_m = _RTK_WANDER_M if fix.quality == "rtk-fixed" else _OTHER_WANDER_M
        wander_m = fix.sigma_m or usual_wander_m
        self.odometer.advance(position.at_s, state.x_m, state.y_m, wander_m, position_filter.error_m)
        state.angle_rad = self._direction_rad(fix)

    def _direction_rad(self, fix: Fix) -> float:
        """The direction of travel, from the best source that there is.

        In order: the receiver's course while under way, the compass, the filtered velocity if the receiver reports no
        speed, the last direction known, and the heading that the survey file gives for the start.
        """
        state = self._state
        if fix.course_deg is not None and (fix.speed_mps or 0) > self._slow_mps:
            return self._frame.angle_rad(fix.lon, fix.lat, fix.course_deg)
        if fix.heading_deg is not None:
            return self._frame.angle_rad(fix.lon, fix.lat, fix.heading_deg)
        velocity = self.position_filter.velocity
        is_moving = abs(velocity) > self._slow_mps + _MOVING_SIGMAS * self.position_filter.velocity_error_mps
        if fix.speed_mps is None and is_moving and self.odometer.has_stepped:
            return math.atan2(velocity.imag, velocity.real)
        if math.isnan(state.angle_rad) and state.first_heading_deg is not None:
            return self._frame.angle_rad(fix.lon, fix.lat, state.first_heading_deg)
        return state.angle_rad

    def _parts(self) -> Mapping[str, Restorable]:
        return {"position_filter": self.position_filter, "odometer": self.odometer}
