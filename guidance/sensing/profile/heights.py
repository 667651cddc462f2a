"""The sensor's height above the ground, from an altimeter or an echo sounder."""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import Annotated

import numpy as np

from guidance.sensing.profile.rows import UNKNOWN_HEIGHT_M
from guidance.sensing.state import MaxLength, Stateful
from guidance.util.arrays import Floats

STALE_AFTER_S = 3.0
_KEPT_SOUNDINGS = 512  # a fix may be held for some seconds before it places readings
_KEPT_PLACES = 1024
_PLACE_STEP_M = 0.25
_SERVES_WITHIN_M = 10.0


@dataclass
class _State:
    soundings: Annotated[deque[tuple[float, float]], MaxLength(_KEPT_SOUNDINGS)] = field(  # time and height
        default_factory=lambda: deque(maxlen=_KEPT_SOUNDINGS)
    )
    places: Annotated[deque[tuple[float, float, float]], MaxLength(_KEPT_PLACES)] = field(  # x, y and height
        default_factory=lambda: deque(maxlen=_KEPT_PLACES)
    )


class HeightLog(Stateful[_State]):
    """Keeps the heights of late by place, since the sensor may pass a place later than the instrument did."""

    def __init__(self, offset_m: float) -> None:
        """The sensor is `offset_m` below the instrument."""
        self._offset_m = offset_m
        self._state = _State()

    def is_fresh(self, now_s: float) -> bool:
        """Whether the instrument has been heard of late."""
        soundings = self._state.soundings
        return bool(soundings) and now_s - soundings[-1][0] <= STALE_AFTER_S

    def add_sounding(self, at_s: float, distance_m: float) -> None:
        """Add a distance from the instrument down to the ground."""
        self._state.soundings.append((at_s, max(distance_m - self._offset_m, 0.0)))

    def add_fix(self, at_s: float, place: complex) -> None:
        """Add where the instrument was at a time. That place takes the sounding nearest in time."""
        soundings, places = self._state.soundings, self._state.places
        while len(soundings) > 1 and abs(soundings[1][0] - at_s) <= abs(soundings[0][0] - at_s):
            soundings.popleft()
        if places and math.dist(places[-1][:2], (place.real, place.imag)) < _PLACE_STEP_M:
            return
        is_known = soundings and abs(soundings[0][0] - at_s) <= STALE_AFTER_S
        places.append((place.real, place.imag, soundings[0][1] if is_known else UNKNOWN_HEIGHT_M))

    def at(self, points: Floats) -> Floats:
        """The height at each point of the recent track, or UNKNOWN_HEIGHT_M."""
        if not self._state.places:
            return np.full(len(points), UNKNOWN_HEIGHT_M)
        x_m, y_m, heights_m = np.array(self._state.places).T
        apart_m = np.hypot(points[:, [0]] - x_m, points[:, [1]] - y_m)
        return np.where(apart_m.min(axis=1) <= _SERVES_WITHIN_M, heights_m[apart_m.argmin(axis=1)], UNKNOWN_HEIGHT_M)
