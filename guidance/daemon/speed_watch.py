"""Tell whether a vehicle reaches the speed that it is sent. An autopilot that limits the speed does not say so."""

from guidance.protocol.topics import Steer

_WINDOW_S = 10.0  # long enough to get up to speed, or to come out of a turn
_ENOUGH = 0.9  # of the speed that is sent


class SpeedWatch:
    """Judges each `_WINDOW_S` of unbroken steering, on the receiver's clock, by its top speed."""

    def __init__(self, speed_mps: float) -> None:
        self.short_mps: float | None = None  # the top speed when it first fell short; None while it is enough
        self._speed_mps = speed_mps
        self._began_s: float | None = None
        self._top_mps = 0.0

    def add(self, steer: Steer) -> None:
        """Take the speed from a message whose heading went to the vehicle."""
        time_s = steer.utc_time_of_day_s
        if time_s is None or steer.speed_mps is None:
            return
        if self._began_s is None or time_s < self._began_s:
            self._began_s = time_s
            self._top_mps = 0.0
        self._top_mps = max(self._top_mps, steer.speed_mps)
        if time_s - self._began_s < _WINDOW_S:
            return
        if self._top_mps >= _ENOUGH * self._speed_mps:
            self.short_mps = None
        elif self.short_mps is None:
            self.short_mps = self._top_mps
        self._began_s = None

    def interrupt(self) -> None:
        """Note that the vehicle is not being driven, so that its standing does not count against it."""
        self._began_s = None
