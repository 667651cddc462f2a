"""Where the vehicle is, which way it is going and how far it has come, as best the fixes tell."""

import cmath
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from drivers.nmea import Fix
from guidance.sensing.odometer import Milestone, Odometer
from guidance.sensing.position_filter import PositionFilter
from guidance.sensing.reversing import ReversingDetector
from guidance.sensing.state import FloatOrNan, Restorable, Stateful
from guidance.site.frame import Frame

# The error of a receiver that reports none.
_RTK_WANDER_M = 0.02
_OTHER_WANDER_M = 1.0
_MOVING_SIGMAS = 3  # of the filtered velocity, before its direction is believed
_UNSEEN_TURN_M = 1.0  # a vehicle that has moved further than this unseen may have turned


class Position(NamedTuple):
    """A fix, when it was made, and its unsmoothed place in the site's frame."""

    fix: Fix
    at_s: float  # on the monotonic clock: its arrival, less any more delay than the promptest fixes have
    x_m: float
    y_m: float
    receiver_s: float = 0.0  # on the receiver's clock, with its steps and midnights taken out


@dataclass
class _State:
    first_heading_deg: float | None  # saved, because only a survey's first run has one
    receiver_s: float = 0.0
    x_m: FloatOrNan = math.nan
    y_m: FloatOrNan = math.nan
    angle_rad: FloatOrNan = math.nan
    sigma_m: float = 0.0
    is_track_lost: bool = False  # until the next position
    is_angle_stale: bool = False  # the vehicle has moved unseen since `angle_rad` was measured


class Motion(Stateful[_State]):
    """The vehicle's smoothed position, its direction and its odometer, kept up from trusted fixes."""

    def __init__(
        self,
        frame: Frame,
        position_filter: PositionFilter,
        odometer: Odometer,
        reversing: ReversingDetector,
        slow_mps: float,
        heading_deg: float | None,
    ) -> None:
        """Below `slow_mps` a course over ground means nothing. `heading_deg` serves until a direction is seen."""
        self.position_filter = position_filter
        self.odometer = odometer
        self._reversing = reversing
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
        """The direction of travel, anticlockwise from +x; NaN until one is known. Reversing does not turn it."""
        return self._state.angle_rad

    @property
    def is_reversing(self) -> bool:
        """Whether the vehicle last moved backwards."""
        return self._reversing.is_reversing

    @property
    def receiver_s(self) -> float:
        """The time of the latest trusted fix, on the receiver's clock."""
        return self._state.receiver_s

    @property
    def sigma_m(self) -> float:
        """The position's error: what the receiver reports, or the scatter of its fixes if that is more."""
        return self._state.sigma_m

    def pointing_rad(self, fix: Fix) -> float:
        """Which way the vehicle points. In a current that is not the way it goes, and only a compass tells.

        It is NaN if it is not known, as after a gap until the vehicle is seen to move.
        """
        if fix.heading_deg is None:
            return math.nan if self._state.is_angle_stale else self._state.angle_rad
        return self._frame.angle_rad(fix.lon, fix.lat, fix.heading_deg)

    def lose_track(self) -> None:
        """Note that the vehicle may have moved unseen since the last position."""
        self._state.is_track_lost = True

    def go_back(self, milestone: Milestone) -> None:
        """Forget the positions since a milestone, which were wrong."""
        self.odometer.go_back(milestone)
        self.position_filter.restart()

    def shift(self, offset: complex) -> None:
        """Go on with an antenna that is `offset`, x + iy, from the last."""
        self.odometer.shift(offset)
        self.position_filter.shift(offset)

    def advance(self, position: Position) -> None:
        """Update the position, the distance and the direction from a trusted fix."""
        state = self._state
        fix = position.fix
        moved_m = math.hypot(position.x_m - state.x_m, position.y_m - state.y_m)
        has_moved_unseen = state.is_track_lost and moved_m > _UNSEEN_TURN_M
        state.is_track_lost = False
        position_filter = self.position_filter
        position_filter.advance(position.receiver_s, complex(position.x_m, position.y_m))
        place = position_filter.place
        state.receiver_s = position.receiver_s
        state.x_m, state.y_m = place.real, place.imag
        state.sigma_m = max(fix.sigma_m or 0.0, position_filter.scatter_m)
        usual_wander_m = _RTK_WANDER_M if fix.quality == "rtk-fixed" else _OTHER_WANDER_M
        wander_m = fix.sigma_m or usual_wander_m
        reversing = self._reversing
        was_reversing = reversing.is_reversing
        state.angle_rad = self._direction_rad(fix)
        if has_moved_unseen and self._course_rad(fix) is None:  # the filter has only the straight way across the gap
            state.is_angle_stale = True
        if reversing.is_reversing != was_reversing:
            self.odometer.end_step()
        self.odometer.advance(position.at_s, state.x_m, state.y_m, wander_m, position_filter.error_m)

    def _direction_rad(self, fix: Fix) -> float:
        """The direction of travel, or while reversing the way that the vehicle points, from the best source.

        In order: the receiver's course while under way, the compass, the filtered velocity if the receiver reports no
        speed, the last direction known, and the heading that the survey file gives for the start.
        """
        state = self._state
        compass_rad = None if fix.heading_deg is None else self._frame.angle_rad(fix.lon, fix.lat, fix.heading_deg)
        course_rad = self._course_rad(fix)
        travel_rad = self._filtered_course_rad(fix) if course_rad is None else course_rad
        if travel_rad is not None or compass_rad is not None:
            state.is_angle_stale = False
        if travel_rad is not None:
            self._reversing.add(self.position_filter.place, travel_rad, compass_rad)
        is_reversing = self._reversing.is_reversing
        if compass_rad is not None and (course_rad is None or is_reversing):
            return compass_rad
        if travel_rad is not None:
            return math.remainder(travel_rad + math.pi, math.tau) if is_reversing else travel_rad
        if math.isnan(state.angle_rad) and state.first_heading_deg is not None:
            return self._frame.angle_rad(fix.lon, fix.lat, state.first_heading_deg)
        return state.angle_rad

    def _course_rad(self, fix: Fix) -> float | None:
        """The receiver's course; None unless the vehicle is under way."""
        if fix.course_deg is None or (fix.speed_mps or 0) <= self._slow_mps:
            return None
        return self._frame.angle_rad(fix.lon, fix.lat, fix.course_deg)

    def _filtered_course_rad(self, fix: Fix) -> float | None:
        """The direction in which the positions move, for a receiver that reports no speed; None if it may be noise."""
        velocity = self.position_filter.velocity
        is_moving = abs(velocity) > self._slow_mps + _MOVING_SIGMAS * self.position_filter.velocity_error_mps
        return cmath.phase(velocity) if fix.speed_mps is None and is_moving and self.odometer.has_stepped else None

    def _parts(self) -> Mapping[str, Restorable]:
        return {"position_filter": self.position_filter, "odometer": self.odometer, "reversing": self._reversing}
