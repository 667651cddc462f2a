"""How long a search may go on. The clock is handed in, so that a test can count steps instead of seconds."""

import itertools
import time
from collections.abc import Callable


class Deadline:
    def __init__(self, seconds: float, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._start_s = clock()
        self._end_s = self._start_s + seconds

    @property
    def spent_s(self) -> float:
        return self._clock() - self._start_s

    @property
    def left_s(self) -> float:
        return self._end_s - self._clock()

    @property
    def has_passed(self) -> bool:
        return self.left_s <= 0

    @classmethod
    def counted(cls, looks: int) -> "Deadline":
        """A deadline that passes once it has been looked at so often: the same search on every machine."""
        return cls(looks, itertools.count().__next__)

    def share(self, fraction: float, less_s: float = 0.0) -> "Deadline":
        """A deadline for one stage: a fraction of the time that is left once `less_s` is set aside."""
        return Deadline(fraction * (self.left_s - less_s), self._clock)
