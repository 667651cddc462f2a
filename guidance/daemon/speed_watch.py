"""Tell whether a vehicle reaches the speed that it is sent. An autopilot that limits the speed does not say so."""

from typing import NamedTuple

import pyproj

from guidance.protocol.topics import Steer

_SPAN_S = 2.0  # a speed is measured over so long, to quieten the position's noise
_SPANS = 5  # to a verdict: long enough to get up to speed, or to come out of a turn
_ENOUGH = 0.9  # of the speed that is sent
_GEOD = pyproj.Geod(ellps="WGS84")


class _Mark(NamedTuple):
    time_s: float
    lon: float
    lat: float


class SpeedWatch:
    """Judges each stretch of unbroken steering by its top speed, on the receiver's clock."""

    def __init__(self, speed_mps: float) -> None:
        self.short_mps: float | None = None  # the top speed when it first fell short; None while it is enough
        self._speed_mps = speed_mps
        self._mark: _Mark | None = None  # where the present span began
        self._speeds_mps: list[float] = []

    def add(self, steer: Steer) -> None:
        """Take the fix from a message whose heading went to the vehicle."""
        if steer.utc_time_of_day_s is None or steer.lon is None or steer.lat is None:
            return
        here = _Mark(steer.utc_time_of_day_s, steer.lon, steer.lat)
        mark = self._mark
        if mark is None or here.time_s < mark.time_s:
            self._mark = here
        elif here.time_s - mark.time_s >= _SPAN_S:
            self._mark = here
            _, _, moved_m = _GEOD.inv(mark.lon, mark.lat, here.lon, here.lat)
            self._add_speed(moved_m / (here.time_s - mark.time_s))

    def interrupt(self) -> None:
        """Note that the vehicle is not being driven, so that its standing does not count against it."""
        self._mark = None
        self._speeds_mps.clear()

    def _add_speed(self, speed_mps: float) -> None:
        self._speeds_mps.append(speed_mps)
        if len(self._speeds_mps) < _SPANS:
            return
        top_mps = max(self._speeds_mps)
        self._speeds_mps.clear()
        if top_mps >= _ENOUGH * self._speed_mps:
            self.short_mps = None
        elif self.short_mps is None:
            self.short_mps = top_mps
