"""Tell a vehicle that backs from one that has turned round."""

import math
from dataclasses import dataclass

from guidance.sensing.state import Stateful

# The angle between where a vehicle points and where it goes, beyond which it has begun to reverse. A current that it
# can stem sets it less than a right angle off, and it goes on reversing down to that.
_BY_COMPASS_RAD = math.radians(120)
_BY_TRACK_RAD = math.radians(150)
_STILL_REVERSING_RAD = math.radians(90)

_LEAST_RUN_M = 2.0  # forwards, before the track shows which way the vehicle points
# A longer way backwards is ordinary travel: by a drone that keeps its yaw, or after a turn on the spot.
_LONGEST_BY_COMPASS_M = 30.0
_LONGEST_BY_TRACK_M = 15.0


@dataclass
class _State:
    is_reversing: bool = False
    place: complex | None = None  # where the vehicle was last seen to move
    pointing_rad: float | None = None  # there
    forwards_m: float = 0.0  # since it last went backwards
    backwards_m: float = 0.0  # since it last went forwards


class ReversingDetector(Stateful[_State]):
    """A vehicle reverses if it moves against its compass, or if its track doubles back with no room for a turn."""

    def __init__(self, turn_radius_m: float) -> None:
        """With a `turn_radius_m` of 0, only a compass tells."""
        self._turn_radius_m = turn_radius_m
        self._state = _State()

    @property
    def is_reversing(self) -> bool:
        """Whether the vehicle last moved backwards."""
        return self._state.is_reversing

    def add(self, place: complex, travel_rad: float, compass_rad: float | None) -> None:
        """Add a place at which the vehicle is under way, its direction of travel, and its compass if it has one."""
        state = self._state
        moved_m = 0.0 if state.place is None else abs(place - state.place)
        if compass_rad is None:
            is_backwards = self._has_doubled_back(travel_rad, moved_m)
            longest_m = _LONGEST_BY_TRACK_M
        else:
            is_backwards = self._is_against(travel_rad, compass_rad, _BY_COMPASS_RAD)
            longest_m = _LONGEST_BY_COMPASS_M
        state.forwards_m = 0.0 if is_backwards else state.forwards_m + moved_m
        state.backwards_m = state.backwards_m + moved_m if is_backwards else 0.0
        state.is_reversing = is_backwards and state.backwards_m <= longest_m
        state.place = place
        state.pointing_rad = travel_rad + math.pi if state.is_reversing else travel_rad

    def _has_doubled_back(self, travel_rad: float, moved_m: float) -> bool:
        state = self._state
        if state.pointing_rad is None or moved_m >= self._turn_radius_m:
            return False
        is_known = state.is_reversing or state.forwards_m >= _LEAST_RUN_M
        return is_known and self._is_against(travel_rad, state.pointing_rad, _BY_TRACK_RAD)

    def _is_against(self, travel_rad: float, pointing_rad: float, begins_rad: float) -> bool:
        limit_rad = _STILL_REVERSING_RAD if self._state.is_reversing else begins_rad
        return abs(math.remainder(travel_rad - pointing_rad, math.tau)) > limit_rad
