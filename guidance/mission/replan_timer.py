"""When the next search for a route is due, and how long it must wait."""

_SHORTEST_WAIT_S = 3.0
_LONGEST_WAIT_S = 48.0


class ReplanTimer:
    """A search is due when something asks for one, or at a set distance.

    The wait between searches doubles while they keep being needed. So a driver who has left the route on purpose is
    not handed a new one every second.
    """

    def __init__(self) -> None:
        self.is_wanted = False
        self._due_at_m: float | None = None
        self._not_before_s: float | None = None
        self._wait_s = _SHORTEST_WAIT_S

    def is_due(self, distance_m: float) -> bool:
        """Whether there is cause for a search, once the vehicle has driven so far."""
        return self.is_wanted or (self._due_at_m is not None and distance_m >= self._due_at_m)

    def schedule(self, distance_m: float) -> None:
        """Make a search due at a distance driven, unless one is due sooner."""
        self._due_at_m = distance_m if self._due_at_m is None else min(self._due_at_m, distance_m)

    def clear(self) -> None:
        """Forget every cause for a search."""
        self.is_wanted = False
        self._due_at_m = None

    def is_backing_off(self, now_s: float) -> bool:
        """Whether a search must still wait, even one that is due."""
        return self._not_before_s is not None and now_s < self._not_before_s

    def back_off(self, now_s: float) -> None:
        """Wait before the next search, and twice as long before the one after."""
        self._not_before_s = now_s + self._wait_s
        self._wait_s = min(2 * self._wait_s, _LONGEST_WAIT_S)

    def reset_back_off(self) -> None:
        """Make the next back-off the shortest."""
        self._wait_s = _SHORTEST_WAIT_S

    def rest(self, now_s: float) -> None:
        """Wait the shortest time before the next search."""
        self._not_before_s = now_s + _SHORTEST_WAIT_S

    def cut_wait_short(self, now_s: float) -> None:
        """Wait no longer than the shortest time from now."""
        if self._not_before_s is not None:
            self._not_before_s = min(self._not_before_s, now_s + _SHORTEST_WAIT_S)

    def allow_now(self) -> None:
        """End any wait."""
        self._not_before_s = None
