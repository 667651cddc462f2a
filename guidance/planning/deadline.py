"""How long a search may go on. The clock is handed in, so that a test can count steps instead of seconds."""

import itertools
import time
from collections.abc import Callable


class Deadline:
    """A time limit that starts when it is made.

    On a counted deadline each reading of the clock is a step, so adding or removing one changes the route found.
    """

    def __init__(self, seconds: float, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._start_s = clock()
        self._end_s = self._start_s + seconds

    @classmethod
    def counted(cls, looks: int) -> "Deadline":
        """Make a deadline that passes after `looks` readings of its clock: the same search on every machine."""
        return cls(looks, itertools.count().__next__)

    @property
    def spent_s(self) -> float:
        """The time since the deadline was made."""
        return self._clock() - self._start_s

    @property
    def left_s(self) -> float:
        """The time that remains, which is negative once the deadline has passed."""
        return self._end_s - self._clock()

    @property
    def has_passed(self) -> bool:
        """Whether the time is up."""
        return self.left_s <= 0

    def share(self, fraction: float, less_s: float = 0.0) -> "Deadline":
        """Make a deadline for one part of the work: a fraction of the time that is left once `less_s` is set aside."""
        return Deadline(fraction * (self.left_s - less_s), self._clock)
