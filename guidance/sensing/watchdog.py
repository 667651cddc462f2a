"""Whether a sensor is still delivering, judged against its own rate."""

from collections import deque

import numpy as np

from guidance.util.arrays import Floats

SILENCE_S = 1.0
MISSED_EPOCHS = 3
RECOVERY_BEATS = 3
SLOWEST_EPOCH_S = 10.0


class Watchdog:
    """A sensor is stale after `SILENCE_S`, or after `MISSED_EPOCHS` of its usual interval if that is longer."""

    def __init__(self) -> None:
        self.last_s: float | None = None
        self.epoch_s, self.limit_s = 0.0, SILENCE_S
        self._owed = 0  # beats, before it is trusted again
        self._intervals_s: deque[float] = deque(maxlen=9)

    def beat(self, at_s: float) -> None:
        self._owed = max(self._owed - 1, 0) if not self._intervals_s or self.is_fresh(at_s) else RECOVERY_BEATS - 1
        if self.last_s is not None:
            self._intervals_s.append(min(at_s - self.last_s, SLOWEST_EPOCH_S))
            self.epoch_s = sorted(self._intervals_s)[(len(self._intervals_s) - 1) // 2]  # an outage is no slower rate
            self.limit_s = max(SILENCE_S, MISSED_EPOCHS * self.epoch_s)
        self.last_s = at_s

    def is_fresh(self, now_s: float) -> bool:
        return self.last_s is not None and now_s - self.last_s <= self.limit_s

    def is_steady(self, now_s: float) -> bool:
        """Fresh, and not only just back from being stale: one record now and then is no recovery."""
        return self.is_fresh(now_s) and not self._owed

    def may_be_slow(self, now_s: float) -> bool:
        """After a sensor's very first record its rate is unknown, and a few seconds' quiet is no fault yet."""
        return self.last_s is not None and not self._intervals_s and now_s - self.last_s <= MISSED_EPOCHS * SILENCE_S

    def spread(self, count: int, at_s: float) -> Floats:
        """Times for records that arrived in one read at `at_s`: evenly since the one before, if that was recent."""
        span_s = at_s - self.last_s if self.last_s is not None and self.is_fresh(at_s) else 0.0
        return at_s + np.arange(1.0 - count, 1.0) * (span_s / count)
